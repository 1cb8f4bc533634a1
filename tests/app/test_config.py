import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

BAD = {
    "lambda=-1": "lambda is -1, but must be a finite number, 0 or more",
    "lambda=nan": "lambda is nan",
    "lambda=abc": "lambda is 'abc'",
    "lambda=0.1,0.2": "--multirun",
    "lambda=": "lambda is ''",
    "lambda=[": "key=value",
    "lamda=1": "Did you mean lambda?",
    "+pde.nuu=1": "Did you mean pde.nu?",
    "pde=burger": "The options are allen_cahn, allen_cahn_2d, burgers",
    "pde=kdv pde.nu=1": "A chosen pde has no key pde.nu",
    "pde=python": "pde.path is not set",
    "robust.units=inputs": "one of input, state",
    "cost.r=0": "cost.r is 0, but must be a number above 0",
    "cost.r=[1,2]": "cost.r has shape (2,), but the system has 10 inputs",
    "cost.q=[[1,2],[2,1]]": "cost.q is [[1, 2], [2, 1]], but must be positive semidefinite",
    "cost.g=[[2,1],[0,2]]": "symmetric",
    "rollouts=2.5": "whole number",
    "rollouts=1e12": "Lower rollouts",
    "pde.points=4000 enkf=sqrt": "2500 states, and this plant has 4000. Use enkf=subspace",
    "pde.points=1e11": "Lower pde.points",
    "enkf.particles=1e12": "Lower enkf.particles",
    "enkf.particles=128": "enkf.particles=128 cannot span 128 states",
    "pde.actuators=129": "pde.actuators=129 is more than pde.points=128",
    "pde.dt=5": "pde.dt=5",
    "disturbance.d0=[1,2]": "has 2 entries, but the system has 10 inputs",
    "sweep.lambdas=[0,-1]": "sweep.lambdas",
    "simulator=dmdc simulator.rank=200": "simulator.rank=200",
    "sensors=points sensors.count=200": "sensors.count=200",
    "sensors=points sensors.positions=[0,128]": "the states are 0 to 127",
    "robust=matched robust.units=state": "has no meaning",
    "pde=kdv plant=controlgym": "wrong for kdv",
    "controller.sampled=true": "enkf=paper runs a continuous plant backward",
    "controller.integrate=[128]": "controller.integrate holds 128, but the states are 0 to 127",
    "robust.scale=[1,2]": "robust.scale has 2 entries",
    "disturbance.states=[1,2]": "disturbance.states has 2 entries",
    "disturbance.d0=-1": "disturbance.d0 is an amplitude",
    "plant.delay=0.5": "plant.delay is 0.5, but must be a whole number",
    "plant.path=nowhere.py": "does not exist. Check plant.path",
    "pde=controlgym_linear pde.system=x": "he1",
    "-m lambda=1,2 cost.r=-1": "cost.r is -1",
    "-m --cfg job": "leave out -m",
    "--config-dir nowhere": "not a folder",
}


@pytest.mark.parametrize("overrides", BAD)
def test_bad_configuration_gets_one_message_and_leaves_nothing(cli, overrides):
    status, _, err = cli(f"run {overrides}")
    assert status == 2
    assert err.startswith("Error: ") and BAD[overrides] in err
    assert not [path for path in Path("outputs").rglob("*") if path.is_file()]


def test_a_run_has_a_hundred_rollouts_by_default(settings):
    assert settings("pde=burgers")["rollouts"] == 100


def test_counts_in_scientific_notation(settings):
    parsed = settings("rollouts=1e3 enkf.particles=2e3")
    assert (parsed["rollouts"], parsed["enkf.particles"]) == (1000, 2000)
    assert isinstance(parsed["rollouts"], int)


def test_asymmetry_from_round_off_is_accepted(settings):
    R = settings("pde.actuators=2 cost.r=[[2,0.3],[0.30000000001,1]]")["cost.r"]
    assert np.array_equal(R, R.T)


@pytest.mark.parametrize(
    ("overrides", "methods"),
    [
        ("pde=burgers", ("paper", "paper", 0.002)),
        ("pde=kdv", ("subspace", "paper", 0.002)),
        ("pde=kdv enkf.step=0.01", ("paper", "paper", 0.002)),
        ("pde=controlgym_linear", ("subspace", "matched", None)),
        ("pde=controlgym_linear robust=integral enkf=sqrt", ("sqrt", "integral", None)),
        ("pde=controlgym_linear enkf.particles=1000", ("paper", "matched", None)),
        ("pde=controlgym_linear enkf=subspace enkf.particles=9", ("subspace", "matched", None)),
        ("pde=controlgym_linear robust.units=state robust.r=0.1", ("subspace", "paper", 0.1)),
    ],
)
def test_default_methods_and_the_keys_that_bring_back_the_papers(settings, overrides, methods):
    chosen = settings(overrides)
    assert (chosen["enkf.name"], chosen["robust.name"], chosen["robust.r"]) == methods


@pytest.mark.parametrize("line", ["--help", "run --help", "run lambda=-1", "run pde=burger"])
def test_help_and_errors_import_no_heavy_library(line):
    command = [sys.executable, "-X", "importtime", "-m", "robustenkf", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True).stderr
    imported = {entry.rpartition("|")[2].strip() for entry in log.splitlines()}
    assert "robustenkf.app.cli" in imported
    assert not imported & {"numba", "scipy", "matplotlib"}
