"""Sensors that are functions of the state, and the margins that their estimator recovers."""

import copy
import pickle
import re
from pathlib import Path

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
CARTPOLE = """
import numpy as np
n_states, n_inputs, dt, u_min, u_max = 4, 1, 0.02, -20, 20
def rhs(x, u):
    s, c = np.sin(x[:, 2]), np.cos(x[:, 2])
    push = (u[:, 0] + 0.05 * x[:, 3] ** 2 * s) / 1.1
    turn = (9.81 * s - c * push) / (0.5 * (4 / 3 - 0.1 * c * c / 1.1))
    return np.stack([x[:, 1], push - 0.05 * turn * c / 1.1, x[:, 3], turn], axis=1)
"""
TIP = "def measurement(x):\n    return [5 + x[0], x[0] + np.sin(x[2])]\n"


def cartpole(more="", **keywords):
    Path("plant.py").write_text(CARTPOLE + more)
    return rk.Plant.load("plant.py", **keywords)


def test_the_estimator_is_the_kalman_filter_of_the_measurements_jacobian():
    plant = cartpole(TIP)
    model = plant.linearise()
    assert model.C == pytest.approx(np.array([[1, 0, 0, 0], [1, 0, 1, 0]]), abs=1e-8)
    held = model.to_discrete(0.02)
    F, H = np.block([[held.A, held.B], [np.zeros(4), 1]]), np.pad(held.C, ((0, 0), (0, 1)))
    W, V = 0.02 * np.diag([0.2] * 4 + [30]) ** 2, np.diag([0.01, 0.02]) ** 2
    S = scipy.linalg.solve_discrete_are(F.T, H.T, W, V)
    controller = rk.learn(plant, noise=[0.01, 0.02], process_noise=0.2, drift=30)
    first = -controller.K @ (S @ H.T @ np.linalg.inv(H @ S @ H.T + V))[:4] @ [0.01, 0.03]
    assert controller([5.01, 0.03]) == pytest.approx(first, rel=1e-5)
    assert controller.sensors is None and "2 readings" in repr(controller)


def test_a_measurement_that_picks_states_is_the_same_as_sensors():
    picked = rk.learn(cartpole(measurement=lambda x: x[:, [0, 2]]), integrate=[0])
    listed = rk.learn(cartpole(), sensors=[0, 2], integrate=[0])
    for y in 0.01 * np.random.default_rng(0).standard_normal((20, 2)):
        assert picked(y) == pytest.approx(listed(y), rel=1e-6)
    assert picked.margins == pytest.approx(listed.margins, rel=1e-5)


@pytest.mark.parametrize(
    "options", [{"robust": "integral", "bound": 1}, {"integrate": [0], "delay": 2}], ids=str
)
def test_a_pole_is_balanced_by_its_tip_against_a_push(options):
    plant = cartpole(TIP)
    controller = rk.learn(plant, noise=1e-3, **options)
    trial = rk.evaluate(plant, controller, initial=[0, 0, 0.2, 0], d0=0.5, noise=0, horizon=25)
    assert trial.table["ratio_mean"].item() < 0.02


def test_a_set_point_is_a_state_whatever_is_read():
    A, B = np.array([[0, 1], [-1, -1.0]]), np.array([0, 1.0])
    plant = rk.Plant.linear(A, B, x_eq=[1, 0], measurement=lambda x: [7 - 3 * x[0]])
    controller, x = rk.learn(plant, dt=0.02, integrate=[0]), np.array([1.0, 0])
    for _ in range(2500):
        u = controller([7 - 3 * x[0]], setpoint=[3, 0])
        x = x + 0.02 * (A @ (x - [1, 0]) + B * (u + 0.4))
    assert x == pytest.approx([3, 0], abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"integrate": [0]}, {"integrate": [0], "estimator": "ensemble"}], ids=str
)
def test_a_set_point_is_reached_through_a_curved_sensor(options):
    def oven():
        return rk.Plant.linear([[-1.0]], [1], measurement=lambda x: np.exp(-x))

    rk.learn(oven(), dt=0.05, noise=1e-4, **options).save("law.npz")
    controller, x = copy.deepcopy(rk.load_controller("law.npz", plant=oven())), 0.0
    for _ in range(1000):
        x += 0.05 * (controller([np.exp(-x)], setpoint=[1.0]).item() - x)
    assert x == pytest.approx(1, abs=2e-3)


def test_without_its_plant_a_set_point_is_warned_of():
    controller = pickle.loads(pickle.dumps(rk.learn(cartpole(TIP))))
    with pytest.warns(rk.RobustEnKFWarning, match="linearised `measurement`"):
        assert controller([6, 1], setpoint=[1, 0, 0, 0]) == pytest.approx(
            rk.learn(cartpole(TIP))([6, 1], setpoint=[1, 0, 0, 0])
        )


def test_what_is_integrated_must_be_read():
    with pytest.warns(rk.RobustEnKFWarning, match=r"state 0, which .* only mixed.*Reading 0"):
        rk.learn(cartpole(measurement=lambda x: [x[0] + x[2], x[2]]), integrate=[0], noise=1e-3)
    with pytest.raises(rk.InputError, match=r"state 1, which no sensor reads.*`measurement`"):
        rk.learn(cartpole(TIP), integrate=[1])


def test_a_measurement_that_misses_a_mode_is_named():
    plant = rk.Plant.linear(np.eye(2), np.eye(2), measurement=lambda x: [x[0], x[1] ** 2])
    with pytest.raises(rk.NumericalError, match=r"miss an unstable mode. Change `measurement`"):
        rk.learn(plant, dt=0.01)


def test_a_default_noise_that_drowns_the_readings_is_named():
    plant = rk.Plant.linear([[-1.0]], [1], measurement=lambda x: 1e-4 * x)
    with pytest.warns(rk.RobustEnKFWarning, match="less than their default noise"):
        rk.learn(plant)
    rk.learn(plant, noise=1e-7)


@pytest.mark.parametrize("measurement", [lambda x: [], lambda x: [x[0], [1, 2]], np.eye(4)])
def test_a_measurement_that_gives_no_readings_is_refused(measurement):
    with pytest.raises(rk.InputError, match="measurement"):
        cartpole(measurement=measurement)


def test_listed_sensors_take_the_place_of_the_measurement():
    with pytest.warns(rk.RobustEnKFWarning, match="not the plant's `measurement`"):
        assert rk.learn(cartpole(TIP), sensors=[0, 1, 2]).sensors.tolist() == [0, 1, 2]


def test_each_policy_of_a_trial_gets_what_it_can_read():
    plant = cartpole(TIP)

    def on_readings(y):
        assert len(y) == 2 and y[0] > 4
        return [0.0]

    state = rk.learn(cartpole())
    policies = {"state": state, "y": on_readings, "x": lambda x: -state.K @ x}
    with pytest.warns(rk.RobustEnKFWarning, match="'x' cannot take the plant's `meas") as seen:
        costs = rk.evaluate(plant, policies, rollouts=2, horizon=0.5).table["cost_mean"]
    assert len(seen) == 1 and costs["x"] == pytest.approx(costs["state"])
    with pytest.raises(rk.InputError, match="takes a `measurement`, and this plant has none"):
        rk.evaluate(cartpole(), rk.learn(plant))


def test_a_trial_reads_the_tried_plants_own_sensor():
    def lag(bias):
        return rk.Plant.linear([[-1.0]], [1], measurement=lambda x: np.exp(x) + bias)

    controller = rk.learn(lag(0), dt=0.05, integrate=[0])
    trial = rk.evaluate(lag(0.5), controller, initial=[0.1], noise=0, horizon=60)
    assert trial.courses["policy"].field[-1] == pytest.approx(np.log(0.5), abs=1e-3)


def test_it_is_saved_and_exported_with_its_readings_at_rest():
    controller = rk.learn(cartpole(TIP))
    controller.save("law.npz")
    controller.export("law.mat")
    assert np.load("law.npz")["format_version"] == 3
    assert scipy.io.loadmat("law.mat")["y_eq"].ravel() == pytest.approx([5, 0])
    assert rk.load_controller("law.npz")([5.1, 0.1]) == controller([5.1, 0.1])


def test_the_command_line_uses_a_files_measurement(experiment):
    cartpole(TIP)
    run = experiment("pde=python pde.path=plant.py sensors.noise=1e-4 rollouts=2 disturbance=none")
    assert run.record["estimator"]["name"] == "fixed" and run.record["system"]["readings"] == 2
    assert run.results.headline["ratio_mean"]["robust"] < 0.1 and not run.record["warnings"]


def phase_margin(plant, controller, read):
    """By python-control."""
    held = control.ss(*(getattr(plant.linearise(), name) for name in "ABCD")).sample(controller.dt)
    loop = control.frd(-controller.to_statespace() * held[read, :], np.geomspace(0.01, 150, 1500))
    return abs(control.stability_margins(loop, returnall=True)[1]).min()


def test_the_default_estimator_recovers_the_margins():
    controller = rk.learn(plant := cartpole(), sensors=[0, 2])
    assert phase_margin(plant, controller, [0, 2]) > 45
    assert controller.margins["gain_low"] < 0.5 < 2 < controller.margins["gain_high"]


def test_both_remedies_for_too_little_drift_work():
    with pytest.warns(rk.RobustEnKFWarning, match=r"thin.*Set `drift=.*`sensors`") as caught:
        rk.learn(plant := cartpole(), sensors=[0, 2], drift=0.1)
    drift = float(re.search(r"`drift=(.*?)`", str(caught[0].message))[1])
    controller = rk.learn(plant, sensors=[0, 2], drift=drift)
    assert phase_margin(plant, controller, [0, 2]) > 45
    assert (
        rk.evaluate(plant, controller, rollouts=3, horizon=4).table["at_limit_mean"].item() < 0.01
    )
    assert rk.learn(plant, sensors=[0, 1, 2, 3], drift=0.1).margins["phase"] > 20


def test_both_remedies_for_too_much_noise_work():
    with pytest.warns(rk.RobustEnKFWarning, match=r"swamp .* less `noise`, or read more"):
        controller = rk.learn(plant := cartpole(), sensors=[0, 2], noise=0.1)
    assert (
        rk.evaluate(plant, controller, rollouts=3, horizon=4).table["at_limit_mean"].item() < 0.01
    )
    assert rk.learn(plant, sensors=[0, 2], noise=0.01).margins["phase"] > 45
    assert rk.learn(plant, sensors=[0, 1, 2, 3], noise=0.09).margins["phase"] > 20


def test_noise_that_saturates_an_input_is_named():
    with pytest.warns(rk.RobustEnKFWarning, match=r"whole range is 40\..* Lower `drift`"):
        rk.learn(cartpole(), sensors=[0, 2], drift=3000)


@pytest.mark.parametrize(
    "units",
    [[1e3, 1, 1, 1], [1, 1e-4, 1, 1], [1, 1, 1e-4, 1], [1, 1, 1e4, 1], [1, 1, 1, 1e4]],
    ids=str,
)
def test_the_defaults_suit_any_units(units):
    def cost(first, second, force, time):
        S = np.array([first, second])
        A, B = S[:, None] * np.array([[0, 1], [2, -0.1]]) / S, S * [0, 1] / force
        limits = {"u_min": -3 * force, "u_max": 3 * force}
        plant = rk.Plant.linear(A / time, B / time, initial_spread=0.1 * S, **limits)
        options = {"q": S**-2.0, "r": force**-2.0, "dt": 0.02 * time, "noise": 1e-3 * first}
        controller = rk.learn(plant, sensors=[0], **options)
        assert controller.margins["phase"] > 40
        trial = rk.evaluate(plant, controller, rollouts=5, horizon=8 * time)
        return trial.table["cost_mean"].item() / time

    assert cost(*units) < 2 * cost(1, 1, 1, 1)


def test_no_drift_is_named_where_a_zero_in_the_right_half_plane_forbids_recovery():
    # The cart alone shows the pole only through a zero that lies close to its unstable pole.
    with pytest.warns(rk.RobustEnKFWarning, match=r"no `drift` mends it. Read more .*`sensors`"):
        rk.learn(cartpole(u_min=-np.inf, u_max=np.inf), sensors=[0])
