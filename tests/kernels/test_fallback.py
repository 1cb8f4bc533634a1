"""Where the kernels cannot be built, NumPy gives the same numbers after one warning."""

import json
import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import robustenkf as rk
from robustenkf import kernels
from robustenkf.common import installation
from robustenkf.kernels import jit

# One job for each kernel: a PDE's right-hand side, a closed loop, and a step on a square.
JOBS = """
import numpy as np, robustenkf as rk
from robustenkf.plant import spec_of

line = rk.Plant.pde("burgers", points=16, actuators=3, horizon=0.1)
square = rk.Plant.pde("allen_cahn_2d", points=8, actuators=2)

def gain():
    return rk.learn(line, method="sqrt").K[0].tolist()

def costs():
    controller = rk.learn(line, method="lqr", robust="paper", sensors=[1, 6, 11])
    trial = rk.evaluate(line, controller, rollouts=11, disturbance="white", d0=0.1)
    return trial.rollouts["policy"]["cost"].tolist()

def field():
    step = spec_of(square).system.stepper(0.01)
    return step(np.cos(np.arange(64.0))[None], np.ones((1, 4)))[0].tolist()
"""
REPORT = """
import json, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", rk.RobustEnKFWarning)
    numbers = gain() + costs() + field()
print(json.dumps([numbers, [str(w.message) for w in caught if w.category is rk.RobustEnKFWarning]]))
"""


@pytest.fixture(scope="module")
def jobs():
    exec(JOBS, names := {})
    return names


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("import sys; sys.modules['numba'] = None", "ModuleNotFoundError"),
        ("import numba.core.caching as moved; del moved.FunctionCache", "FunctionCache"),
        ("import numba.core.cpu as cpu; del cpu._options_mixin._nrt", "_nrt"),
    ],
    ids=["missing", "fails to import", "fails to compile"],
)
def test_a_broken_numba_costs_one_warning_and_changes_no_number(jobs, damage, cause):
    environment = os.environ | {"ROBUSTENKF_CACHE": "empty"}
    printed = subprocess.check_output(
        [sys.executable, "-c", damage + JOBS + REPORT], env=environment
    )
    numbers, [warning] = json.loads(printed)
    assert "NumPy takes their place" in warning and cause in warning
    compiled = jobs["gain"]() + jobs["costs"]() + jobs["field"]()
    assert numbers == pytest.approx(compiled, rel=1e-8, abs=1e-9)


@pytest.fixture
def spoil(monkeypatch):
    """Puts a kernel that Numba cannot compile in the place of a real one."""
    yield lambda name: monkeypatch.setattr(
        f"robustenkf.{name}", jit.kernel(lambda *arguments: Path())
    )
    kernels.failure = None


@pytest.mark.parametrize(
    ("job", "kernel"),
    [
        ("gain", "systems.compiled.evaluate"),
        ("costs", "kernels.closed_loop.closed_loop"),
        ("field", "systems.pde.planar_compiled.step_fields"),
    ],
)
def test_each_kernel_may_be_the_first_to_fail(jobs, spoil, job, kernel):
    compiled = jobs[job]()
    assert not kernels.failure
    spoil(kernel)
    with pytest.warns(rk.RobustEnKFWarning, match="could not be built .TypingError"):
        assert jobs[job]() == pytest.approx(compiled, rel=1e-8, abs=1e-9)


def test_a_run_records_the_warning(experiment, small, spoil):
    spoil("systems.compiled.evaluate")
    [warning] = experiment(small).record["warnings"]
    assert "NumPy takes their place" in warning


def test_versions_are_recorded_without_numba(monkeypatch):
    def version(name, installed=metadata.version):
        return installed("no such package" if name == "numba" else name)

    monkeypatch.setattr(metadata, "version", version)
    assert installation.library_versions.__wrapped__()["numba"] == "not installed"
