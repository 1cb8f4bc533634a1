"""What trials report of limits on the states, against the free motion of an oscillator."""

import numpy as np
import pytest

import robustenkf as rk
from robustenkf.errors import InputError
from robustenkf.evaluation import engines

A, B, INF = np.array([[0, 1], [-4.0, 0]]), np.array([[0], [1.0]]), np.inf
NAMES = {"state_names": ["angle", "speed"]}
pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


def oscillator(**keywords):
    return rk.Plant.linear(A, B, **NAMES | keywords)


@pytest.mark.parametrize("engine", ["_kernel_engine", "_recorded_engine", "PlainLoop"])
def test_every_sample_is_checked_in_every_engine(engine, monkeypatch):
    """x = (a cos 2t, −2a sin 2t). Its speed peaks between the samples that figures keep."""
    used, make = [], getattr(engines, engine)
    monkeypatch.setattr(engines, engine, lambda *given: used.append(make(*given)) or used[-1])
    limits = {"state_min": [-INF, -1], "state_max": [2, INF]}
    plant = oscillator(**limits)
    if engine != "_kernel_engine":
        rhs = {"rhs": lambda x, u: x @ A.T + u @ B.T, "compile": engine != "PlainLoop"}
        plant = rk.Plant(n_states=2, n_inputs=1, **rhs, **limits, **NAMES)
    sizes, times = np.array([0.4, 0.502, 0.8, 2.1]), 0.002 * np.arange(1201)
    horizon = 40 if engine == "_kernel_engine" else 2.4
    initial = np.tile(np.outer(sizes, [1, 0]), (30, 1))
    trial = rk.evaluate(plant, {"free": None}, initial=initial, dt=0.002, horizon=horizon)
    assert any(used)
    found, row = trial.rollouts["free"], trial.table.loc["free"]
    excess = np.maximum(2 * sizes * np.sin(2 * times).max() - 1, 0)
    assert found["excess"][:4] == pytest.approx(excess, abs=1e-5)
    assert list(found["excess_state"][:4]) == [-1, 1, 1, 1]
    assert (row["broke_limit"], row["started_outside"]) == (0.5, 30)  # 0.4% only touches it
    assert (row["worst_state"], row["worst_excess"]) == ("speed", pytest.approx(3.2, abs=1e-5))
    assert "speed" in repr(trial)


def test_limits_are_compared_by_their_distance_from_the_operating_point():
    plant = oscillator(x_eq=[10, 0], state_max=[10.1, 1], initial_spread=0.1)
    trial = rk.evaluate(plant, {"free": None}, initial=[11, 0], dt=0.01, horizon=3)
    found = {name: values[0] for name, values in trial.rollouts["free"].items()}
    assert (found["violation"], found["excess"]) == pytest.approx((9, 0.9))  # and not speed's 1
    lines = [line.get_ydata()[0] for line in trial.plot().axes[1].lines]
    assert 10.1 in lines


def test_a_limit_at_the_operating_point_is_not_broken_by_rounding():
    plant = oscillator(state_min=[0, -INF])
    trial = rk.evaluate(plant, lambda x: 0.0, initial=[1e-6, 0], dt=0.01, horizon=3)
    assert trial.table["broke_limit"].item() == 0
    assert trial.table["worst_excess"].item() == pytest.approx(1e-6, rel=1e-3)


def test_who_is_warned():
    plant = oscillator(state_max=[INF, 0.5])
    with pytest.warns(rk.RobustEnKFWarning, match='a planner ignores .* use `method="mpc"`'):
        controller = rk.learn(plant)
    with pytest.warns(rk.RobustEnKFWarning) as caught:
        rk.evaluate(plant, {"lq": controller, "free": None}, initial=[[-1, 0], [0, 1], [0, 0]])
    outside, broke = (str(warning.message) for warning in caught)
    assert outside.startswith("1 of 3 rollouts start outside")
    assert broke.startswith("Under 'lq', 1 of 3 rollouts") and "speed was" in broke


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"state_min": 1, "state_max": [2, 1]}, "must be below `state_max`, but for speed"),
        ({"state_max": [1, 2, 3]}, "has 3 entries, but the system has 2 states"),
        ({"state_max": np.nan}, "must be a number, inf or -inf"),
        ({"state_max": 1, "x_eq": [2, 0]}, "angle = 2, which is outside"),
    ],
)
def test_bad_limits(keywords, message):
    with pytest.raises(InputError, match=message):
        oscillator(**keywords)


@pytest.mark.filterwarnings("ignore::robustenkf.RobustEnKFWarning")
def test_the_point_is_checked_after_trimming():
    with pytest.raises(InputError, match="x1 = 1, which is outside"):
        rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: 1 - x + u, u_eq=0, state_max=0.5)
