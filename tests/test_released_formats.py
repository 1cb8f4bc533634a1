"""Folders as each released format stored them, less their figures. Never make these anew.

calls.json records what the controller beside it answered when it was saved.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import robustenkf

DATA = Path(__file__).parent / "data"


@pytest.mark.parametrize("name", sorted(str(p.relative_to(DATA)) for p in DATA.rglob("calls.json")))
def test_a_stored_controller_gives_the_same_inputs(name):
    calls = json.loads((DATA / name).read_text())
    controller = robustenkf.load_controller((DATA / name).parent)
    np.testing.assert_allclose([controller(z) for z in calls["z"]], calls["u"], rtol=1e-9)


@pytest.mark.parametrize("folder", sorted(path.name for path in DATA.glob("format_*")))
def test_a_stored_sweep_is_reported_whole(cli, folder):
    shutil.copytree(DATA / folder / "sweep", "s")
    stored = pd.read_csv("s/summary.csv")
    assert "2 of 2 jobs finished" in cli("report s").out
    assert pd.read_csv("s/summary.csv")[stored.columns].equals(stored)
    assert Path("s/1/field.png").exists()
