"""A controller from a log of one output, tried on the third-order plant that made the log."""

from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest

import robustenkf as rk

pytestmark = pytest.mark.filterwarnings("error::robustenkf.RobustEnKFWarning")
DT, Y_EQ, U_EQ = 0.2, 20.0, 3.0
TRUE = control.ss(control.zpk([], [-0.2, -1, -2], 0.4)).sample(DT)


@pytest.fixture(scope="module")
def log():
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 400).repeat(5)
    y = control.forced_response(TRUE, U=u).outputs + 0.002 * rng.standard_normal(len(u))
    return pd.DataFrame({"t": DT * np.arange(len(u)), "heater": U_EQ + u, "T": Y_EQ + y})


@pytest.fixture(scope="module")
def plant(log):
    return rk.Plant.from_log(
        log, inputs=["heater"], outputs=["T"], x_eq=Y_EQ, u_eq=U_EQ, u_min=0, u_max=6
    )


def last_output(controller, d=0.0, **keywords):
    x, late = np.zeros(3), [0.0] * controller.delay
    for _ in range(1500):
        late.append(controller(Y_EQ + TRUE.C @ x, **keywords).item() - U_EQ)
        x = TRUE.A @ x + TRUE.B[:, 0] * (late.pop(0) + d)
    controller.reset()
    return (Y_EQ + TRUE.C @ x).item()


@pytest.mark.parametrize("options", [{"r": 1e-3}, {"delay": 4, "robust": "matched"}], ids=str)
def test_an_integrated_output_reaches_its_set_point(plant, options):
    controller = rk.learn(plant, integrate=[0], **options)
    assert last_output(controller, d=0.5, setpoint=[21.0]) == pytest.approx(21, abs=1e-4)


def test_a_set_point_and_the_integral_law_need_no_integrator(plant):
    assert last_output(rk.learn(plant), setpoint=[21.0]) == pytest.approx(21, abs=0.01)
    robust = rk.learn(plant, robust="integral", bound=1)
    assert last_output(robust, d=0.5) == pytest.approx(Y_EQ, abs=0.01)


def test_the_gain_and_margins_are_those_of_the_model_and_nearly_the_plants(plant):
    model, controller = plant.linearise(), rk.learn(plant, q=100)
    assert (model.dt, plant.n_states) == (pytest.approx(DT), 3)
    K = control.dlqr(model.A, model.B, 100 * np.outer(model.C, model.C), 1)[0]
    assert controller.K == pytest.approx(K, rel=1e-6)
    loop = control.frd(-controller.to_statespace() * TRUE, np.geomspace(0.01, 15.7, 1000))
    assert controller.margins["phase"] == pytest.approx(control.margin(loop)[1], rel=0.05)
    assert "are the fitted model's" in repr(controller)
    assert "not of the real plant" in repr(rk.evaluate(plant, controller, rollouts=1, horizon=1))


def test_it_is_tried_on_a_simulator_that_has_its_readings(plant):
    def simulator(**keywords):
        return rk.Plant.linear(TRUE.A, TRUE.B, dt=DT, u_eq=U_EQ, **keywords)

    controller = rk.learn(plant, integrate=[0])
    true = simulator(measurement=lambda x: Y_EQ + TRUE.C @ x)
    trial = rk.evaluate(true, controller, initial=[0, 0, 0], d0=0.5, noise=0, horizon=200)
    course = trial.courses["policy"]
    assert course.inputs[1, -1] == pytest.approx(U_EQ - 0.5, abs=0.01)
    assert "real plant" not in repr(trial)
    with pytest.raises(rk.InputError, match=r"for 1 readings .* has 3 .* Give it a `measurement`"):
        rk.evaluate(simulator(), controller)


def test_it_is_saved_whole(plant):
    controller = rk.learn(plant, integrate=[0], robust="integral")
    controller.save("law.npz")
    loaded = rk.load_controller("law.npz")
    assert np.load("law.npz")["format_version"] == 3
    assert (loaded.K == controller.K).all() and repr(loaded) == repr(controller)
    assert last_output(loaded, setpoint=[21.0]) == last_output(controller, setpoint=[21.0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mpc"}, "mpc.*known by its outputs"),
        ({"estimator": "ensemble"}, "ensemble.*known by its outputs"),
        ({"q": [1, 1, 1]}, "has 1 outputs"),
        ({"integrate": [2]}, "the outputs are 0 to 0"),
    ],
)
def test_what_needs_a_state_is_refused(plant, options, message):
    with pytest.raises(rk.InputError, match=message):
        rk.learn(plant, **options)


def test_an_integrator_on_a_velocity_is_warned_of():
    rng = np.random.default_rng(0)
    spring = control.ss([[0, 1], [-4, -1]], [0, 1], np.eye(2), 0).sample(0.05)
    u = rng.choice([-1.0, 1.0], 200).repeat(10)
    x, v = control.forced_response(spring, U=u).outputs + 1e-3 * rng.standard_normal((2, len(u)))
    log = {"u": u, "x": x, "v": v}
    plant = rk.Plant.from_log(log, inputs=["u"], outputs=["x", "v"], sample_time=0.05)
    rk.learn(plant, integrate=[0])
    with pytest.warns(rk.RobustEnKFWarning, match="barely set the outputs"):
        rk.learn(plant, integrate=[1])


def test_a_run_stores_the_model(log, experiment):
    log.to_csv("log.csv", index=False)
    run = experiment(
        "pde=snapshots pde.path=log.csv pde.inputs=[heater] pde.outputs=[T] rollouts=2"
    )
    assert (run.record["fit"]["order"], run.record["fitted_to"]) == (3, "log")
    model = rk.Plant.load(Path("run/model.npz"), output="C").linearise()
    assert np.sort(np.linalg.eigvals(model.A))[1:] == pytest.approx(
        np.sort(TRUE.poles())[1:], rel=0.02
    )


def test_a_set_point_of_more_readings_than_inputs_is_met_where_q_weighs_it():
    both = control.ss([[-0.5, 0], [1, -1]], [[0.5], [0]], np.eye(2), 0).sample(DT)
    rng = np.random.default_rng(0)
    u = rng.choice([-1.0, 1.0], 400).repeat(5)
    y = control.forced_response(both, U=u).outputs.T + 0.002 * rng.standard_normal((len(u), 2))
    data = {"t": DT * np.arange(len(u)), "u": u, "a": y[:, 0], "b": y[:, 1]}
    plant = rk.Plant.from_log(data, inputs=["u"], outputs=["a", "b"], x_eq=0, u_eq=0)

    def end(controller, setpoint):
        x = np.zeros(2)
        for _ in range(300):
            x = both.A @ x + both.B @ controller(x, setpoint=setpoint)
        return x

    # At rest a = b, so the least q-weighted error is at the weighted mean of the two.
    assert end(rk.learn(plant, q=[0, 1]), [0, 1]) == pytest.approx([1, 1], abs=0.01)
    controller = rk.learn(plant, q=[1, 3])
    end(controller, [0, 0.001])  # within the noise, so it does not warn
    with pytest.warns(rk.RobustEnKFWarning, match="miss it by about 50% of the move"):
        assert end(controller, [0, 1]) == pytest.approx([0.75, 0.75], abs=0.01)
