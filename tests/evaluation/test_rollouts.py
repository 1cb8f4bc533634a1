"""Rollouts of systems whose answers are known in closed form."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg

import robustenkf
from robustenkf.evaluation import rollouts
from robustenkf.systems.pde.equations import discretise


def scalar(a):
    np.savez("scalar.npz", A=[[a]], B=[[1.0]])
    return "pde=matrices pde.path=scalar.npz controller=lqr"


def test_every_metric_of_an_integrator(experiment):
    """Under u = −x, it decays as exp(−t)."""
    run = experiment(f"{scalar(0.0)} pde.dt=1e-4 pde.horizon=4 disturbance=none rollouts=1")
    row, x0 = run.results.headline.loc["optimal"], abs(run.results.fields[0, 0, 0])
    expected = {
        "ratio": np.exp(-4),
        "cost": x0**2 * (1 - np.exp(-8)),
        "effort": x0**2 * (1 - np.exp(-8)) / 2,
        "peak_input": x0,
        "input_variation": x0 * (1 - np.exp(-4)),
        "settling_time": np.log(20),
    }
    assert {name: row[f"{name}_mean"] for name in expected} == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(
    ("name", "integral"), [("constant", 0.3), ("sinusoid", 0.1 * (1 - np.cos(3))), ("none", 0)]
)
def test_an_uncontrolled_integrator_sums_the_disturbance(experiment, name, integral):
    run = experiment(f"{scalar(0.0)} pde.dt=1e-3 pde.horizon=3 disturbance={name} rollouts=1")
    field = run.results.fields[0, :, 0]
    assert field[-1] - field[0] == pytest.approx(integral, abs=1e-5)


@pytest.mark.parametrize("dt", [0.002, 0.01])
def test_white_noise_gives_heat_the_variance_of_the_lyapunov_equation(experiment, dt):
    grid = f"pde=heat pde.points=20 pde.actuators=4 pde.nu=0.05 pde.horizon=6 pde.dt={dt}"
    run = experiment(f"{grid} controller=lqr disturbance=white rollouts=1000")
    pde, table = discretise("heat", 20, 4, 1.0, nu=0.05), run.results.trajectories
    closed = pde.linearised().A - pde.B @ robustenkf.load_controller(run.folder).K
    covariance = scipy.linalg.solve_continuous_lyapunov(closed, -(0.1**2) * pde.B @ pde.B.T)
    late = table[table["t"] > 3]
    mean_square = (late["optimal_mean"] ** 2 + late["optimal_std"] ** 2).mean()
    assert mean_square == pytest.approx(np.trace(covariance) / 20, rel=0.04)
    assert "white noise has no bound" in " ".join(run.record["warnings"])


def test_diverged_rollouts_are_counted_and_never_averaged_away(experiment):
    run = experiment(f"{scalar(10.0)} pde.dt=0.001 pde.horizon=2 rollouts=5")
    headline = run.results.headline
    assert list(headline["diverged"]) == [5, 0, 0]
    assert headline["ratio_mean"]["uncontrolled"] == np.inf
    assert not run.results.cells.isna().any(axis=None)
    assert not run.results.trajectories.isna().any(axis=None)


def test_a_step_too_long_for_the_feedback_is_warned_about(experiment):
    run = experiment(f"{scalar(1.0)} pde.dt=2 pde.horizon=100 rollouts=2")
    warnings = " ".join(run.record["warnings"])
    assert "Lower pde.dt" in warnings
    assert "controlled rollouts diverged" in warnings


def test_the_grid_holds_the_three_policies_and_every_cell_once(experiment, small):
    grid = "lambda=0.15 disturbance.d0=0.2 sweep.lambdas=[0,0.1,0.1] sweep.d0s=[0.05,0.2]"
    run = experiment(f"{small} {grid}")
    cells = run.results.cells
    assert list(zip(cells["policy"], cells["lambda"], cells["d0"], strict=True)) == [
        ("uncontrolled", 0, 0.2),
        ("optimal", 0, 0.2),
        ("robust", 0.15, 0.2),
        ("optimal", 0, 0.05),
        ("robust", 0.1, 0.05),
        ("robust", 0.1, 0.2),
    ]
    assert list(cells["within_bound"])[2:] == [False, False, True, False]
    assert "exceeds what lambda=0.15 guarantees" in " ".join(run.record["warnings"])


def test_a_rollout_that_has_ended_keeps_none_of_its_steps():
    plant = robustenkf.Plant.pde("burgers", points=32, actuators=10, nu=0.02)
    robustenkf.evaluate(plant, {"open": None}, horizon=1, dt=0.001, rollouts=4)  # which compiles
    tracemalloc.start()
    robustenkf.evaluate(plant, {"open": None}, horizon=1, dt=0.001, rollouts=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    every_input = 8 * 1000 * 1000 * 10  # bytes: rollouts × steps × inputs
    assert peak < every_input / 2


def test_memory_does_not_grow_with_the_horizon(monkeypatch):
    """Stretches of one step make a short horizon stand for a long one."""
    usual = rollouts.choose_engine
    monkeypatch.setattr(rollouts, "choose_engine", lambda *a: usual(*a)._replace(stretch=1))
    plant = robustenkf.Plant(n_states=1, n_inputs=1, step=lambda x, u: x + u, dt=1.0, compile=False)
    peaks = []
    for horizon in (1, 300, 1500):  # the first one imports
        tracemalloc.start()
        robustenkf.evaluate(plant, {"open": None}, horizon=horizon, rollouts=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.3 * peaks[1]
