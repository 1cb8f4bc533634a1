"""Rollouts that keep swinging, or whose sizes are far apart, against other solutions."""

import warnings

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

import robustenkf as rk
from robustenkf.errors import RobustEnKFWarning


def pendulum(x, u):
    return [x[1], u[0] - 9.81 * np.sin(x[0])]


def spring(x, u):
    return [x[1], u[0] - x[0] - 1e-3 * x[1]]


def lorenz(x, u):
    return [10 * (x[1] - x[0]) + u[0], x[0] * (28 - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]


@pytest.mark.parametrize(
    ("rhs", "start", "horizon", "dt", "is_shifted"),
    [
        (pendulum, [2.5, 0], 10, 0.1, False),
        (pendulum, [2.5, 0], 10, 1, True),
        (spring, [1, 0], 1000, 2, False),
    ],
)
def test_errors_do_not_add_up_over_many_swings(rhs, start, horizon, dt, is_shifted):
    plant, policies = rk.Plant(n_states=2, n_inputs=1, rhs=rhs), {"free": None}
    if is_shifted:  # the trial is seen from another plant's operating point
        other = rk.Plant(n_states=2, n_inputs=1, rhs=spring, x_eq=[1e-3, 0], u_eq=1e-3)
        policies = {"leader": rk.learn(other, dt=dt, sampled=True, r=1e6)} | policies
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        trial = rk.evaluate(plant, policies, dt=dt, horizon=horizon, initial=start)
    held = [1e-3 * is_shifted]
    exact = solve_ivp(
        lambda t, x: rhs(x, held), (0, horizon), start, "DOP853", rtol=1e-11, atol=1e-12
    ).y[:, -1]
    assert np.linalg.norm(trial.courses["free"].field[-1] - exact) < 1e-4 * np.linalg.norm(exact)


def test_a_motion_that_settles_is_rolled_out_once():
    at_the_start = []

    def watched(x, u):
        at_the_start.append(np.array_equal(x, [2.5, 0]))
        return pendulum(x, u)

    plant = rk.Plant(n_states=2, n_inputs=1, rhs=watched, batched=False)
    for policy, passes in ((lambda x: [-4 * x[1]], 1), (None, 2)):
        at_the_start.clear()
        rk.evaluate(plant, {"policy": policy}, dt=0.1, horizon=10, initial=[2.5, 0])
        assert sum(at_the_start) == 1 + passes  # and once for the size of a step


def test_chaos_is_said_to_be_beyond_the_tolerance():
    plant = rk.Plant(n_states=3, n_inputs=1, rhs=lorenz)
    with pytest.warns(RobustEnKFWarning, match="Under 'free'.* not confirm the end of 1 rollouts"):
        rk.evaluate(plant, {"free": None}, dt=1, horizon=30, initial=[1, 1, 1])


def test_a_motion_far_smaller_than_the_usual_starts_is_not_lost_in_their_rounding():
    def stiffening(x, u):
        return [x[1], u[0] - x[0] - 1e14 * x[0] ** 3]

    plant, start = rk.Plant(n_states=2, n_inputs=1, rhs=stiffening), [1e-6, 0]
    end = rk.evaluate(plant, {"free": None}, dt=0.5, horizon=2, initial=start).courses["free"]
    exact = solve_ivp(lambda t, x: stiffening(x, [0]), (0, 2), start, rtol=1e-10, atol=1e-18)
    assert np.linalg.norm(end.field[-1] - exact.y[:, -1]) < 1e-4 * np.linalg.norm(exact.y[:, -1])


@pytest.mark.parametrize("as_function", [False, True])
def test_a_stable_loop_in_metres_and_pascals_has_not_diverged(as_function):
    A, B = np.array([[0, 1, 0], [0, -20, 2e-5], [0, -5e9, -10]]), np.array([[0], [0], [5e8]])
    plant = rk.Plant.linear(A, B, initial_spread=1e-3)
    if as_function:
        plant = rk.Plant(
            n_states=3, n_inputs=1, rhs=lambda x, u: x @ A.T + u @ B.T, initial_spread=1e-3
        )
    controller = rk.learn(plant, q=[1e6, 0, 0], dt=1e-4)
    end = rk.evaluate(plant, controller, horizon=0.05, initial=[1e-3, 0, 0]).courses["policy"]
    held = scipy.linalg.expm(1e-4 * np.block([[A, B], [np.zeros((1, 4))]]))[:3]
    loop = np.linalg.matrix_power(held[:, :3] - held[:, 3:] @ controller.K, 500)
    assert end.field[-1] == pytest.approx(1e-3 * loop[:, 0], rel=1e-4)


def test_a_mass_that_sticks_is_rolled_out_in_fixed_steps(monkeypatch):
    monkeypatch.setattr("robustenkf.systems.integrator.stepper._BUDGET", 50)

    def sliding(x, u):
        return [x[1], u[0] - np.sign(x[1]) * (abs(x[1]) > 1e-3)]

    plant = rk.Plant(n_states=2, n_inputs=1, rhs=sliding)
    with pytest.warns(RobustEnKFWarning, match="16 fixed substeps"):
        trial = rk.evaluate(plant, lambda x: [0.5], dt=0.02, horizon=1.2, initial=[0, 0.5])
    assert trial.courses["policy"].field[-1] == pytest.approx([0.25, 0], abs=2e-3)


def test_a_step_that_leaves_its_domain_is_named():
    tank = rk.Plant(
        n_states=1, n_inputs=1, step=lambda x, u: x + u - 0.3 * x**0.5, dt=1, x_eq=1, u_eq=0.3
    )
    with pytest.warns(RobustEnKFWarning) as caught:
        rk.evaluate(tank, lambda x: [0], horizon=20, rollouts=1)
    assert "step returned a NaN from x = [-0.0" in str(caught[-1].message)
