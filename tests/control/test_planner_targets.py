"""The planner with set-points, references, integral action, late inputs and an estimator."""

import numpy as np
import pytest

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")


def pendulum(mass=1.0, torque=15, **keywords):
    """The linear model takes sin θ for θ, which at 1.2 rad is 29% too much."""

    def rhs(x, u):
        return [x[1], 9.81 * np.sin(x[0]) - 0.1 * x[1] + u[0] / mass]

    return rk.Plant(
        n_states=2, n_inputs=1, rhs=rhs, dt=0.04, u_min=-torque, u_max=torque, **keywords
    )


def planner(plant, **keywords):
    return rk.learn(plant, method="mpc", knots=10, **keywords)


def states(plant, controller, reference, horizon=8, **keywords):
    trial = rk.evaluate(
        plant, controller, reference=reference, initial=plant.x_eq, horizon=horizon, **keywords
    )
    return trial.courses["policy"].field


ENSEMBLE = {"sensors": [0], "estimator": "ensemble"}


@pytest.mark.parametrize("options", [{}, {"delay": 3}, ENSEMBLE])
def test_a_setpoint_is_held_on_the_nonlinear_plant(options):
    end = states(pendulum(), planner(pendulum(), **options), [1.2, 0], noise=0)[-1]
    assert end == pytest.approx([1.2, 0], abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"integrate": [0]},
        {"robust": "integral", "bound": 5},
        {"integrate": [0], "robust": "matched", "bound": 1, "delay": 2},
        {"integrate": [0], "sensors": [0]},
        {"integrate": [0], "delay": 2, **ENSEMBLE},
    ],
)
def test_a_wrong_mass_leaves_no_offset(options):
    end = states(pendulum(mass=1.2), planner(pendulum(), **options), [1.2, 0], 14, noise=0)[-1]
    assert end == pytest.approx([1.2, 0], abs=1e-3)


def test_without_integral_action_a_wrong_mass_leaves_one():
    assert states(pendulum(mass=1.2), planner(pendulum()), [1.2, 0])[-1, 0] > 1.3


def test_a_setpoint_may_change_in_your_own_loop():
    plant = rk.Plant(n_states=1, n_inputs=1, step=lambda x, u: x + 0.05 * (x**3 + u), dt=0.05)
    controller, x = planner(plant), np.zeros((2, 1))
    for setpoints in ([[1.5], [-0.5]], [[-1.0], [0.0]]):
        for _ in range(200):
            x = x + 0.05 * (x**3 + controller(x, setpoint=setpoints))
        assert x == pytest.approx(np.array(setpoints), abs=1e-3)


@pytest.mark.parametrize("delay", [0, 3])
def test_a_large_swing_is_followed_where_the_linear_law_misses_it(delay):
    plant, wanted = pendulum(output=lambda x: x[:1]), np.sin(0.04 * np.arange(201))
    ours, linear = (
        abs(states(plant, law, np.sin)[:, 0] - wanted)[100:].max()
        for law in (planner(plant, q=100, delay=delay), rk.learn(plant, q=100, delay=delay))
    )
    assert 10 * ours < min(linear, 0.1)


def test_on_a_linear_plant_it_rejects_a_disturbance_much_as_the_integrators_do():
    """But for its acting on a new estimate only once in each knot."""
    plant = rk.Plant.linear([[0, 1], [-1, -0.5]], [0, 1])
    ours, linear = (
        states(plant, rk.learn(plant, method=method, dt=0.02, integrate=[0]), None, push=[0.2, 1])
        for method in ("mpc", "subspace")
    )
    assert ours == pytest.approx(linear, abs=0.1 * abs(linear).max())


def test_a_spare_input_takes_over_from_one_at_its_limit():
    room = rk.Plant.linear([[-1]], [[1, -1]], u_min=0, u_max=10)
    end = states(room, planner(room, dt=0.05, integrate=[0]), 2.0, horizon=15, push=1)[-1]
    assert end == pytest.approx([2], abs=1e-3)


def test_a_setpoint_is_judged_on_the_plant_and_not_on_its_linear_model():
    planner(pendulum(torque=12))([0, 0], setpoint=[1.5, 0])  # which takes 9.8, and not 14.7
    for torque, setpoint in ((8, [1.5, 0]), (12, [0.5, 1])):
        controller = planner(pendulum(torque=torque))
        with pytest.warns(rk.RobustEnKFWarning, match="finds no steady state"):
            controller([0, 0], setpoint=setpoint)
        with pytest.warns(rk.RobustEnKFWarning, match="finds no steady state"):
            states(pendulum(torque=torque), controller, setpoint, horizon=0.2)


def test_a_setpoint_beyond_a_limit_on_a_state_is_warned_of_and_one_on_it_is_not():
    plant = pendulum(state_max=[1, np.inf])
    assert states(plant, planner(plant), [1, 0])[-1, 0] == pytest.approx(1, abs=1e-3)
    with pytest.warns(rk.RobustEnKFWarning, match="finds no steady state"):
        assert states(plant, planner(plant), [1.2, 0])[-1, 0] == pytest.approx(1, abs=5e-3)


def test_a_limit_is_kept_near_a_target_that_lies_beyond_it():
    """Two tanks feed a third, and the cost cannot tell them apart. So xᵀP x can be zero outside."""
    A = [[-1, 0, 0], [0, -1, 0], [1, 1, -1]]
    plant = rk.Plant.linear(A, np.eye(3, 2), C=[[0, 0, 1]], state_max=[0.5, np.inf, np.inf])
    with pytest.warns(rk.RobustEnKFWarning, match="finds no steady state"):
        levels = states(plant, rk.learn(plant, method="mpc", dt=0.05, q=10), 2.0, horizon=5)
    assert levels[:, 0].max() == pytest.approx(0.5, rel=0.005)


def test_a_step_that_the_path_would_take_too_fast_keeps_the_limits():
    """A chain of four integrators, as from a quadrotor's torque to its position."""
    limits = np.array([np.inf, np.inf, 0.3, np.inf])
    bounds = {"state_min": -limits, "state_max": limits, "u_min": -20, "u_max": 20}
    plant = rk.Plant.linear(np.diag([1, 10, 1], 1), [0, 0, 0, 1], C=[[1, 0, 0, 0]], **bounds)
    path = states(plant, rk.learn(plant, method="mpc", q=100, dt=0.02), lambda t: 3.0 * (t >= 2))
    assert abs(path[:, 2]).max() == pytest.approx(0.3, rel=0.005)
    assert path[-1, 0] == pytest.approx(3, abs=1e-2)


def test_one_with_integrators_is_saved_in_a_format_that_older_releases_refuse(tmp_path):
    controller = planner(pendulum(), integrate=[0])
    controller.save(tmp_path)
    assert np.load(tmp_path / "controller.npz")["format_version"] == 3
    loaded = rk.load_controller(tmp_path, plant=pendulum())
    for x in ([0, 0], [0.1, 0.3], [0.2, 0.1]):
        assert loaded(x, setpoint=[1, 0]) == pytest.approx(controller(x, setpoint=[1, 0]))
