import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

import robustenkf
from robustenkf.app.results.figures import FIGURES


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def test_the_default_command_writes_the_whole_run_folder(shell):
    status, out, err = shell("run pde=burgers lambda=0.2 rollouts=8", PYTHONIOENCODING="ascii")
    assert status == 0
    # No bar in a log. A busy machine that has to compile may log its progress.
    assert all(re.fullmatch(r"[\w :./]+ \[\d\d:\d\d.*\]", line) for line in err.splitlines())
    assert "gain error" in out
    [folder] = Path("outputs").glob("*/*")
    figures = {f"{n}.{s}" for n in FIGURES for s in ("png", "pdf")}
    numbers = {"results.csv", "trajectories.csv", "rollouts.npz", "controller.npz", "run.json"}
    assert {path.name for path in folder.iterdir()} == figures | numbers

    cells = pd.read_csv(folder / "results.csv")
    assert (len(cells), set(cells["rollouts"]), set(cells["diverged"])) == (13, {8}, {0})
    assert cells.eval("ratio_ci_low < ratio_mean < ratio_ci_high").all()
    content = record(folder)
    assert (content["format_version"], content["status"], content["warnings"]) == (1, "ok", [])
    assert {"train", "rollouts"} <= content["seconds"].keys()
    with np.load(folder / "controller.npz", allow_pickle=False) as stored:
        assert (stored["format_version"], stored["K"].shape) == (1, (10, 128))


def test_version_and_usage(cli):
    assert cli("--version")[:2] == (0, f"robustenkf {robustenkf.__version__}\n")
    assert cli("walk").status == 2
    assert "points: 100" in cli("run pde=heat --cfg job").out


def test_runs_started_together_get_a_folder_each(spawn, small, blank_figures):
    runs = [spawn(f"run {small}") for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert len(list(Path("outputs").glob("*/*/results.csv"))) == 2


def test_a_folder_in_use_is_refused(cli, small):
    Path("busy").mkdir()
    with FileLock("busy/.lock"):
        status, _, err = cli(f"run {small} hydra.run.dir=busy")
    assert status == 2
    assert "Another run" in err


@pytest.mark.parametrize(
    "line", ["run hydra.run.dir=", "run -m lambda=1,2 hydra.sweep.dir=", "reproduce --out="]
)
def test_a_folder_that_cannot_be_written(cli, line):
    Path("file").touch()
    status, _, err = cli(f"{line}file/out")
    assert status == 2
    assert "cannot be written" in err


def test_numbers_are_saved_before_figures(cli, small, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("robustenkf.app.results.figures.draw_run", lambda run: 1 / 0)
        status, _, err = cli(f"run {small} hydra.run.dir=r")
    assert status == 1
    assert "Traceback" not in err
    assert record("r")["status"] == "failed" and "ZeroDivisionError" in record("r")["error"]
    assert cli("report r").status == 0
    assert Path("r/heatmap.png").exists()


def test_a_bad_rerun_loses_nothing(cli, experiment, small):
    experiment(small, "r")
    before = {path: path.read_bytes() for path in Path("r").iterdir()}
    assert cli(f"run {small} lambda=-1 hydra.run.dir=r").status == 2
    assert {path: path.read_bytes() for path in Path("r").iterdir()} == before


def test_an_unconverged_filter_says_so(cli, small, blank_figures):
    status, out, err = cli(f"run {small} enkf.horizon=0.05 sensors.count=2")
    assert status == 0
    assert "NOT converged" in out
    assert "Warning: The dual EnKF has not converged" in err
    assert "sensors.count has no effect without sensors=points" in err


def test_a_reused_folder_keeps_its_model_only_as_an_input(experiment, small):
    experiment(f"{small} simulator=dmdc simulator.duration=0.5 simulator.rank=4")
    shutil.copytree("run", "copy")
    experiment("pde=matrices pde.path=copy/model.npz controller=lqr rollouts=1", "copy")
    experiment(small)
    assert [path.parent.name for path in Path().glob("*/model.npz")] == ["copy"]
