"""Folders as each released format stored them, less their figures. Never make these anew.

calls.json records what the controller beside it answered when it was saved: "u" to the readings
"z", and from format 3 on also with the "target" as its set-point and as its reference. One that
calls its plant names that file, and the tolerance that its iterations need.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robustenkf
from robustenkf.app.results.folder import load_run

DATA = Path(__file__).parent / "data"


@pytest.mark.filterwarnings("ignore:This controller is without its plant")
@pytest.mark.parametrize("name", sorted(str(p.relative_to(DATA)) for p in DATA.rglob("calls.json")))
def test_a_stored_controller_gives_the_same_inputs(name):
    calls = json.loads((DATA / name).read_text())
    folder = (DATA / name).parent
    plant = robustenkf.Plant.load(folder / calls["plant"]) if "plant" in calls else None
    controller = robustenkf.load_controller(folder, plant=plant)

    def check(key, own, **keywords):
        own.reset()
        inputs = [own(z, **keywords) for z in calls["z"]]
        np.testing.assert_allclose(inputs, calls[key], rtol=calls.get("rtol", 1e-9))

    check("u", controller)
    if "target" in calls:
        check("u_setpoint", controller, setpoint=calls["target"])
        check("u_reference", controller.follow(calls["target"]))


@pytest.mark.parametrize("folder", sorted(path.name for path in DATA.glob("format_*")))
def test_a_stored_sweep_is_reported_whole(cli, folder):
    shutil.copytree(DATA / folder / "sweep", "s")
    stored = pd.read_csv("s/summary.csv")
    assert "2 of 2 jobs finished" in cli("report s").out
    assert pd.read_csv("s/summary.csv")[stored.columns].equals(stored)
    assert Path("s/1/field.png").exists()


def test_a_stored_run_keeps_its_reference_and_its_limits():
    results = load_run(DATA / "format_3" / "sweep" / "0").results
    assert results.courses["robust"].reference[[0, -1]].tolist() == [[0.5, 0], [0.7, 0]]
    assert results.layout.state_limits[1].tolist() == [np.inf, 0.1]
    assert {"rms_error", "overshoot", "violation"} <= results.rollouts.keys()


@pytest.mark.parametrize(
    ("name", "figures", "text"),
    [
        ("equation", ["field.png", "heatmap.png"], "designed for a delay of 1 samples"),
        ("cylinder", ["field.png", "forces.png", "flow.gif"], "the steady flow: drag"),
    ],
)
def test_a_stored_run_is_drawn_again(cli, name, figures, text):
    shutil.copytree(DATA / "format_3" / name, "r")
    assert cli("report r").status == 0
    assert all(Path("r", figure).exists() for figure in figures)
    assert text in Path("r/report.html").read_text()


def test_the_stored_equation_keeps_its_uneven_grid():
    layout = load_run(DATA / "format_3" / "equation").results.layout
    assert layout.grid.places.shape == (16,)
