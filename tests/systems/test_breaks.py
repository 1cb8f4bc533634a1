"""A derivative that holds for small probes alone must be reported, and curvature must not be."""

import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


def jacketed_tank(lag=0.03, **solver):
    """A stirred tank with a quick cooling jacket, stepped by solve_ivp."""

    def balance(t, x, u):
        rate = 7.2e10 * np.exp(-8750 / x[1]) * x[0]
        heat = 350 - x[1] + 209.2 * rate + 2.092 * (x[2] - x[1])
        return [1 - x[0] - rate, heat, (u[0] - x[2]) / lag]

    def step(x, u):
        return solve_ivp(balance, (0, 0.1), x, args=(u,), **solver).y[:, -1]

    point = {"x_eq": [0.5, 350, 300], "u_eq": 300, "u_min": 280, "u_max": 320}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the trimming
        return rk.Plant(
            n_states=3, n_inputs=1, step=step, dt=0.1, initial_spread=[0.02, 2, 2], **point
        )


@pytest.mark.parametrize(("lag", "method"), [(0.03, "RK45"), (0.03, "RK23"), (0.01, "DOP853")])
def test_a_loose_solver_is_named(lag, method):
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        controller = rk.learn(jacketed_tank(lag, method=method), q=[100, 1, 0])
    assert "solver's tolerances" in str(caught[0].message)
    assert "NOT converged" in repr(controller)


def test_the_advice_gives_the_right_gain():
    controller = rk.learn(jacketed_tank(rtol=1e-9, atol=1e-12), q=[100, 1, 0])
    assert controller.K[0] == pytest.approx([110.08, 3.078, 0.176], abs=5e-3)


def test_margins_from_a_loose_solver_are_doubted_beside_a_fitted_gain():
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        rk.learn(jacketed_tank(), q=[100, 1, 0], simulator="dmdc", trajectories=5, duration=1)
    assert any("margins come from probes" in str(w.message) for w in caught)


def spring(force, **keywords):
    def rhs(x, u):
        return np.stack([x[:, 1], force(x[:, 0]) + u[:, 0]], axis=1)

    return rk.Plant(n_states=2, n_inputs=1, rhs=rhs, initial_spread=1, **keywords)


@pytest.mark.parametrize(
    "force",
    [
        lambda x: 3 * (x - np.clip(x, -0.02, 0.02)),  # a dead zone
        lambda x: np.where(abs(x) < 0.1, -x, 2 * x),  # a shortcut near rest
        lambda x: x + 2 * (x > 0.5),  # a relay on one side
    ],
)
def test_a_break_that_changes_the_gain_is_reported(force):
    with pytest.warns(rk.RobustEnKFWarning, match="curvature does not explain"):
        assert not rk.learn(spring(force)).diagnostics["converged"]


TABLE = np.linspace(-6, 6, 48)


@pytest.mark.parametrize(
    "force",
    [
        lambda x: x + x**7,
        lambda x: x + 3 * np.sin(20 * x),
        lambda x: x + np.expm1(4 * x),
        lambda x: x + 2 * np.tanh(200 * (x - 0.7)) + 2,
        lambda x: x + np.logaddexp(0, 500 * (x - 0.3)) / 100,
        lambda x: x + 5 * np.exp(-(((x - 0.4) / 0.05) ** 2)),
        lambda x: x + 4 * x * abs(x),
        lambda x: (x + x**7).astype(np.float32),
        lambda x: 3 * np.interp(x, TABLE, np.sin(TABLE)),
        lambda x: x + 0.02 * np.maximum(x - 0.1, 0),
    ],
)
def test_curvature_a_table_or_a_slight_kink_is_not(force):
    assert rk.learn(spring(force)).diagnostics["converged"]


def test_a_large_plant_is_checked_too():
    n = 1001
    decay = np.geomspace(1, 30, n)

    def step(x, u):
        is_small = abs(x).max(axis=1, keepdims=True) < 0.02
        kept = np.where(is_small, 0.9, 0.6)
        return kept / decay * x + 0.1 * u / decay

    plant = rk.Plant(n_states=n, n_inputs=1, step=step, dt=0.1, batched=True)
    with pytest.warns(rk.RobustEnKFWarning, match="solver's tolerances"):
        assert not rk.learn(plant).diagnostics["converged"]
