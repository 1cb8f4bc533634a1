import base64
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
from PIL import Image

from robustenkf.app.results.page import image


def test_a_half_done_sweep_is_reported_from_stored_results_alone(
    cli, small, monkeypatch, blank_figures
):
    assert cli(f"run -m {small} lambda=0.1,0.2,0.3 hydra.sweep.dir=s").status == 0
    blank_figures.undo()  # the sweep's figures are deleted below, and the report draws real ones
    whole = pd.read_csv("s/summary.csv")
    shutil.rmtree("s/2")
    Path("s/1/results.csv").write_text("damaged")
    for path in [*Path("s").rglob("*.p[nd][gf]"), Path("s/report.html"), Path("s/summary.csv")]:
        path.unlink()
    Path("s").rename("moved")
    monkeypatch.setattr("robustenkf.app.experiment.run_experiment", None)

    assert cli("report moved").status == 0
    assert pd.read_csv("moved/summary.csv").equals(whole[whole["job"] == 0])
    assert Path("moved/0/heatmap.pdf").exists() and Path("moved/compare_lambda.png").exists()
    page = Path("moved/report.html").read_text()
    assert "1 of 3 jobs finished, 1 failed" in page
    assert "are damaged" in page and "lambda=0.3" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}

    for path in Path("moved/0").glob("*.png"):
        embedded = base64.b64decode(re.search('base64,(.*)"', image(path, ""))[1])
        assert len(embedded) < path.stat().st_size / 2
        with Image.open(io.BytesIO(embedded)) as shown, Image.open(path) as drawn:
            difference = np.asarray(shown.convert("RGB"), int) - np.asarray(drawn.convert("RGB"))
        assert abs(difference).max() <= 20  # of 255


def test_a_reused_folder_loses_the_earlier_comparisons_and_no_file_of_the_user(
    cli, small, blank_figures
):
    Path("s").mkdir()
    for name in ("compare_pde.nu.png", "compare_simulator.pdf", "compare_mine.png"):
        Path("s", name).touch()
    assert cli(f"run -m {small} seed=0,1 hydra.sweep.dir=s").status == 0
    left = {path.name for path in Path("s").glob("compare_*")}
    assert left == {"compare_seed.png", "compare_seed.pdf", "compare_mine.png"}


def test_users_text_stays_text(cli, blank_figures):
    names = ["=1+$x_$.npz", "<img>&.npz"]
    for name in names:
        np.savez(name, A=[[1.0]], B=[[1.0]])
    paths = ",".join(f"'{name}'" for name in [*names, "<script>.npz"])
    line = f"run -m pde=matrices pde.path={paths} rollouts=2 sweep=none enkf=sqrt hydra.sweep.dir=s"
    assert cli(line).status == 2
    assert set(pd.read_csv("s/summary.csv")["pde.path"]) == {f"'{names[0]}", names[1]}
    page = Path("s/report.html").read_text()
    assert "<script>" not in page and "<img>" not in page
    assert "&lt;script&gt;.npz does not exist" in page


def test_a_single_run_with_diverged_rollouts_is_drawn_and_reported(cli, experiment):
    np.savez("p.npz", A=[[1.0]], B=[[1.0]])
    experiment("pde=matrices pde.path=p.npz controller=lqr pde.dt=3 pde.horizon=3000 rollouts=2")
    assert cli("report run").status == 0
    assert "2 of 2 diverged" in Path("run/report.html").read_text()


def test_a_folder_with_no_run_is_refused(cli):
    for folder, message in (("nowhere", "is not a folder"), (".", "holds no run.json")):
        status, _, err = cli(f"report {folder}")
        assert status == 2
        assert message in err


def test_a_sweep_over_plants_gives_a_robustness_table_and_margins(cli, blank_figures):
    plant = "n_states = n_inputs = 1\nu_min, u_max = -1, 1\ndef rhs(x, u): return {} * x + u\n"
    Path("mild.py").write_text(plant.format(0.1))
    Path("wild.py").write_text(plant.format(9))
    line = "pde=python pde.path=mild.py plant.path=mild.py,wild.py pde.dt=0.05 pde.horizon=3"
    assert cli(f"run -m {line} rollouts=2 sweep=none hydra.sweep.dir=s").status == 0
    _, robustness, margins = re.findall(
        "<table>.*?</table>", Path("s/report.html").read_text(), re.S
    )[:3]
    mild, wild = (
        re.findall("<td.*?>(.*?)</td>", row, re.S) for row in robustness.split("<tr>")[2:]
    )
    robust = pd.read_csv("s/0/results.csv").iloc[2]
    assert mild[4].split("\n") == [
        f"final ratio {robust['ratio_mean']:.3g}",
        f"cost {robust['cost_mean']:.4g}",
        "0 of 2 diverged",
        f"{robust['at_limit_mean']:.1%} at a limit",
    ]
    assert wild[1].endswith("wild.py") and wild[2] == "2 of 2 diverged"
    phase = json.loads(Path("s/0/run.json").read_text())["margins"]["phase"]
    assert margins.count(f"{phase:.3g}°") == 2


def test_a_run_with_no_stored_inputs_is_reported_whole(cli, root):
    shutil.copytree(root / "tests/data/format_1/matched", "old")
    assert cli("report old").status == 0
    page = Path("old/report.html").read_text()
    assert page.count("<img") == 4 and "Robustness" not in page and "Margins" not in page
