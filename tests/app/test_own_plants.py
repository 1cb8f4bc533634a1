"""Users' plants through the command line's settings, and the warnings that a run gives."""

import re
from pathlib import Path

import control
import numpy as np
import pandas as pd
import pytest

import robustenkf as rk
from robustenkf.app.plants import nominal_plant, trial_plant
from robustenkf.app.results.table import as_text

TANK = """
import numpy as np
n_states, n_inputs, x_eq, u_eq, u_min, u_max = 1, 1, 4.0, 2.0, 0.0, 2.3
state_names, input_names = ["level"], ["pump"]
def rhs(x, u): return u - {valve} * np.sqrt(x)
def initial_states(rng, count): return np.full((count, 1), 3.0)
"""
RUN = "pde=python pde.path=tank.py pde.dt=0.2 pde.horizon=40 rollouts=1"


@pytest.fixture(autouse=True)
def tanks():
    Path("tank.py").write_text(TANK.format(valve=1))
    Path("leaky.py").write_text(TANK.format(valve=1.1))


def scalar(a, **more):
    np.savez("p.npz", A=a, B=1.0, **more)
    return "pde=matrices pde.path=p.npz rollouts=4"


def test_physical_units_and_limits_reach_every_output(experiment):
    run = experiment(f"{RUN} disturbance=none")
    course, row = run.results.courses["optimal"], run.results.headline.loc["optimal"]
    assert course.field[[0, -1], 0] == pytest.approx([3, 4])
    assert (course.inputs.max(), 0 < row["at_limit_mean"] < 0.1) == (2.3, True)
    assert "x_eq=[4], u_eq=[2]" in as_text(run) and "at a limit" in as_text(run)
    assert (run.record["format_version"], run.record["warnings"]) == (2, [])
    assert run.record["margins"] == rk.load_controller(run.folder).margins


def test_a_trial_on_another_plant_a_delay_and_a_push(experiment):
    def end(overrides):
        run = experiment(f"{RUN} disturbance=none {overrides}")
        return run.results.courses["optimal"].field[-1, 0], rk.load_controller(run.folder).K.item()

    level, K = end("plant.path=leaky.py")
    assert 2 - K * (level - 4) == pytest.approx(1.1 * level**0.5)
    level, K = end("disturbance.states=[0.3] plant.delay=2")
    assert 2.3 - K * (level - 4) == pytest.approx(level**0.5)
    assert end("plant.path=leaky.py controller.integrate=[0]")[0] == pytest.approx(4, abs=1e-4)
    np.savez("matrices.npz", A=-1.0, B=1.0)  # these are of the deviations
    assert end("plant.path=matrices.npz")[0] == pytest.approx(4)
    np.savez("matrices.npz", A=-np.eye(2), B=[1, 1])
    with pytest.raises(ValueError, match=r"plant\.path=matrices\.npz: It has 2 states"):
        end("plant.path=matrices.npz")


def test_sensors_with_a_python_plant(experiment):
    run = experiment(f"{RUN} sensors=points sensors.count=1 sensors.noise=1e-4 robust=integral")
    assert run.results.headline.loc["robust", "ratio_mean"] < 1e-3
    assert rk.load_controller(run.folder).sensors.tolist() == [0]


def test_a_scale_sets_the_unit_of_the_disturbance(experiment):
    run = experiment(f"{scalar(-1.0)} robust.scale=30 pde.horizon=20")
    assert run.results.courses["uncontrolled"].field[-1, 0] == pytest.approx(3)
    assert run.results.headline.loc["robust", ["d0", "within_bound"]].tolist() == [0.1, True]


def test_discrete_matrices_with_an_output(experiment):
    run = experiment(f"{scalar(0.9, Ts=0.1, C=3.0)} pde.output=C")
    controller = rk.load_controller(run.folder)
    assert (controller.K, controller.dt) == (pytest.approx(control.dlqr(0.9, 1, 9, 1)[0]), 0.1)


def test_matrices_take_an_operating_point_and_limits_and_integrators_report_their_error(experiment):
    point = "pde.x_eq=5 pde.u_eq=1 pde.u_max=1.3 controller.integrate=[0] pde.horizon=30"
    run = experiment(f"{scalar(-1.0)} {point}")
    assert rk.load_controller(run.folder)([[5], [-50]]).ravel() == pytest.approx([1, 1.3])
    assert abs(float(re.search(r"states \[0\]: .* off by (\S+)", as_text(run))[1])) < 1e-4


def test_an_unreachable_unstable_mode_is_refused(cli):
    np.savez("p.npz", A=np.diag([1, -1]), B=[0, 1])
    status, _, err = cli("run pde=matrices pde.path=p.npz")
    assert status == 2
    assert "no input reaches its unstable mode with eigenvalue 1" in err


def test_a_log_gives_its_model_its_step_and_its_columns(experiment):
    u = np.random.default_rng(0).standard_normal(60)
    log = {"clock": 0.05 * np.arange(60), "level": 0.05 * (np.cumsum(u) - u), "pump": u}
    pd.DataFrame(log).to_csv("log.csv", index=False)
    columns = "pde.time=clock pde.states=[level] pde.inputs=[pump]"
    run = experiment(f"pde=snapshots pde.path=log.csv {columns} robust=integral rollouts=4")
    with np.load(run.folder / "model.npz") as model:
        assert (model["A"].item(), model["B"].item()) == pytest.approx((0, 1), abs=1e-9)
    assert run.record["dmdc"]["held_out_error"] < 1e-9
    assert rk.load_controller(run.folder).dt == pytest.approx(0.05)
    assert "time clock, states [level], inputs [pump]" in as_text(run)


def test_what_is_stated_about_a_log_reaches_its_reader(experiment):
    u = np.random.default_rng(0).integers(-9, 9, 60)
    rows = (f"{20 * k};{x:,};{u[k]}\n" for k, x in enumerate(1000 * (np.cumsum(u) - u)))
    Path("log.csv").write_text("".join(rows))
    line = "pde=snapshots pde.path=log.csv pde.states=[1] pde.inputs=[2] pde.decimal=. rollouts=2"
    for clock in ("pde.time=0 pde.time_unit=ms", "pde.sample_time=0.02"):
        run = experiment(f"{line} {clock}")
        with np.load(run.folder / "model.npz") as model:
            assert model["B"].item() == pytest.approx(1000 / 0.02)
        assert run.record["system"]["dt"] == 0.02


def test_a_refusal_spells_the_key_as_the_shell_needs_it(cli, experiment):
    Path("plant").mkdir()
    Path("plant/A.csv").write_text("-1,500\n")
    Path("plant/B.csv").write_text("2\n")
    status, _, err = cli("run pde=matrices pde.path=plant")
    assert status == 2 and """-1500 with pde.decimal=. and -1.5 with 'pde.decimal=","'""" in err
    run = experiment('pde=matrices pde.path=plant pde.decimal="," rollouts=2')
    assert rk.load_controller(run.folder).K == pytest.approx(control.lqr(-1.5, 2, 1, 1)[0])


def test_dmdc_on_an_unstable_plant(experiment, root):
    line = f"pde=python pde.path={root}/docs/examples/cartpole.py pde.dt=0.01 pde.horizon=1"
    full, fitted = (
        rk.load_controller(experiment(f"{line} rollouts=1 simulator={name}").folder).K
        for name in ("full", "dmdc")
    )
    assert fitted == pytest.approx(full, rel=1e-3)


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("", []),
        ("lambda=0", []),
        ("disturbance=sinusoid", []),
        ("lambda=0.05", ["Raise lambda above that"]),
        ("robust.r=1e-5", ["no margin. Set robust.r=auto", "chatters.*Try robust.r=auto"]),
        ("robust=integral robust.bandwidth=250", ["robust.bandwidth=auto", "chatters"]),
        ("pde.dt=0.7 lambda=0", ["no multiple|thin margin.*controller.sampled=true"] * 2),
        ("pde.dt=0.75 pde.horizon=7.5 lambda=0 controller.sampled=true", []),
        ("pde.dt=2 pde.horizon=100 lambda=0", ["the loop is unstable", "rollouts diverged"]),
        ("disturbance.d0=9 lambda=0", ["times as far from the operating point"]),
        ("enkf.horizon=0.01 cost.g=0.1 pde.horizon=1 lambda=0", ["Raise enkf.horizon", "as far"]),
    ],
)
def test_a_warning_fires_when_it_should_and_only_then(experiment, overrides, expected):
    warnings = experiment(f"{scalar(1.0)} pde.dt=0.01 pde.horizon=10 {overrides}").record[
        "warnings"
    ]
    assert len(warnings) == len(expected), warnings
    assert all(map(re.search, expected, warnings)), warnings


def test_a_robust_term_that_buys_little_for_its_cost_is_named(experiment):
    np.savez("fast.npz", A=[[-100]], B=[[2]])
    run = experiment("pde=matrices pde.path=fast.npz pde.initial_spread=0.1 rollouts=4")
    [warning] = run.record["warnings"]
    assert re.match(r"The robust term costs .* lower lambda", warning)


def test_a_robust_term_that_does_harm_is_named(experiment):
    weak = "simulator=dmdc simulator.trajectories=1 simulator.amplitude=0.1"
    warnings = experiment(f"{weak} simulator.duration=3 controller=lqr rollouts=4").record[
        "warnings"
    ]
    assert any("does harm here" in text and "Try robust=matched" in text for text in warnings)


def test_a_varying_b_is_mentioned_only_when_the_rollouts_fail(experiment):
    Path("p.py").write_text("n_states = n_inputs = 1\ndef rhs(x, u): return x + (1 - x) * u\n")
    line = "pde=python pde.path=p.py pde.dt=0.01 pde.horizon=3 rollouts=4 pde.initial_spread="
    assert not experiment(f"{line}0.1 disturbance=none").record["warnings"]
    assert "controller.known_b=false" in experiment(f"{line}2").record["warnings"][-1]


def test_a_windows_header_keeps_its_names_and_its_unit():
    u = np.random.default_rng(0).standard_normal(60)
    log = {"t [µs]": 50 * np.arange(60), "Intensité": np.cumsum(u) - u, "u": u}
    pd.DataFrame(log).to_csv("log.csv", index=False, encoding="cp1252")
    assert rk.learn(
        rk.Plant.from_log("log.csv", states=["Intensité"]), sampled=True
    ).dt == pytest.approx(5e-5)


def test_another_plants_own_measurement_counts(settings):
    def reading(own, other):
        for name, body in (("tank.py", own), ("leaky.py", other)):
            function = f"def measurement(x): return {body}" * bool(body)
            Path(name).write_text(TANK.format(valve=1) + function)
        chosen = settings(f"{RUN} plant.path=leaky.py")
        tried = trial_plant(chosen, nominal_plant(chosen))
        return list(tried.y_eq), tried.warnings

    assert reading("2 * x", "2 * x + 0.5") == ([8.5], ())
    assert reading("2 * x", "") == ([8], ())
    y_eq, [warning] = reading("", "2 * x")
    assert y_eq == [4] and "measurement of leaky.py is not used" in warning
    with pytest.raises(rk.InputError, match="gives 2 readings, but the controller takes 1"):
        reading("2 * x", "[x[0], 1]")
