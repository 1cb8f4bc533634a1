"""Automatic robust gains, integrators, set-points and limits, judged by their rollouts."""

import numpy as np
import pytest

import robustenkf as rk

CART = [[0, 1], [0, 0]], [0, 1]


def assert_the_term_helps(plant, dt, horizon, **options):
    policies = {law: rk.learn(plant, dt=dt, robust=law, **options) for law in (None, "matched")}
    optimal, robust = rk.evaluate(plant, policies, horizon=horizon, rollouts=3, d0=0.1).table.iloc
    assert robust["ratio_mean"] < optimal["ratio_mean"] / 5
    assert robust["cost_mean"] < 1.1 * optimal["cost_mean"]
    assert robust["input_variation_mean"] < 2 * optimal["input_variation_mean"]


def test_the_automatic_term_helps_a_quadrotor(quadrotor):
    assert_the_term_helps(quadrotor(), 0.01, 10)


@pytest.mark.filterwarnings("ignore:The operating point")
@pytest.mark.parametrize("dt", [None, 0.01])
def test_the_automatic_term_helps_a_reactor(reactor, dt):
    assert_the_term_helps(rk.Plant(**reactor), dt, 8)


def test_automatic_terms_bear_a_delay_and_less_inertia_at_50_hz(quadrotor):
    laws = {
        law: rk.learn(quadrotor(), dt=0.02, robust=law) for law in (None, "matched", "integral")
    }
    table = rk.evaluate(quadrotor(inertia=0.8), laws, horizon=12, rollouts=2, delay=1).table
    assert table["ratio_mean"].max() < 0.01
    assert table["input_variation_mean"].max() < 2 * table["input_variation_mean"].iloc[0]


@pytest.mark.parametrize("law", ["matched", "integral", "paper"])
def test_with_noisy_sensors_the_automatic_term_barely_chatters(law):
    plant, options = rk.Plant.pde("heat", points=20, actuators=4), {"sensors": [2, 7, 12, 17]}
    policies = {
        "optimal": rk.learn(plant, **options),
        "robust": rk.learn(plant, robust=law, layer="auto", bandwidth="auto", **options),
    }
    optimal, robust = rk.evaluate(plant, policies, horizon=6, rollouts=4, d0=0.1).table.iloc
    assert robust["input_variation_mean"] < 2.1 * optimal["input_variation_mean"]
    assert robust["ratio_mean"] < optimal["ratio_mean"]


@pytest.mark.parametrize(("mass", "wind"), [(1.0, 1.0), (1.2, 0.0)])
def test_integrators_hold_a_quadrotor_to_a_millimetre(quadrotor, mass, wind):
    policies = {
        name: rk.learn(quadrotor(), dt=0.02, robust="matched", integrate=states)
        for name, states in (("plain", []), ("integrating", [0, 1, 2]))
    }
    push = wind * np.eye(12)[3]
    trial = rk.evaluate(quadrotor(mass), policies, horizon=15, rollouts=1, push=push)
    plain, integrating = (np.linalg.norm(c.field[-1, :3]) for c in trial.courses.values())
    assert integrating < 1e-3 < 0.1 < plain


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "sqrt"},
        {"sampled": True},
        {"robust": "integral"},
        {"sensors": [0], "noise": 0.1},
    ],
)
def test_integrators_remove_an_unmatched_offset(options):
    plant = rk.Plant.linear([[-1, 1], [0.5, -2]], [0, 1])
    controller = rk.learn(plant, dt=0.05, integrate=[0], **options)
    trial = rk.evaluate(plant, controller, horizon=80, rollouts=1, push=[0.7, -0.2], noise=0)
    assert trial.courses["policy"].field[-1] == pytest.approx([0, -0.7], abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"integrate": [0, 1]}, "1 inputs can hold no more than 1"),
        ({"integrate": [1]}, "zero at every equilibrium"),
        ({"integrate": [0], "sensors": [1]}, "no sensor reads"),
        ({"integrate": [0], "q": [0, 1]}, "every mode decays"),
    ],
)
def test_integrators_that_cannot_work_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rk.learn(rk.Plant.linear(*CART), **options)


def tank(controller, setpoints):
    """dx/dt = u − x, around x = u = 10."""
    x, course = np.array([10.0]), []
    for setpoint in setpoints:
        u = controller(x, setpoint=[setpoint])
        x = u + (x - u) * np.exp(-controller.dt)
        course.append((x[0], u[0]))
    return np.transpose(course)


@pytest.mark.parametrize(
    "options", [{}, {"robust": "integral"}, {"integrate": [0]}, {"sensors": [0]}]
)
def test_a_setpoint_is_reached_and_a_limit_winds_nothing_up(options):
    plant = rk.Plant.linear(-1, 1, x_eq=10, u_eq=10, u_min=9, u_max=11)
    with pytest.warns(rk.RobustEnKFWarning, match="No input within the limits"):
        x, u = tank(rk.learn(plant, dt=0.02, **options), [15] * 2000 + [10.5] * 1000)
    assert (u.max(), x[1999]) == (11, pytest.approx(11))
    assert u[2005] < 10.5  # it leaves the limit at once
    assert x[-1] == pytest.approx(10.5, abs=1e-4)


def test_a_setpoint_that_is_no_equilibrium_is_warned_of():
    controller = rk.learn(rk.Plant.linear(*CART))
    assert controller([1, 0], setpoint=[1, 0]) == pytest.approx(0, abs=1e-12)
    with pytest.warns(rk.RobustEnKFWarning, match="No constant input holds"):
        controller([1, 0], setpoint=[1, 1])


def test_everything_is_stored_with_the_controller(quadrotor):
    options = {
        "robust": "integral",
        "integrate": [0, 2],
        "scale": [1, 2, 1, 2],
        "sensors": range(9),
    }
    controller = rk.learn(quadrotor(x_eq=[1, 2, 3] + [0] * 9), dt=0.01, **options)
    controller.save("c.npz")
    loaded, rng = rk.load_controller("c.npz"), np.random.default_rng(0)
    assert (loaded.margins, repr(loaded)) == (controller.margins, repr(controller))
    assert np.load("c.npz")["format_version"] == 2
    for y in controller.x_eq[:9] + 0.3 * rng.standard_normal((30, 9)):
        assert loaded(y, setpoint=np.eye(12)[0]).tolist() == controller(y, np.eye(12)[0]).tolist()


@pytest.mark.parametrize(
    ("B", "low", "high"), [([[1, -1]], 0, 10), ([[1, 1]], [-0.1, -10], [0.1, 10])]
)
def test_a_spare_input_takes_over_from_one_at_its_limit(B, low, high):
    plant = rk.Plant.linear([[-1]], B, u_min=low, u_max=high)
    controller = rk.learn(plant, dt=0.05, integrate=[0])
    course = rk.evaluate(plant, controller, push=[1], horizon=30, initial=[0]).courses["policy"]
    assert abs(course.field[-1, 0]) < 1e-6


def test_spare_inputs_share_an_offset_in_the_cheapest_way():
    """Of all inputs with u₁ + 2 u₂ = −1, the least u₁² + 16 u₂² is at (−0.8, −0.1)."""
    controller = rk.learn(rk.Plant.linear([[-1]], [[1, 2]]), dt=0.05, r=[1, 16], integrate=[0])
    x = np.zeros(1)
    for _ in range(1000):
        u = controller(x)
        x = x + 0.05 * (u @ [1, 2] + 1 - x)
    assert u == pytest.approx([-0.8, -0.1], abs=1e-6)


def test_an_input_that_acts_downstream_takes_nothing_over():
    tanks = rk.Plant.linear([[-1, 0], [1, -1]], np.eye(2), u_min=[-1, -99], u_max=[1, 99])
    controller = rk.learn(tanks, dt=0.05, integrate=[0])
    inputs = [controller([2, 2]) for _ in range(400)]
    assert inputs[-1][0] == -1 and inputs[-1] == pytest.approx(inputs[200])


def test_a_setpoint_is_judged_alike_in_any_units():
    controller = rk.learn(rk.Plant.linear(-np.eye(2), [1e5, 1]), dt=0.01, q=[1e-10, 1])
    with pytest.warns(rk.RobustEnKFWarning, match="No constant input holds"):
        controller([0, 0], setpoint=[1e5, -1])
