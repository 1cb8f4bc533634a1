"""The native plant against controlgym's environments, in closed loop."""

import sys

import numpy as np
import pytest
import scipy.linalg

from robustenkf.app.plants import nominal_plant, trial_plant
from robustenkf.errors import InputError
from robustenkf.systems.pde import equations as pdes
from robustenkf.systems.pde import gym


@pytest.mark.parametrize(
    ("overrides", "tolerance"),
    [
        ("pde=burgers pde.horizon=0.1", 1e-9),
        ("pde=burgers pde.horizon=0.1 pde.nu=0.02 pde.points=50 robust=integral", 1e-9),
        ("pde=heat pde.points=50", 1e-9),
        ("pde=kuramoto_sivashinsky pde.horizon=0.5 pde.points=64", 1e-9),
        ("pde=allen_cahn pde.horizon=0.1", 1e-6),  # controlgym pads its cubic too little
    ],
)
def test_closed_loop_matches(experiment, overrides, tolerance):
    native, theirs = (
        experiment(f"{overrides} controller=lqr rollouts=1 plant={plant}").results
        for plant in ("native", "controlgym")
    )
    assert 0 < abs(native.fields - theirs.fields).max() < tolerance
    assert native.rollouts["cost"] == pytest.approx(theirs.rollouts["cost"], rel=tolerance)
    assert "torch" not in sys.modules


def test_the_input_matrix_given_to_its_heat_equation_is_the_exact_hold(settings):
    chosen = settings("pde=heat plant=controlgym")
    system, dt = trial_plant(chosen, nominal_plant(chosen)).system, chosen["pde.dt"]
    env, B = system.environment(dt), system.pde.B
    A = scipy.linalg.logm(env.A).real / dt
    held = scipy.linalg.expm(dt * np.block([[A, B], [np.zeros((10, 110))]]))
    assert abs(env.B2 - held[:100, 100:]).max() < 1e-12


def test_a_pde_that_controlgym_does_not_know_is_refused(experiment, monkeypatch):
    def fisher(d, nu):
        return pdes.Equation(nu * d**2 + 1, polynomial=(-1.0,))

    monkeypatch.setitem(pdes.EQUATIONS, "fisher", fisher)
    with pytest.raises(InputError, match=r"none for fisher\. Use plant=native"):
        experiment("pde.name=fisher plant=controlgym")


def test_a_missing_controlgym_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(InputError, match="--no-deps controlgym"):
        gym.linear_models()
