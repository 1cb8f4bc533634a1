"""The ensemble estimator: the Kalman filter on a linear plant, and more on a nonlinear one."""

import copy

import control
import numpy as np
import pytest
import scipy.linalg

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
A, B, C = np.array([[0, 1], [1, -0.3]]), np.array([[0], [1.0]]), np.array([[1, 0.5]])
BEACONS = np.array([[1, 0], [0, 1], [-1, -1]])
NOISES = {"dt": 0.05, "noise": 0.02, "process_noise": 0.05, "drift": 5.0}


def linear():
    return rk.Plant.linear(A, B, measurement=lambda x: x @ C.T)


def craft(**keywords):
    def ranges(x):
        return np.linalg.norm(x[:, None, :2] - BEACONS, axis=2)

    def rhs(x, u):
        return np.hstack([x[:, 2:], u])

    return rk.Plant(n_states=4, n_inputs=2, rhs=rhs, **{"measurement": ranges} | keywords)


def test_on_a_linear_plant_it_is_the_kalman_filter():
    controller = rk.learn(linear(), estimator="ensemble", **NOISES)
    controller.save("law.npz")
    prior, held = np.load("law.npz")["prior"], control.ss(A, B, C, 0).sample(0.05)
    F, H = np.block([[held.A, held.B], [0, 0, 1]]), np.hstack([C, [[0]]])
    W, mean, S = 0.05 * np.diag([0.05, 0.05, 5]) ** 2, prior.mean(axis=0), np.cov(prior.T)
    for y in np.random.default_rng(0).standard_normal((250, 1)):
        L = S @ H.T / (H @ S @ H.T + 0.02**2)
        mean, S = mean + L @ (y - H @ mean), S - L @ H @ S
        u = controller(y)
        assert u == pytest.approx(-controller.K @ mean[:2], rel=1e-7)
        mean, S = F @ mean + np.append(held.B @ u, 0), F @ S @ F.T + W
    steady = scipy.linalg.solve_discrete_are(F.T, H.T, W, [[0.02**2]])
    assert S == pytest.approx(steady, rel=1e-3)
    assert controller.margins == rk.learn(linear(), **NOISES).margins


def test_far_from_rest_it_succeeds_where_the_fixed_gain_fails():
    plant = craft(initial_spread=[6, 6, 0.3, 0.3], u_min=-3, u_max=3)
    policies = {name: rk.learn(plant, dt=0.05, estimator=name) for name in ("fixed", "ensemble")}
    policies["state"] = rk.learn(craft(measurement=None, u_min=-3, u_max=3), dt=0.05)
    trial = rk.evaluate(plant, policies, rollouts=12, horizon=15)
    assert (trial.rollouts["fixed"]["ratio"] > 1).sum() >= 3
    assert trial.rollouts["ensemble"]["ratio"].max() < 0.02
    assert trial.table["cost_mean"]["ensemble"] < 1.1 * trial.table["cost_mean"]["state"]


@pytest.mark.parametrize(
    "options",
    [
        {"robust": "integral", "bound": 1},
        {"integrate": [0], "delay": 3},
        {"method": "mpc", "robust": "integral", "bound": 1},
    ],
    ids=str,
)
def test_it_combines(options):
    plant = rk.Plant(n_states=2, n_inputs=1, rhs=lambda x, u: np.sin(x) @ A.T + u @ B.T)
    controller = rk.learn(plant, sensors=[0], estimator="ensemble", **NOISES | options)
    trial = rk.evaluate(plant, controller, initial=[0.5, 0], d0=0.2, noise=0, horizon=20)
    assert abs(trial.courses["policy"].field[-1, 0]) < 0.01


def test_members_that_leave_the_simulators_domain_are_replaced():
    def tank(x, u):
        assert np.isfinite(x).all()
        return u - np.sqrt(x)

    plant = rk.Plant(n_states=1, n_inputs=1, rhs=tank, x_eq=1, u_eq=1, u_min=0, u_max=3)
    controller = rk.learn(plant, dt=0.05, estimator="ensemble", noise=0.2, process_noise=1)
    trial = rk.evaluate(plant, controller, initial=[0.01], horizon=10, noise=0)
    assert trial.table["ratio_mean"].item() < 0.05


def test_a_filter_that_has_lost_every_member_says_so():
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: u - np.sqrt(x), x_eq=1, u_eq=1)
    controller = rk.learn(plant, dt=0.05, estimator="ensemble")
    with pytest.raises(rk.NumericalError, match="not finite"):
        for _ in range(5):
            controller([-50.0])
    controller.reset()
    assert np.isfinite(controller([1.0])).all()


def test_a_noisy_simulator_is_refused_with_a_way_that_works():
    def plant(noise):
        def step(x, u, rng):
            return x + 0.05 * (A @ x + B @ u) + noise * rng.standard_normal(2)

        return rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.05, measurement=lambda x: C @ x)

    with pytest.raises(rk.InputError, match="without its noise, give that as `process_noise`"):
        rk.learn(plant(0.002), estimator="ensemble")
    controller = rk.learn(plant(0), estimator="ensemble", noise=0.002, process_noise=[0.01, 0.01])
    trial = rk.evaluate(plant(0.002), controller, initial=[1, 0], horizon=8)
    assert trial.table["ratio_mean"].item() < 0.1


def test_it_is_saved_and_needs_its_plant_again():
    controller = rk.learn(craft(), dt=0.05, estimator="ensemble", members=12)
    controller.save("law.npz")
    assert np.load("law.npz")["format_version"] == 3
    loaded, readings = rk.load_controller("law.npz", plant=craft()), [[2, 2, 4], [2.1, 2, 4]]
    assert all((loaded(y) == controller(y)).all() for y in readings)
    twin = copy.deepcopy(controller)
    assert (twin(readings[0]) == controller(readings[0])).all()
    with pytest.raises(rk.InputError, match="needs its plant to estimate"):
        rk.load_controller("law.npz")
    with pytest.raises(rk.InputError, match="`measurement` gives 3 readings"):
        rk.load_controller("law.npz", plant=craft(measurement=None))
    with pytest.raises(rk.InputError, match=r'ensemble estimator.*`estimator="fixed"`'):
        controller.export("law.c")


def test_its_arguments_are_checked():
    with pytest.warns(rk.RobustEnKFWarning, match="`members=3` cannot span"):
        rk.learn(linear(), estimator="ensemble", members=3, **NOISES)
    with pytest.warns(
        rk.RobustEnKFWarning, match='`members` has no effect without `estimator="ens'
    ):
        rk.learn(linear(), members=30, **NOISES)
    with pytest.raises(rk.InputError, match=r"`estimator` is .*ensemble"):
        rk.learn(linear(), estimator="enkf")
