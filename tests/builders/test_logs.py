import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.linalg
import scipy.signal

from robustenkf.builders.logs import fit_log
from robustenkf.errors import InputError

DT = 0.05
A, B = np.array([[0, 1], [-2, -0.5]]), np.array([[0.0], [1.0]])
K0 = [0.23607, 0.81230]


def simulate(A=A, B=B, rows=80, seed=0, dt=DT, inputs=None, start=None):
    (n, m), rng = B.shape, np.random.default_rng(seed)
    t = dt * np.arange(rows)
    u = rng.standard_normal((rows, m)).repeat(4, axis=0)[:rows] if inputs is None else inputs
    start = rng.standard_normal(n) if start is None else start
    x = scipy.signal.lsim((A, B, np.eye(n), 0 * B), u, t, start, interp=False)[2]
    names = ["t", *(f"x{i + 1}" for i in range(n)), *(f"u{i + 1}" for i in range(m))]
    return pd.DataFrame(np.column_stack([t, x, u]), columns=names)


def random_system(seed):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((3, 3)) - 2 * np.eye(3), rng.standard_normal((3, 2))


def csv(frame, cut=None, index=False, **options):
    Path("log.csv").write_text(frame.to_csv(index=index, **options)[:cut])
    return Path("log.csv")


def mat(**variables):
    scipy.io.savemat("log.mat", variables)
    return Path("log.mat")


def dates(log):
    return pd.Timestamp("2025-03-14 23:59:58") + pd.to_timedelta((1000 * log.t).round(), "ms")


def gain(model):
    A, B = model.system.A, model.system.B
    return (B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(len(A)), np.eye(1)))[0]


PHRASES = {
    "guessed_columns": "states are taken to be",
    "gaps": "a gap or a jump",
    "holes": "a value is missing",
    "repeated_rows": "repeats the time",
    "left_out": "Ignored columns",
    "fitted_point": "point was fitted",
    "step_test": "plain step test",
    "poor_log_fit": "forecasts held-out data",
}


def kinds(model):
    """Each warning's key in PHRASES, or its whole text if it has none of them."""
    return [
        next((kind for kind, phrase in PHRASES.items() if phrase in warning), warning)
        for warning in model.warnings
    ]


def distance(model, A, B):
    return max(abs(model.system.A - A).max(), abs(model.system.B - B).max())


# Each takes the clean log and a row, and gives the source and the warnings that it deserves.
WAYS = {
    "clean": lambda log, k: (csv(log), []),
    "with its index": lambda log, k: (csv(log, index=True, sep=";", decimal=","), []),
    "units, reversed": lambda log, k: (csv(log.add_suffix("[s]").iloc[:, ::-1]), []),
    "shuffled": lambda log, k: (csv(log.sample(frac=1, random_state=k)), []),
    "dates": lambda log, k: (csv(log.assign(t=dates(log))), []),
    "epoch": lambda log, k: (csv(log.assign(t=log.t + 1.7e9)), []),
    "jitter": lambda log, k: (csv(log.assign(t=log.t + 0.04 * DT * (log.index % 7 == 3))), []),
    "dropped row": lambda log, k: (csv(log.drop(k)), ["gaps"]),
    "gap": lambda log, k: (csv(log.drop(range(k, k + 9))), ["gaps"]),
    "repeated row": lambda log, k: (csv(log.loc[sorted([*log.index, k])]), ["repeated_rows"]),
    "restarted": lambda log, k: (csv(pd.concat([log, log[:k]])), ["gaps"]),
    "NaN state": lambda log, k: (csv(log.assign(x2=log.x2.drop(k))), ["holes"]),
    "NaN input": lambda log, k: (log.assign(u1=log.u1.drop(k)).convert_dtypes(), ["holes"]),
    "cut short": lambda log, k: (csv(log, cut=-50), ["holes"]),
    "other columns": lambda log, k: (csv(log.assign(uptime=log.t, x_ref=1)), ["left_out"]),
    "physical units": lambda log, k: (csv(log.add([0, 300, -2, 9, 50, 1])), ["fitted_point"]),
    "frame of text": lambda log, k: (log.astype(str), []),
    "NaN date": lambda log, k: (
        csv(log.assign(t=dates(log).drop(7)), na_rep="nan"),
        ["gaps", "holes"],
    ),
    "frame": lambda log, k: (log, []),
    "time as index": lambda log, k: (log.set_index("t"), []),
    "nameless index": lambda log, k: (log.set_index(log.t.to_numpy()).drop(columns="t"), []),
    "dates as index": lambda log, k: (
        log.set_index(dates(log).dt.tz_localize("UTC").rename("when")).drop(columns="t"),
        [],
    ),
    "arrays": lambda log, k: ({"t": log.t, "x": log.filter(like="x"), "u": log.iloc[:, 4:]}, []),
    "one input fewer": lambda log, k: (
        mat(t=log.t.to_numpy(), X=log.to_numpy().T[1:4], U=log.to_numpy().T[4:, :-1]),
        [],
    ),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(2))
def test_a_log_written_in_any_way_gives_the_system(way, seed):
    A, B = random_system(seed)
    row = int(np.random.default_rng(seed).integers(5, 65))
    source, expected = WAYS[way](simulate(A, B, seed=seed), row)
    model = fit_log(source)
    assert distance(model, A, B) < 1e-6
    assert (model.log.dt, kinds(model)) == (DT, expected)
    assert model.reduced.fit["held_out_error"] < 1e-6
    assert all(map(str, model.warnings))


def test_the_summary_says_which_columns_played_which_part():
    log = simulate().drop(30).set_axis(["clock", "angle", "rate", "volts"], axis=1).assign(ok=1)
    model = fit_log(log, time="clock", states=["angle", "rate"], inputs="volts")
    assert gain(model) == pytest.approx(K0, abs=1e-5)
    assert json.loads(json.dumps(model.log.columns)) == {
        "time": "clock",
        "states": ["angle", "rate"],
        "inputs": ["volts"],
        "trajectory": None,
        "left_out": ["ok"],
        "rows_used": 79,
        "rows_lost": 0,
        "pieces": 2,
    }


def test_a_variable_that_is_left_out_is_named_and_can_be_taken_in():
    log = simulate()
    path = mat(t=log.t.to_numpy(), x=log.x1.to_numpy(), y=log.x2.to_numpy(), u=log.u1.to_numpy())
    assert "the log: y." in str(fit_log(path).warnings[0])
    assert gain(fit_log(path, states=["x", "y"])) == pytest.approx(K0, abs=1e-5)


def test_logged_derivatives_are_left_out():
    log = simulate().eval("x1_dot = x2").eval("x2_dot = u1 - 2 * x1 - 0.5 * x2")
    model = fit_log(csv(log))
    assert gain(model) == pytest.approx(K0, abs=1e-5)
    assert "x1_dot, x2_dot" in str(model.warnings[0])


def test_an_uncertain_column_is_taken_if_the_data_needs_it():
    A, B = random_system(0)
    log = simulate(A, B).set_axis(["t", "x", "x_theta", "x_level", "u", "u_aux"], axis=1)
    model = fit_log(log)
    assert distance(model, A, B) < 1e-6 and kinds(model) == ["guessed_columns"]


def test_a_velocity_is_a_state():
    model = fit_log(simulate().rename(columns={"x2": "x1_dot"}))
    assert gain(model) == pytest.approx(K0, abs=1e-5)


def test_interleaved_trajectories_of_a_double_integrator_give_its_model():
    A = np.array([[0.0, 1], [0, 0]])
    runs = [simulate(A, seed=seed).assign(trajectory=label) for seed, label in enumerate("abc")]
    model = fit_log(csv(pd.concat(runs).sort_values("t"), index=True))
    assert distance(model, A, B) < 1e-9
    assert (model.log.columns["pieces"], model.warnings, model.x_eq.any()) == (3, (), False)


@pytest.mark.parametrize("given", [{}, {"u_eq": 40}, {"x_eq": [25, 3]}])
def test_a_fitted_operating_point_is_an_equilibrium(given):
    model = fit_log(simulate().add([0, 25, 3, 40]), **given)
    assert distance(model, A, B) < 1e-8
    assert A @ (model.x_eq - [25, 3]) + B @ (model.u_eq - 40) == pytest.approx([0, 0], abs=1e-8)
    assert model.u_eq == pytest.approx(40, abs=1e-8 if given else 1)
    assert abs(model.initial_states).max() < 3
    assert f"`u_eq` = [{model.u_eq[0]:.6g}]" in str(model.warnings[0])


def test_a_given_operating_point_is_used_and_checked():
    log = simulate().add([0, 25, 3, 40])
    model = fit_log(log, x_eq=[25, 3], u_eq=[40])
    assert distance(model, A, B) < 1e-8
    assert (model.x_eq.tolist(), model.warnings) == ([25, 3], ())
    assert "has one at [25, 3] and [40]" in str(fit_log(log, x_eq=[24, 3], u_eq=40).warnings[0])


def test_an_offset_is_found_under_noise_and_in_a_reduced_model():
    rng, log = np.random.default_rng(0), simulate(rows=2000)
    x = log[["x1", "x2"]].to_numpy()
    noisy = fit_log({"t": log.t, "x": x + 1 + 0.01 * rng.standard_normal(x.shape), "u": log.u1})
    assert distance(noisy, A, B) < 0.05
    field = fit_log({"t": log.t, "x": x @ rng.random((2, 20)) + rng.random(20), "u": log.u1})
    poles = field.reduced.system.poles()
    assert np.sort_complex(poles) == pytest.approx(np.sort_complex(np.linalg.eigvals(A)))
    assert field.system.A.shape == (20, 20) and field.system.poles().real.max() < 0


@pytest.mark.parametrize("seed", range(5))
def test_a_noisy_log_around_zero_gives_plain_least_squares(seed):
    log = simulate(rows=300, seed=seed)
    log[["x1", "x2"]] += 1e-3 * np.random.default_rng(seed).standard_normal((300, 2))
    model, rows = fit_log(log), log.to_numpy()[:, 1:]
    held = model.system.held(DT)
    expected = np.linalg.lstsq(rows[:-1], rows[1:, :2], rcond=None)[0].T
    assert np.hstack([held.A, held.B]) == pytest.approx(expected, abs=1e-10)
    assert not (model.warnings or model.x_eq.any() or model.u_eq.any())


def test_a_heaters_step_test_needs_its_operating_point_and_then_gives_its_gains():
    A, gains = np.array([[-1 / 140, 0], [1 / 350, -1 / 100]]), [0.7, 0.2]
    log = simulate(A, -A @ np.c_[gains], rows=800, dt=1, inputs=np.full(800, 50), start=[0, 0])
    log = log.add([0, 20.9, 21.54, 0]).round(2).set_axis(["Time", "T1", "T2", "Q1"], axis=1)
    log.loc[log.index % 9 == 4, "Time"] += 0.01
    path, named = csv(pd.concat([log[:1].assign(Q1=0), log])), {"states": ["T1", "T2"]}
    with pytest.raises(InputError, match=r"cannot tell an offset from B.*`x_eq` and `u_eq`"):
        fit_log(path, **named, inputs=["Q1"])
    system = fit_log(path, **named, inputs=["Q1"], x_eq=[20.9, 21.54], u_eq=[0]).system
    assert -np.linalg.solve(system.A, system.B)[:, 0] == pytest.approx(gains, abs=0.005)


def test_a_step_test_from_zero_is_fitted_with_a_warning():
    model = fit_log(simulate(inputs=np.ones(80), start=[0, 0]))
    assert distance(model, A, B) < 1e-8
    assert kinds(model) == ["step_test"]


def test_a_step_test_that_shows_the_rest_before_it_needs_no_help():
    log = simulate(inputs=1.0 * (np.arange(80) > 5), start=[0, 0]).add([0, 25, 3, 40])
    assert distance(fit_log(log), A, B) < 1e-7


def test_noise_does_not_hide_the_offset_of_a_slow_step_test():
    A, B = np.array([[-1 / 150, 1 / 600], [1 / 500, -1 / 160]]), np.array([[5e-3], [5e-4]])
    log = simulate(A, B, rows=800, dt=1, inputs=50.0 * (np.arange(800) > 100), start=[0, 0])
    log[["x1", "x2"]] += [21, 22] + 0.02 * np.random.default_rng(0).standard_normal((800, 2))
    assert fit_log(log, u_eq=0).x_eq == pytest.approx([21, 22], abs=0.1)


def test_a_log_that_ends_at_rest_is_judged_where_it_moves():
    rng = np.random.default_rng(0)
    log = simulate(rows=1500, inputs=np.pad(rng.standard_normal(60).repeat(10), (0, 900)))
    log[["x1", "x2"]] += 0.002 * rng.standard_normal((1500, 2))
    assert kinds(fit_log(log)) == []


def test_a_poor_model_is_reported():
    assert "poor_log_fit" in kinds(fit_log(simulate(rows=400), rank=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x_eq": [1, 2, 3]}, "`x_eq` needs a finite number for each of x1, x2"),
        ({"u_eq": np.nan}, "`u_eq` needs"),
        ({"rank": 3}, "`rank`=3"),
        ({"states": []}, "`states` must be a list"),
        ({"states": ["x1"], "inputs": ["x1"]}, "name a column twice"),
        ({"source": simulate().to_numpy()}, "DataFrame or a mapping"),
        ({"source": simulate().drop(columns="t")}, "has no time.*`time`"),
        ({"source": simulate(rows=6).drop(2)}, "too few.*split at 1"),
    ],
)
def test_faulty_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_log(**{"source": simulate()} | options)
