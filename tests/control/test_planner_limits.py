"""The planner within limits on the states, against IPOPT's optima and exact bounds."""

import numpy as np
import pytest

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
INF = np.inf


def cart_pole(x, u):
    s, c = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.05 * x[3] ** 2 * s) / 1.1
    turn = (9.81 * s - c * push) / (0.5 * (4 / 3 - 0.1 * c * c / 1.1))
    return [x[1], push - 0.05 * turn * c / 1.1, x[3], turn]


def crane(x, u):
    s, c = np.sin(x[2]), np.cos(x[2])
    acceleration = (u[0] + 0.5 * s * (x[3] ** 2 + 9.81 * c)) / (1 + 0.5 * s**2)
    return [x[1], acceleration, x[3], -acceleration * c - 9.81 * s]


def limited(rhs, force, limits, **keywords):
    bounds = {"state_min": np.negative(limits), "state_max": limits}
    return rk.Plant(
        n_states=len(limits), n_inputs=1, rhs=rhs, u_min=-force, u_max=force, **bounds, **keywords
    )


@pytest.mark.parametrize(
    ("rhs", "force", "limits", "start", "optimum"),
    [
        (cart_pole, 20, [INF] * 4, [0, 0, 0.3, 0], 12.5794),
        (cart_pole, 20, [0.6, INF, INF, INF], [0, 0, 0.3, 0], 16.2313),
        (crane, 5, [INF, 1, 0.1, INF], [4, 0, 0, 0], 37.5762),
    ],
)
def test_the_cost_is_ipopts_and_the_limits_are_kept(rhs, force, limits, start, optimum):
    plant = limited(rhs, force, limits, dt=0.02)
    trial = rk.evaluate(plant, rk.learn(plant, method="mpc"), initial=start, horizon=12)
    assert trial.table["cost_mean"].item() == pytest.approx(optimum, rel=0.01)
    assert (abs(trial.courses["policy"].field) <= 1.005 * np.array(limits)).all()


def test_numpy_keeps_them_as_machine_code_does():
    costs = []
    for compiles in (True, False):
        plant = limited(cart_pole, 20, [0.6, INF, INF, INF], dt=0.05, compile=compiles)
        planner = rk.learn(plant, method="mpc", knots=10, lookahead=1.5)
        table = rk.evaluate(plant, planner, initial=[0, 0, 0.3, 0], horizon=1).table
        assert 0 < table["violation_mean"].item() < 0.005
        costs.append(table["cost_mean"].item())
    assert costs[0] == pytest.approx(costs[1], rel=1e-2)


def test_a_limit_that_cannot_be_kept_is_broken_least_and_told_of():
    """Under full braking, a cart at a speed of 2 goes 2 further."""
    cart = rk.Plant.linear([[0, 1], [0, 0]], [0, 1], u_min=-1, u_max=1, state_max=[1, INF])
    planner = rk.learn(cart, method="mpc", dt=0.05)
    with pytest.warns(rk.RobustEnKFWarning, match="broke them as little as it could"):
        table = rk.evaluate(cart, planner, initial=[0, 2], horizon=15).table
    assert table["worst_excess"].item() == pytest.approx(1, rel=1e-3)
    assert table["ratio_mean"].item() < 1e-3
    with pytest.warns(rk.RobustEnKFWarning, match="beyond `state_min` or `state_max`") as caught:
        inputs = [planner([1.5, 1]) for _ in range(5)]
    assert len(caught) == 1 and inputs[-1] == -1


def test_it_does_not_drop_the_pole_for_a_limit_that_it_cannot_keep():
    plant = limited(cart_pole, 20, [0.6, INF, INF, INF], dt=0.02)
    planner = rk.learn(plant, method="mpc")
    with pytest.warns(rk.RobustEnKFWarning, match="could not keep them"):
        trial = rk.evaluate(plant, planner, initial=[0.55, 0, 0.1, 0], horizon=8)
    states = trial.courses["policy"].field
    assert abs(states[:, 2]).max() < 0.3 and abs(states[-1]).max() < 0.05


def test_a_limit_is_kept_by_another_manoeuvre_if_that_is_also_cheaper():
    """To catch this pole the cart needs 2.5 m. To let it swing through and back, it needs 0.25."""
    plant = limited(cart_pole, 20, [0.6, INF, INF, INF], dt=0.02)
    trial = rk.evaluate(plant, rk.learn(plant, method="mpc"), initial=[0, 0, 0.8, 0], horizon=6)
    assert trial.table["violation_mean"].item() == 0 and trial.table["ratio_mean"].item() < 0.05


def test_noise_at_a_limit_does_not_make_it_start_again(monkeypatch):
    controller = rk.learn(limited(cart_pole, 20, [0.6, INF, INF, INF], dt=0.02), method="mpc")
    at_limit = np.array([0.6, 0, 0, 0])
    controller(at_limit, setpoint=at_limit)
    monkeypatch.delattr("robustenkf.control.planner.search._first_plans")
    for noise in np.random.default_rng(0).uniform(-0.01, 0, (30, 4)):
        controller(at_limit + noise * [1, -1, -1, -1], setpoint=at_limit)


def test_a_saved_planner_keeps_its_limits(tmp_path):
    free = rk.Plant.linear([[0, 1], [0, 0]], [0, 1])
    slow = rk.Plant.linear([[0, 1], [0, 0]], [0, 1], state_min=[-INF, -0.5])
    rk.learn(slow, method="mpc", dt=0.05).save(tmp_path)
    assert np.load(tmp_path / "controller.npz")["format_version"] == 3
    loaded = rk.load_controller(tmp_path, plant=free)
    speeds = rk.evaluate(free, loaded, initial=[3, 0], horizon=3).courses["policy"].field[:, 1]
    assert speeds.min() == pytest.approx(-0.5, rel=0.005)
