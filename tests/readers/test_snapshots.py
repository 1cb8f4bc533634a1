import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io

from robustenkf.errors import InputError
from robustenkf.readers.columns import assign_roles
from robustenkf.readers.request import Stated
from robustenkf.readers.snapshots import read_snapshots

CLEAN = "t,x1,x2,u1\n0,1.5,2,3\n0.5,4,5,6\n1,7,8.25,9\n"


def read(text, encoding="utf-8", **named):
    Path("log.csv").write_bytes(text.encode(encoding))
    return read_snapshots(Path("log.csv"), Stated(**named))


def timed(times, header="t"):
    return f"{header},x1,u1\n" + "".join(f"{t},{k},1\n" for k, t in enumerate(times))


def pieces(data):
    return [states[:, 0].tolist() for states, _ in data.trajectories]


PHRASES = {
    "guessed_columns": "states are taken to be",
    "epoch_unit": "since 1970",
    "unknown_unit": "has the unknown unit",
    "short_clock": "%H:%M for hours",
    "date_order": "have several readings",
    "serial_dates": "which count days",
    "counter": "like a counter",
    "gaps": "a gap or a jump",
    "holes": "a value is missing",
    "coarse_clock": "seems to tick",
    "jitter": "time steps vary by",
}


def kinds(data):
    """Each warning's key in PHRASES, or its whole text if it has none of them."""
    return [
        next((kind for kind, phrase in PHRASES.items() if phrase in warning), warning)
        for warning in data.warnings
    ]


def assert_is_clean(data):
    [(states, inputs)] = data.trajectories
    assert states.tolist() == [[1.5, 2], [4, 5], [7, 8.25]]
    assert (inputs.tolist(), data.dt) == ([[3], [6]], 0.5)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8"),
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-be"),
        (CLEAN.strip(), "utf-8"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        ("# " + CLEAN.replace(",", " "), "utf-8"),
        (CLEAN.replace(",", " ").replace("t x1", "t [s] x1 (m)"), "utf-8"),
        ("Prüfstand 3, Dienstag\n\n" + CLEAN, "cp1252"),
        (CLEAN.replace("\n", "\n,,,\n\n"), "utf-8"),
        (CLEAN.replace("\n0.5", "\n# valve opened, by hand\n0.5"), "utf-8"),
        (CLEAN.upper(), "utf-8"),
        ("# t [s], x [m], u [V]\n" + CLEAN, "utf-8"),
        ("Log of time t and state x with input u\n" + CLEAN, "utf-8"),
        (CLEAN.replace("t,x1,x2,u1", "# t x1 x2 u1"), "utf-8"),
        (CLEAN.replace("u1\n", "u1\n# t in s, x in m, u in N\n"), "utf-8"),
        ("gain,3\n" * 120 + CLEAN, "utf-8"),
        ("X_Dimension,Time,Time,Time\n" + CLEAN.replace("t,", "X_Value,"), "utf-8"),
        ('t,"x2, m/s","x1, m",u1\n0,2,1.5,3\n0.5,5,4,6\n1,8.25,7,9\n', "utf-8"),
        (CLEAN.replace("u1\n", "u1\ns,m,m/s,N\n"), "utf-8"),
        (CLEAN.replace(",9", ","), "utf-8"),
        (CLEAN.replace("t,", ","), "utf-8"),
        ("u1,x2,x1,Time (s)\n9,8.25,7,1\n3,2,1.5,0\n6,5,4,0.5\n", "utf-8"),
    ],
)
def test_csv_as_people_save_it(text, encoding):
    assert_is_clean(data := read(text, encoding))
    assert not data.warnings


@pytest.mark.parametrize("name", ["log.npz", "log.mat"])
@pytest.mark.parametrize(
    "others",
    [
        {"t": [0, 0.5, 1], "u": [3, 6, 9]},
        {"tout": [0, 0.5, 1], "U": [[3, 6]], "x0": 1, "u_max": 9},
        {"dt": 0.5, "u": [3, 6, 9]},
    ],
)
def test_arrays_as_people_save_them(name, others):
    arrays = {"X": [[1.5, 4, 7], [2, 5, 8.25]]} | others
    np.savez("log.npz", **arrays)
    scipy.io.savemat("log.mat", arrays)
    assert_is_clean(read_snapshots(Path(name)))


def test_a_log_is_found_inside_a_struct():
    fields = {"tout": [0, 0.5, 1], "xout": [[1.5, 2], [4, 5], [7, 8.25]], "force": [3, 6, 9]}
    scipy.io.savemat("log.mat", {"out": fields, "gain": 2})
    assert_is_clean(data := read_snapshots(Path("log.mat"), Stated(inputs=["force"])))
    assert data.columns["left_out"] == ["gain"]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("t x2[m/s] x1[m] u1", "t; x1[m] x2[m/s]; u1"),
        ("t x[10] x[9] u(1)", "t; x[9] x[10]; u(1)"),
        ("t x2_mps x1_m u1_V", "t; x1_m x2_mps; u1_V"),
        ("t x1 x2 x_air x1_raw xref u1 u_dc uptime utc", "t; x1 x2; u1"),
        ("time x_vel x_pos x_ref u_force user", "time; x_vel x_pos; u_force"),
        ("t x xdot xenon u ua", "t; x xdot; u"),
        ("time time_ms x_est u_set", "time; x_est; u_set"),
        ("timestamp T x1 u1", "timestamp; x1; u1"),
        ("t x x_vel x_air u u_sat U_batt", "t; x x_vel; u"),
        ("Zeit[s] T x1 u1", "Zeit[s]; x1; u1"),
        ("T x1 u1 latency(ms)", "T; x1; u1"),
        ("sim.t sim.d sim.x sim.u", "sim.t; sim.x; sim.u"),
        ("t x_{1} x_{2} u_{1}", "t; x_{1} x_{2}; u_{1}"),
        ("Date Time x1 u1", "Time; x1; u1"),
        ("t timestamp xa xb uv", "t; xa xb; uv"),
    ],
)
def test_only_safe_guesses_are_made(header, expected):
    roles = assign_roles(header.split(), Stated(), "log")
    assert f"{roles.time}; {' '.join(roles.states)}; {' '.join(roles.inputs)}" == expected


def signal(values):
    """Simulink's Structure With Time."""
    return {"time": [0, 0.5, 1], "signals": {"values": values, "dimensions": 2}, "blockName": "m"}


X, U = np.array([[1.5, 2], [4, 5], [7, 8.25]]), np.array([3, 6, 9])


@pytest.mark.parametrize(
    ("variables", "named"),
    [
        ({"x": signal(X), "u": signal(U)}, {}),
        ({"x": signal(X), "u": signal(U), "tout": [0, 0.5, 1]}, {"states": ["x"]}),
        ({"x": X, "u": U, "tout": [0, 0.5, 1], "t": 30}, {}),
        ({"x": X, "u": U, "Ts": 0.5, "T": 30}, {}),
        ({"x": X, "u": U, "Ts": 0.5, "dt": 0.001}, {"time": "Ts"}),
        ({"x": X, "u": U, "Ts": 0.5, "x1": X[:, 0], "x2": X[:, 1], "x_lin": X + 1}, {}),
        ({"x": X, "u": U, "h": 0.5}, {"time": "h"}),
        ({"x": X, "u": U, "ms": [0, 500, 1000]}, {"time": "ms"}),
        (
            {"Ts": 0.5, "scope": np.array([(X,), (U,)], [("values", object)])},
            {"states": ["scope.1.values"], "inputs": ["scope.2.values"]},
        ),
    ],
)
def test_a_log_is_found_in_a_workspace(variables, named):
    scipy.io.savemat("log.mat", variables)
    assert_is_clean(read_snapshots(Path("log.mat"), Stated(**named)))


def test_two_steps_that_differ_are_refused():
    with pytest.raises(InputError, match=r"dt, Ts differ.*`time`"):
        read_snapshots({"dt": 0.001, "Ts": 0.5, "x": X, "u": U})


def test_a_frame_may_keep_its_row_of_units():
    frame = pd.read_csv(io.StringIO("t,x1,u1\nms,m,V\n1000,0,1\n1500,1,1\n2000,2,1\n"))
    assert (pieces(data := read_snapshots(frame)), data.dt) == ([[0, 1, 2]], 0.5)


def test_a_switch_is_an_input():
    data = read("t,x1,u1\n0,1,True\n1,2,FALSE\n2,3,True\n")
    assert data.trajectories[0].inputs.tolist() == [[1], [0]]


def test_a_loose_guess_is_reported():
    assert kinds(read(CLEAN.replace("x1,x2", "xa,xb"))) == ["guessed_columns"]


def test_columns_can_be_named():
    text = CLEAN.replace("t,x1,x2,u1", "Zeit [s],T (°C),level,Pump")
    data = read(text, time="Zeit", states=["level", "T"], inputs=["pump"])
    assert data.trajectories[0].states[0].tolist() == [2, 1.5]
    assert (data.state_names, data.input_names) == (("level", "T (°C)"), ("Pump",))
    with pytest.raises(InputError, match=r"no column flow: it holds Zeit \[s\], T .*`inputs`"):
        read(text, time="Zeit", states=["level"], inputs=["flow"])


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time_s", [0, 0.5, 1]),
        ("Time (ms)", [0, 500, 1000]),
        ("time_ms", [0, 500, 1000]),
        ("millis", [0, 500, 1000]),
        ("t/µs", [0, 5e5, 1e6]),
        ("t [min]", [0, 1 / 120, 1 / 60]),
        ("timestamp", [1.7e9, 1.7e9 + 0.5, 1.7e9 + 1]),
        ("time", ["2025-01-31 23:59:59.5", "2025-02-01 00:00:00", "2025-02-01 00:00:00.5"]),
        ("time", [f"2025-03-30T{t}" for t in ("01:59:59.5+01", "03:00:00+02", "01:00:00.5Z")]),
        ("time", ["01/02/2025 23:59:59.5", "02/02/2025 00:00:00.0", "02/02/2025 00:00:00.5"]),
        ("time", ["01/02/2025 23:59:59.5", "01/03/2025 00:00:00.0", "01/03/2025 00:00:00.5"]),
        ("time", ["9:59:59.5", "10:00:00", "10:00:00.5"]),
        ("time", ["23:59:59.5", "00:00:00", "00:00:00.5"]),
        ("time", ["11:59:59.5 AM", "12:00:00.0 PM", "12:00:00.5 PM"]),
        ("time", ["59:59.5", "00:00.0", "00:00.5"]),
        ("time", ["31/01/25 23:59:59.5", "01/02/25 00:00:00.0", "01/02/25 00:00:00.5"]),
        ("time", [f"1/2/2025 {t}" for t in ("12:59:59.5 AM", "1:00:00 AM", "1:00:00.5 AM")]),
        ("time", [f"2025-01-02 {t}" for t in ("11:59:59.5 am", "12:00:00 pm", "12:00:00.5 pm")]),
        ("time", [f"01/02/25 03:00:0{t}PM" for t in ("0.0", "0.5", "1.0")]),
        ("time", [f"2025-03-14 12:00:0{t} UTC" for t in ("0.0", "0.5", "1.0")]),
        ("time", [f"12:00:0{t} GMT" for t in ("0.0", "0.5", "1.0")]),
        ("time", ["31-Mar-25 23:59:59.5", "01-APR-25 00:00:00", "01-Apr-25 00:00:00.5"]),
        ("time", ["25-03-31 23:59:59.5", "25-04-01 00:00:00.0", "25-04-01 00:00:00.5"]),
        ("time", ["0.0D+00", "5.0D-01", "1.0d+00"]),
        ("%time", [0, 0.5, 1]),
        ("time", ["0 ms", "500 ms", "1000 ms"]),
        ("Time..ms.", [0, 500, 1000]),
        ("Time {ms}", [0, 500, 1000]),
    ],
)
def test_time_as_people_log_it(header, times):
    data = read(timed(times, header))
    assert (pieces(data), data.dt, data.warnings) == ([[0, 1, 2]], 0.5, [])


def test_the_unit_of_time_may_stand_below_the_header():
    assert read(CLEAN.replace("u1\n", "u1\n[ms],m,1,N\n")).dt == 0.0005


@pytest.mark.parametrize(
    ("header", "times", "dt", "kind"),
    [
        ("timestamp", 1.7e12 + 500 * np.arange(3), 0.5, "epoch_unit"),
        ("t (ticks)", range(3), 1, "unknown_unit"),
        ("time", ["23:55", "00:00", "00:05"], 300, "short_clock"),
        ("time", ["59:58", "59:59", "00:00"], 1, "short_clock"),
        ("time", ["01/02/2025", "02/02/2025", "03/02/2025"], 86400, "date_order"),
        ("time", 45000 + np.arange(3) / 86400, 1 / 86400, "serial_dates"),
    ],
)
def test_an_uncertain_unit_of_time_is_reported(header, times, dt, kind):
    data = read(timed(times, header))
    assert (data.dt, kinds(data)) == (pytest.approx(dt), [kind])


@pytest.mark.parametrize(
    ("header", "times", "dt"),
    [
        ("time", ["11:55 PM", "12:00 AM", "12:05 AM"], 300),
        ("Time (hh:mm)", ["08:00", "08:01", "08:02"], 60),
        ("Time (mm:ss)", ["08:00", "08:01", "08:02"], 1),
        ("date", ["14-Mar-25", "15-Mar-25", "16-Mar-25"], 86400),
        (
            "Time",
            pd.date_range("2024-01-02", periods=300, freq="5min").strftime("%m/%d/%Y %r"),
            300,
        ),
    ],
)
def test_slow_clocks_with_one_reading(header, times, dt):
    data = read(timed(times, header))
    assert (pieces(data), data.dt, data.warnings) == ([list(range(len(times)))], dt, [])


@pytest.mark.parametrize(
    ("start", "step", "is_counter"),
    [
        (84_213_456, 20_000, True),
        (2_084_213_456, 20_000, True),
        (84_213_456_000, 30_000_000, True),
        (84_213, 2, True),
        (312, 20, True),
        (1_500_000_123, 500, True),
        (0, 20, False),
        (0, 1000, True),
        (0, 1, False),
        (0, 5, False),
        (0, 60, False),
        (7200, 3600, False),
        (84_213.25, 0.5, False),
        (1_700_000_007, 10, False),
        (1_700_000_007, 3600, False),
    ],
)
def test_a_counter_is_told_from_seconds(start, step, is_counter):
    data = read(timed(start + step * np.arange(5)))
    assert (data.dt, kinds(data)) == (step, ["counter"] * is_counter)
    assert all("`time_unit`" in str(warning) for warning in data.warnings)


@pytest.mark.parametrize("kind", [np.uint8, np.int8, np.uint16])
def test_a_log_of_small_integers_does_not_overflow(kind):
    x = kind([[120, 0], [0, 127], [100, 3]])
    scipy.io.savemat("log.mat", {"t_s": kind([120, 60, 0]), "x": x, "u": x[:, 0] > 0})
    [(states, inputs)] = (data := read_snapshots(Path("log.mat"))).trajectories
    assert (data.dt, (3 * states[::-1]).tolist()) == (60, (3.0 * x).tolist())
    assert (-inputs).tolist() == [[-1], [0]]
    data = read_snapshots({"Ts": kind(100), "x": np.arange(9, dtype=kind), "u": np.ones(9, kind)})
    assert (pieces(data), data.dt, data.warnings) == ([list(range(9))], 100, [])


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ([0, 1, 2, 4, 5], [[0, 1, 2], [3, 4]]),
        ([0, 1, 2, 2, 3], [[0, 1, 2], [3, 4]]),
        ([0, 1, 1, 3, 4], [[0, 1], [3, 4]]),
        ([0, 1, 2, 0, 1, 2, 3], [[0, 1, 2], [3, 4, 5, 6]]),
        ([0, 1, 2, 3, 0, 5, 6, 7], [[0, 1, 2, 3], [5, 6, 7]]),
        ([0, 1, 2, 0.5, 1.5, 2.5], [[0, 1, 2], [3, 4, 5]]),
    ],
)
def test_a_log_is_split_where_its_clock_jumps(times, expected):
    data = read(timed(times))
    assert (pieces(data), data.dt, kinds(data)) == (expected, 1, ["gaps"])


@pytest.mark.parametrize(
    ("row", "fault", "first"),
    [
        ("2,,1", "row 4, column x1, is empty", [0, 1]),
        ("2,#N/A,1", "row 4, column x1, holds '#N/A'", [0, 1]),
        ("2,2,NaN", "row 4, column u1, holds 'NaN'", [0, 1, 2]),
        ("2,2", "row 4, has 2 cells", [0, 1]),
        ("2,2,1,7", "row 4, has 4 cells", [0, 1]),
    ],
)
def test_a_log_is_split_at_a_faulty_row(row, fault, first):
    data = read(timed(range(5)).replace("2,2,1", row))
    assert pieces(data) == [first, [3, 4]]
    assert fault in str(data.warnings[-1])
    assert (data.columns["rows_lost"], data.columns["pieces"]) == (3 - len(first), 2)


def test_a_number_that_is_cut_short_is_not_used():
    text = "t,u1,x1\n" + "".join(f"{k},1,{k}.125\n" for k in range(20))
    assert pieces(read(text[:-1]))[0][-1] == 19.125
    data = read(text[:-3])
    assert (pieces(data)[0][-1], kinds(data)) == (18.125, ["holes"])


def test_a_mistyped_label_is_mentioned():
    rows = (f"{'rnu' if k == 2 else 'run'},{k},{k},1\n" for k in range(5))
    data = read("trajectory,t,x1,u1\n" + "".join(rows))
    assert pieces(data) == [[0, 1], [3, 4]]
    assert "only one row, and are left out: rnu" in str(data.warnings[-1])


@pytest.mark.parametrize(("rate", "tick"), [(30, 0.01), (60, 0.01), (20, 1 / 64)])
def test_a_coarse_clock_does_not_make_the_steps_uneven(rate, tick):
    data = read(timed(tick * np.floor(np.arange(300) / rate / tick)))
    assert (len(pieces(data)), kinds(data)) == (1, ["coarse_clock"])
    assert data.dt == pytest.approx(1 / rate, rel=3e-3)


@pytest.mark.parametrize("rate", [48, 67, 70, 72, 75, 80, 85, 90])
@pytest.mark.parametrize("rounding", [np.round, np.floor])
def test_times_rounded_to_nearly_a_step_give_the_rate(rate, rounding):
    data = read(timed(rounding(100 * np.arange(600) / rate) / 100))
    assert (len(pieces(data)), kinds(data)) == (1, ["coarse_clock"])
    assert data.dt == pytest.approx(1 / rate, rel=2e-3)


@pytest.mark.parametrize("seed", range(5))
def test_rows_dropped_at_random_are_no_slower_rate(seed):
    kept = np.flatnonzero(np.random.default_rng(seed).random(100) > 0.2)
    data = read(timed(kept / 100))
    assert (data.dt, kinds(data)) == (0.01, ["gaps"])


def test_a_mark_for_a_failed_reading_is_named():
    rows = [f"{k},{-999 if k in (40, 41) else np.sin(k / 5)},1\n" for k in range(100)]
    [warning] = read("t,x1,u1\n" + "".join(rows)).warnings
    assert str(warning).startswith("In row 42, x1 is -999") and "(2 in all)" in str(warning)


def test_a_round_step_is_kept_through_the_jitter_of_a_clock():
    jitter = np.random.default_rng(0).uniform(-0.02, 0.02, 500)
    assert read(timed(np.arange(500) + jitter)).dt == 1
    assert read(timed(1.002 * np.arange(500) + jitter)).dt == pytest.approx(1.002, rel=1e-4)


def test_rounded_times_are_even_and_rough_ones_are_reported():
    data = read(timed(np.round(np.arange(100) / 60, 3)))
    assert (data.dt, data.warnings) == (pytest.approx(1 / 60, rel=1e-3), [])
    assert kinds(read(timed(np.cumsum([1, 1.15] * 20)))) == ["jitter"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (timed(np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 50))), "uneven time steps"),
        (timed(np.cumsum(np.random.default_rng(0).choice([3, 4], 200))), "uneven time steps"),
        (timed(range(30)).replace("\n5,5,1", '\n5,5,1,"open'), "row 7, opens a quote"),
        (timed(np.arange(20) // 2), "same time .* trajectory"),
        (timed(["08h00", "08h01", "08h02"]), "starts with '08h00'.*`time_format`"),
        (timed([0, 0, 0]), "2 rows have the same time as another"),
        (timed(["noon", "later"]), "starts with 'noon'"),
        (timed(range(5), header=""), "has no time"),
        (CLEAN.replace("u1", "force"), "has no inputs.*holds t, x1, x2, force.*`inputs`"),
        (CLEAN.replace("x1,x2,u1", "T1,T2,Q1"), "holds t, T1, T2, Q1.*`states` and `inputs`"),
        (CLEAN.replace("x2", "x1"), "same column twice"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5"), "one decimal mark"),
        (timed(range(5)).replace(",1\n", ",1 V\n"), "column u1, holds '1 V'"),
        (CLEAN[:11], "no trajectory with two rows"),
        (CLEAN[:21], "no trajectory with two rows"),
        ("", "no header row"),
    ],
)
def test_a_faulty_log_names_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_arrays_whose_lengths_disagree_are_refused():
    np.savez("log.npz", t=np.arange(5), x=np.ones((4, 2)), u=np.ones(5))
    with pytest.raises(InputError, match=r"t has 5 entries and x has shape \(4, 2\)"):
        read_snapshots(Path("log.npz"))
