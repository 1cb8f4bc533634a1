"""Logs of inputs and outputs, from the file to the loop around the plant that made them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.signal

import robustenkf as rk
from robustenkf.app.results.folder import load_run

DT = 0.2
LAGS = scipy.signal.ZerosPolesGain([], [-0.05, -1, -2], 0.1).to_ss().to_discrete(DT)
HEATER = scipy.signal.ZerosPolesGain([], [-1 / 140, -1 / 20], 0.7 / 2800).to_ss().to_discrete(1)


def respond(system, u, noise, seed=0):
    y = scipy.signal.dlsim(system, u)[1][:, 0]
    return y + noise * np.random.default_rng(seed).standard_normal(len(y))


def lags_log(rows=1500, delay=0):
    u = np.random.default_rng(1).uniform(-1, 1, rows).repeat(10)[:rows]
    y = respond(LAGS, np.pad(u, (delay, 0))[:rows], 1e-3)
    return pd.DataFrame({"t": DT * np.arange(rows), "level": y, "valve": u})


def fit(log, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plant = rk.Plant.from_log(log, **{"inputs": ["valve"], "outputs": ["level"]} | keywords)
    return plant, " ".join(str(warning.message) for warning in caught)


def step_response(system, steps=400):
    return respond(system, np.ones(steps), 0)


def test_three_lags_behind_one_reading_give_a_loop_that_holds_its_set_point():
    plant, said = fit(lags_log(4000))
    assert (plant.fit["order"], said, plant.x_eq, plant.u_eq) == (3, "", 0, 0)
    controller, x = rk.learn(plant, r=3e-4, integrate=[0]), np.zeros(3)
    for _ in range(400):
        x = LAGS.A @ x + LAGS.B @ controller(LAGS.C @ x, setpoint=[0.3])
    assert LAGS.C @ x == pytest.approx(0.3, abs=1e-4)
    assert f"level {plant.fit['held_out_fit']['level']:.1f}%" in str(controller)


def test_a_bare_file_with_dead_time_offsets_and_a_gap():
    log = lags_log(delay=25).add([0, 50, 30]).drop(range(700, 720))
    np.savetxt("rig.dat", log)
    plant, said = fit("rig.dat", time=0, outputs=[1], inputs=[2], x_eq=50.5)
    assert step_response(plant.linearise())[25:] == pytest.approx(
        step_response(LAGS, 375), abs=0.01
    )
    assert plant.fit["delays"][0] == pytest.approx(25, abs=1)
    assert plant.u_eq == pytest.approx(30.5, abs=0.01)
    assert "operating point was fitted" in said


def test_the_held_out_fit_is_that_of_a_model_which_has_not_seen_the_last_fifth():
    log = lags_log()
    log.loc[1201:, "level"] += 0.05
    plant, _ = fit(log)
    expected = 100 * (1 - 0.05 / log.level.std(ddof=0))
    assert plant.fit["held_out_fit"]["level"] == pytest.approx(expected, abs=1)
    measured, simulated = (line.get_ydata() for line in plant.plot_fit().axes[0].lines)
    assert np.array_equal(measured, log.level)
    assert simulated[200:] == pytest.approx(lags_log().level[200:], abs=0.006)


def test_a_log_of_states_shows_its_fit_too_and_an_unstable_one_by_short_forecasts():
    u = np.random.default_rng(0).standard_normal(100)
    x = scipy.signal.lfilter([0, 1], [1, -1.05], u)
    plant = rk.Plant.from_log({"x": x, "u": u}, sample_time=1)
    assert plant.fit["held_out_fit"] == {"x": pytest.approx(100)}
    assert 1.05 ** plant.fit["forecast_steps"] == pytest.approx(5, rel=0.05)
    matrices = rk.Plant.linear([[-1]], [1])
    assert matrices.fit is None
    with pytest.raises(rk.InputError, match="no fit to plot"):
        matrices.plot_fit()


@pytest.mark.parametrize("before", [0, 4, 60])
def test_a_step_test_gives_its_response_however_little_came_before(before):
    u = 50.0 * (np.arange(800) >= before)
    log = {"level": 21 + respond(HEATER, u, 0.05), "valve": u}
    plant, _ = fit(log, sample_time=1, u_eq=0)
    assert step_response(plant.linearise()) == pytest.approx(step_response(HEATER), abs=0.01)
    assert plant.x_eq == pytest.approx(21, abs=0.2)
    assert len(plant.plot_fit().axes[0].lines[0].get_ydata()) == 800
    if not before:
        with pytest.raises(rk.InputError, match=r"valve is 50 throughout.*`u_eq`"):
            fit(log, sample_time=1)


def test_a_given_point_that_is_no_equilibrium_is_kept_and_named():
    log = lags_log().add([0, 50, 30])
    assert fit(log, x_eq=50, u_eq=30)[1] == ""
    plant, said = fit(log, x_eq=50.1, u_eq=30)
    assert plant.x_eq == 50.1 and "is no equilibrium" in said


def test_an_integrator_is_held_where_it_was_logged():
    u = lags_log().valve.to_numpy()
    y = 80 + respond(([0.01], [1, -1], 1), u, 0.002)
    plant, _ = fit({"level": y, "valve": 40 + u}, sample_time=1, u_eq=40.01)
    assert y.min() < plant.x_eq < y.max()


def test_a_reading_that_the_inputs_hardly_explain_is_named():
    log = lags_log()
    log["level"] += 0.1 * np.random.default_rng(2).standard_normal(len(log))
    assert "held-out fit of level is only" in fit(log)[1]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"states": ["level"]}, "either `states`.*or `outputs`"),
        ({"rank": 1}, "`rank` is for a log of `states`"),
        ({"outputs": None, "states": ["level"], "order": 2}, "`order` is for a log of `outputs`"),
        ({"order": 2.5}, "`order`"),
        ({"order": 3}, "samples of dead time.*Raise `order`"),
        ({"outputs": ["flow"]}, "no column flow.*`outputs`"),
        ({"outputs": []}, "`outputs` must be a list"),
        ({"outputs": None}, "no states.*`outputs`"),
        ({"x_eq": [1, 2]}, "`x_eq` needs a finite number for each of level"),
    ],
)
def test_what_does_not_combine_is_refused_by_name(keywords, message):
    with pytest.raises(rk.InputError, match=message):
        fit(lags_log(600, delay=25), **keywords)


def test_the_command_line_stores_the_fit_and_reports_it(cli, blank_figures):
    lags_log().to_csv("rig.csv", index=False)
    keys = "pde.path=rig.csv pde.outputs=[level] pde.inputs=[valve] pde.order=4"
    assert cli(f"run pde=snapshots {keys} rollouts=2 hydra.run.dir=out").status == 0
    plant, stored = fit("rig.csv", order=4)[0], load_run(Path("out")).results.validation
    assert json.loads(Path("out/run.json").read_text())["fit"] == plant.fit
    assert stored.diagnostics().items() <= plant.fit.items() and plant.fit["order"] == 4
    assert cli("report out").status == 0
    assert 'alt="fit of job' in Path("out/report.html").read_text()
