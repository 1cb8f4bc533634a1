"""The controller is saved before the rollouts, and a reused folder never mixes two runs."""

import json
import os
import signal
import time
from pathlib import Path

import pytest

import robustenkf as rk

pytestmark = pytest.mark.usefixtures("blank_figures")

LINE = "run pde=python pde.path=p.py rollouts=4 sweep=none hydra.run.dir=r"
PLANT = """
import multiprocessing, pathlib, time
n_states = n_inputs = dt = 1
batched = False

def step(x, u):
    record = pathlib.Path("r/run.json")
    if record.exists() and "rollouts have not finished" in record.read_text():
        {in_rollouts}
    return x + u
"""


def run(cli, in_rollouts, overrides=""):
    Path("p.py").write_text(PLANT.format(in_rollouts=in_rollouts))
    return cli(f"{LINE} pde.horizon=3 {overrides}")


def contents():
    return {path: path.read_bytes() for path in Path("r").iterdir()}


def test_an_interrupted_rerun_keeps_its_controller_and_disowns_the_old_results(cli):
    assert run(cli, "pass").status == 0
    earlier = rk.load_controller("r").K
    status, _, err = run(cli, "raise SystemError from KeyboardInterrupt()", "cost.q=100")
    assert status == 1 and "The controller is kept in" in err
    assert rk.load_controller("r").K > earlier
    assert json.loads(Path("r/run.json").read_text())["status"] == "failed"
    assert cli("report r").status == 0
    assert "controller.npz is that of a later run" in Path("r/report.html").read_text()
    assert run(cli, "pass").status == 0
    assert "later run" not in Path("r/run.json").read_text()


def test_a_simulator_that_fails_in_the_rollouts_loses_nothing(cli):
    status, _, err = run(cli, "{}['level']")
    assert status == 2 and "The controller is kept in" in err
    assert rk.load_controller("r").K.shape == (1, 1)
    assert run(cli, "pass").status == 0
    before = contents()
    assert run(cli, "{}['level']", "cost.q=100").status == 2
    assert contents() == before


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_stopped_run_can_be_exported(cli, spawn, stop, workers):
    mark = f"multiprocessing.parent_process() or {workers == 1}"
    Path("p.py").write_text(
        PLANT.format(in_rollouts=f"({mark}) and pathlib.Path('busy').touch(); time.sleep(0.02)")
    )
    process = spawn(f"{LINE} pde.horizon=1e5 workers={workers}")
    while not (Path("busy").exists() and Path("r/controller.npz").exists()):
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, stop)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert "controller.npz" in json.loads(Path("r/run.json").read_text())["error"]
    assert cli("export r --out law.c").status == 0
