"""Ginzburg–Landau against its published values, and against its exact spectrum on the line."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg

import robustenkf as rk
from robustenkf.plant import spec_of

ANGLES = np.pi * np.arange(1, 151) / 151
X, ROOT = -25 * np.cos(ANGLES), np.sqrt(25 * np.sin(ANGLES) * np.pi / 151)  # as the manual says


def as_states(q):
    return np.concatenate([ROOT * q.real, ROOT * q.imag])


def leading_eigenvalue(**keys):
    """From an uncontrolled rollout, once the other modes have died out."""
    plant = rk.Plant.pde("ginzburg_landau", **keys)
    trial = rk.evaluate(plant, {"open": None}, dt=1, horizon=150, rollouts=1)
    before, after = (
        z[: len(z) // 2] + 1j * z[len(z) // 2 :] for z in trial.courses["open"].field[-2:]
    )
    return np.log(np.vdot(before, after) / np.vdot(before, before))


def test_the_leading_eigenvalue():
    assert leading_eigenvalue() == pytest.approx(0.0123113 - 0.6478203j, abs=1e-7)


def test_every_coefficient_enters_as_in_the_exact_spectrum():
    nu, gamma = 1.5 + 0.2j, 1 - 0.5j  # the equation is then a harmonic oscillator's
    exact = 0.3 - 0.1**2 - nu**2 / (4 * gamma) - np.sqrt(2 * 0.02 * gamma) / 2
    keys = {"mu0": 0.3, "mu2": -0.02, "velocity": 1.5, "c_u": 0.1, "c_d": -0.5, "points": 100}
    assert leading_eigenvalue(**keys) == pytest.approx(exact, abs=1e-7)


def test_the_h2_norm_of_oehler_and_illingworth():
    """J. Fluid Mech. 854 (2018). Real and imaginary parts each count once in the trace."""
    plant = rk.Plant.pde("ginzburg_landau")
    K, model = rk.learn(plant).K, spec_of(plant).system
    closed = model.A - model.B @ K
    P = scipy.linalg.solve_continuous_lyapunov(closed.T, -np.eye(300) - K.T @ K / 49)
    assert np.trace(P) / 2 == pytest.approx(34.2323, abs=5e-5)
    assert abs(49 * model.B.T @ P - K).max() < 1e-8


def test_norms_and_costs_are_integrals():
    plant, q = rk.Plant.pde("ginzburg_landau"), (3 + 4j) * np.exp(-(X**2) / 2)
    policies = {"held": lambda x: np.array([7.0, 0.0])}
    trial = rk.evaluate(plant, policies, initial=as_states(q), dt=1e-7, horizon=1e-7)
    assert trial.courses["held"].norm_mean[0] ** 2 == pytest.approx(25 * np.pi**0.5)
    assert trial.table["cost_mean"]["held"] == pytest.approx(1e-7 * (25 * np.pi**0.5 + 1), rel=1e-5)


def test_each_place_gets_a_complex_input():
    spec = spec_of(rk.Plant.pde("ginzburg_landau", actuator=[-3, 4], width=0.5))
    force = (1 + 3j) * np.exp(-2 * (X + 3) ** 2) + (2 + 4j) * np.exp(-2 * (X - 4) ** 2)
    assert np.dot(spec.system.B, [1, 2, 3, 4]) == pytest.approx(as_states(force))
    assert np.array(spec.grid) == pytest.approx(np.array([X, ROOT**2]))


def test_starts_have_unit_norm_and_lie_upstream():
    starts = rk.Plant.pde("ginzburg_landau").initial_states(np.random.default_rng(0), 20)
    assert np.linalg.norm(starts, axis=1) == pytest.approx(1)
    assert (abs(starts**2 @ np.tile(X, 2) + 5) < 5).all()


@pytest.mark.parametrize(
    ("keys", "words"), [({"actuator": [0, -25]}, "`actuator` holds -25"), ({"width": 0}, "`width`")]
)
def test_bad_keys_are_named(keys, words):
    with pytest.raises(rk.InputError, match=words):
        rk.Plant.pde("ginzburg_landau", **keys)


def test_keys_are_checked_without_scipy_or_numba():
    code = "import sys, robustenkf.systems.pde.equations\n"
    code += "print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
