"""What a user states about a log, and the layouts that need it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.signal

import robustenkf as rk
from robustenkf.errors import InputError
from robustenkf.readers.request import Stated
from robustenkf.readers.snapshots import read_snapshots

pytestmark = pytest.mark.filterwarnings(
    "error::robustenkf.RobustEnKFWarning",
    "ignore:Ignored columns of the log. (Comment|X, Start|Start)",
)
K0 = [0.23607, 0.78155]  # SciPy's gain for the oscillator below, with Q = R = I
U = np.random.default_rng(0).uniform(-1, 1, 20).repeat(5)
T = 0.02 * np.arange(len(U))
OSCILLATOR = [[0, 1], [-4, -0.8]], [[0], [2]], np.eye(2), [[0], [0]]
LOG = np.column_stack([T, scipy.signal.lsim(OSCILLATOR, U, T, interp=False)[2], U])
NUMBERS = {"states": [1, 2], "inputs": [3]}


def saved(row, top=""):
    """`row` is the format of a row, with the fields k, us, t, x, v and u."""
    rows = (
        row.format(k=k, us=84_213_456 + 20_000 * k, t=round(t, 2), x=x, v=v, u=u)
        for k, (t, x, v, u) in enumerate(LOG.tolist())
    )
    Path("log.csv").write_text(top + "\n".join(rows) + "\n")
    return Path("log.csv")


def assert_is_the_oscillator(source, **stated):
    controller = rk.learn(rk.Plant.from_log(source, **stated))
    assert (controller.K[0], controller.dt) == (pytest.approx(K0, abs=1e-5), 0.02)


def read(source, **stated):
    if isinstance(source, str):
        Path("log.csv").write_text(source, encoding="utf-8")
        source = Path("log.csv")
    return read_snapshots(source, Stated.checked(**stated))


def timed(times, header="t"):
    return f"{header};x1;u1\n" + "".join(f"{t};{k};1\n" for k, t in enumerate(times))


def pieces(data):
    return [states[:, 0].tolist() for states, _ in data.trajectories]


def test_microseconds_since_boot():
    path = saved("{us},{x},{v},{u}", "timestamp,x1,x2,u1\n")
    with pytest.warns(rk.RobustEnKFWarning, match="`time_unit`"):
        rk.Plant.from_log(path)
    assert_is_the_oscillator(path, time_unit="us")
    assert_is_the_oscillator(path, sample_time=0.02)


def test_a_scope_that_counts_its_samples():
    top = "X,CH1,CH2,CH3,Start,Increment,\nSequence,Volt,Volt,Volt,-6.0e+00,2.0e-02\n"
    path, named = saved("{k},{x},{v},{u},", top), {"states": ["CH1", "CH2"], "inputs": ["CH3"]}
    for stated in ({}, named):
        with pytest.raises(InputError, match="`sample_time`"):
            rk.Plant.from_log(path, **stated)
    with pytest.warns(rk.RobustEnKFWarning, match="'Sequence'.*`sample_time`"):
        rk.Plant.from_log(path, time="X", **named)
    assert_is_the_oscillator(path, sample_time=0.02, **named)
    assert_is_the_oscillator(path, sample_time=0.02, **NUMBERS)


@pytest.mark.parametrize(
    ("header", "row", "numbers"),
    [
        ("X_Value;pos;vel;drive", "{t};{x};{v};{u}", NUMBERS),
        ("X_Value;pos;vel;drive", ";{x};{v};{u}", NUMBERS),
        (
            "X_Value;pos;X_Value;vel;X_Value;drive",
            "{t};{x};{t};{v};{t};{u}",
            {"states": [1, 3], "inputs": [5]},
        ),
    ],
)
def test_labviews_three_layouts(header, row, numbers):
    top = (
        "LabVIEW Measurement;\nTime;10:00:00.5\n***End_of_Header***;\n;\nSamples;100;100;100;\n"
        "X_Dimension;Time;Time;Time;\nX0;0.0E+0;0.0E+0;0.0E+0;\nDelta_X;0.020;0.020;0.020;\n"
        f"***End_of_Header***;;;;\n{header};Comment\n"
    )
    path = saved(row.replace(";", "\t"), top.replace(";", "\t"))
    assert_is_the_oscillator(path, states=["pos", "vel"], inputs=["drive"])
    assert_is_the_oscillator(path, **numbers)


@pytest.mark.parametrize(
    ("row", "top"),
    [
        ("{t},{x},{v},{u}", ""),
        ("   {t:.7e}\t  {x:.9e}\t  {v:.9e}\t  {u:.9e}\t", ""),
        ("{t} {x} {v} {u}", "A spring, run 3\n"),
        ("{t},{x},{v},{u}", "s,V,V,V\n"),
        ("{t},{x},{v},{u}", "0,1,2,3\n"),
        ("{t},{x},{v},{u}", "t,1,2,3\n"),
    ],
)
def test_columns_by_number(row, top):
    data = read(saved(row, top), time="t" if top[:1] == "t" else 0, **NUMBERS)
    [(states, inputs)] = data.trajectories
    assert states == pytest.approx(LOG[:, 1:3]) and inputs == pytest.approx(LOG[:-1, 3:])
    assert (data.dt, data.warnings) == (0.02, [])


def test_a_file_with_neither_header_nor_times():
    path = saved("{u}\t{x}\t{v}")
    with pytest.raises(InputError, match=r"no header.*`states` and `inputs`.*`sample_time`"):
        rk.Plant.from_log(path)
    assert_is_the_oscillator(path, inputs=[0], states=[1, 2], sample_time=0.02)


def test_a_first_row_is_no_header_for_holding_the_numbers():
    data = read("0,2,1\n1,3,1\n2,4,1\n", time=0, states=[1], inputs=[2])
    assert pieces(data) == [[2, 3, 4]]


def test_numbers_that_are_all_names_stay_names():
    assert pieces(read("t,2,1\n0,5,1\n1,6,1\n", states=[2], inputs=[1])) == [[5, 6]]
    assert pieces(read("t,a.2,a.1\n0,1,5\n1,1,6\n", states=[2], inputs=[1])) == [[5, 6]]


@pytest.mark.parametrize("matrix", [LOG, LOG.T])
def test_one_bare_matrix(matrix):
    scipy.io.savemat("log.mat", {"data": matrix})
    with pytest.raises(InputError, match="`states` and `inputs`, by name or by number"):
        rk.Plant.from_log("log.mat")
    assert_is_the_oscillator("log.mat", time=0, **NUMBERS)
    assert_is_the_oscillator(matrix, time=0, **NUMBERS)


def test_numbers_in_memory_leave_out_the_index_and_other_variables():
    frame = pd.DataFrame(LOG[:, 1:], index=T, columns=["a", "b", "c"])
    assert_is_the_oscillator(frame, states=[0, 1], inputs=[2])
    assert_is_the_oscillator({"t": T, "data": LOG[:, 1:]}, states=[0, 1], inputs=[2])
    assert_is_the_oscillator({"x": LOG[:, 1:3], "u": U}, sample_time=0.02)


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (np.arange(20) // 10, [range(20)]),
        (np.cumsum(np.random.default_rng(0).uniform(0.1, 2, 20)), [range(20)]),
        (["soon"] * 20, [range(20)]),
        (np.round(np.arange(60) / 80, 2), [range(60)]),
        ([*range(10), *range(15, 25)], [range(10), range(10, 20)]),
        ([*range(10), *range(10)], [range(10), range(10, 20)]),
        (range(20, 0, -1), [range(19, -1, -1)]),
    ],
)
def test_beside_a_sample_time_only_a_sound_clock_orders_and_splits_the_rows(times, expected):
    data = read(timed(times), sample_time=0.1)
    assert (pieces(data), data.dt) == (list(map(list, expected)), 0.1)
    assert ["a gap or a jump" in warning for warning in data.warnings] == [True] * (
        len(expected) - 1
    )


def test_a_sample_time_keeps_trajectories_apart():
    rows = "".join(f"{'ab'[k % 2]},{k},1\n" for k in range(6))
    assert pieces(read("trajectory,x1,u1\n" + rows, sample_time=1)) == [[0, 2, 4], [1, 3, 5]]


def test_a_sample_time_that_contradicts_the_clock_is_used_with_a_warning():
    data = read(timed([0, 20, 40]), time_unit="ms", sample_time=20)
    assert data.dt == 20 and "steps by 0.02 s" in str(data.warnings[0])


@pytest.mark.parametrize(
    ("header", "times", "stated", "dt"),
    [
        ("t [s]", [0, 20, 40], {"time_unit": "ms"}, 0.02),
        ("t", [0, 20, 40], {"time_unit": "s"}, 20),
        ("t", 2 * 10**12 + 10**6 * np.arange(3), {"time_unit": "ns"}, 0.001),
        ("t", ["08:00", "08:01", "08:02"], {"time_format": "%M:%S"}, 1),
        ("t", ["23:59", "00:00", "00:01"], {"time_format": "%H:%M"}, 60),
        ("t", ["095959", "100000", "100001"], {"time_format": "%H%M%S"}, 1),
        ("t", ["01/02/25", "01/03/25", "01/04/25"], {"time_format": "%y/%m/%d"}, 29.5 * 86400),
        ("t", ["8h00 0,0", "8h00 0,5", "8h00 1"], {"time_format": "%Hh%M %S,%f"}, 0.5),
        ("%time", [0, 1, 2], {"time": "%time"}, 1),
    ],
)
def test_a_stated_clock_is_not_guessed(header, times, stated, dt):
    data = read(timed(times, header), **stated)
    assert (pieces(data), data.dt) == ([[0, 1, 2]], pytest.approx(dt))
    assert all("time steps vary by" in warning for warning in data.warnings)


def test_a_time_format_applies_to_numbers_in_memory():
    log = {"t": [5959.0, 10000, 10001], "x": [0, 1, 2], "u": [1, 1, 1]}
    assert (pieces(data := read(log, time_format="%H%M%S")), data.dt) == ([[0, 1, 2]], 1)


@pytest.mark.parametrize(
    ("text", "decimal", "other"),
    [
        ('t,x1,u1\n0,"1,500",5\n1,998,5\n2,"-2,250",5\n', ".", ","),
        ("t\tx1\tu1\n0\t1,500\t5\n1\t998\t5\n2\t-2,250\t5\n", ".", ","),
        ("t;x1;u1\n0;1.500;5\n1;998;5\n2;-2.250;5\n", ",", "."),
    ],
)
def test_a_number_with_two_readings_needs_its_decimal_mark(text, decimal, other):
    with pytest.raises(InputError, match=r"in row 2, which is \S+ with `decimal") as refusal:
        read(text)
    assert " 1500 with" in str(refusal.value) and " 1.5 with" in str(refusal.value)
    assert pieces(read(text, decimal=decimal)) == [[1500, 998, -2250]]
    assert pieces(read(text, decimal=other)) == [[1.5, 998, -2.25]]


def test_text_in_memory_has_two_readings_too():
    frame = pd.DataFrame({"t": ["1,000", "2,000"], "x": ["1,500", 7], "u": 1})
    with pytest.raises(InputError, match="`decimal"):
        read(frame)
    assert (pieces(data := read(frame, decimal=".")), data.dt) == ([[1500, 7]], 1000)


@pytest.mark.parametrize(
    ("cells", "decimal", "expected"),
    [
        (("1,500", "0,250"), None, [1.5, 0.25]),
        (("1.500", "2.25"), None, [1.5, 2.25]),
        (("1,500.25", "2.5"), None, [1500.25, 2.5]),
        (("1.500,25", "1\u202f500,5"), None, [1500.25, 1500.5]),
        (("1,500", "2.5"), ".", [1500, 2.5]),
        (("1 500", "1'500'000"), ",", [1500, 1.5e6]),
    ],
)
def test_numbers_with_one_reading(cells, decimal, expected):
    text = "t;x1;u1\n0;{};1\n1;{};1\n".format(*cells)
    assert pieces(read(text, decimal=decimal)) == [expected]


def test_thousands_give_the_gain_of_plain_numbers():
    def gain(form, **stated):
        rows = (f'{k},"{1500 + 1e3 * x:{form}}",{u:.0f}\n' for k, (x, u) in enumerate(log))
        Path("log.csv").write_text("t,x1,u1\n" + "".join(rows))
        return rk.learn(rk.Plant.from_log("log.csv", x_eq=1500, u_eq=0, **stated), sampled=True).K

    u = np.round(9 * U)
    log = np.column_stack([scipy.signal.lfilter([0, 0.02], [1, -0.8], u), u])
    assert gain(",.0f", decimal=".") == gain(".0f") > 0


@pytest.mark.parametrize(
    ("source", "stated", "message"),
    [
        (timed([0, 1, 2]), {"decimal": ";"}, "`decimal` is ';'"),
        (timed([0, 1, 2]), {"time_unit": "weeks"}, "`time_unit` is 'weeks'.*ns, us"),
        (timed([0, 1, 2]), {"sample_time": 0}, "`sample_time` is 0"),
        (timed([0, 1, 2]), {"time_format": "hh:mm"}, "`time_format` is 'hh:mm'"),
        (timed([0, 1, 2]), {"time_format": "%Q"}, "`time_format` is no format"),
        (timed([0, 1, 2]), {"time_format": "%H:%M"}, "does not match `time_format`"),
        (timed([0, 1, 2]), {"states": [3]}, "no column 3.*from 0 to 2"),
        (timed([0, 1, 2]), {"states": [-1]}, "no column -1"),
        (timed([0, 1, 2]), {"time": 0, "states": [0]}, "name a column twice"),
        (timed([0.5, 1.5]), {"decimal": ","}, "'0.5', which is no number with `decimal"),
        (timed(["1,500", 2.5]), {}, "1500 with `decimal"),
        (timed(["1,500,000", 2]), {}, "thousands separators, state .*`decimal"),
        (timed(["", "", ""]), {}, "has no time.*`sample_time`"),
        (timed(["8:00:00", "8:00:01"]), {"time_unit": "ms"}, "no `time_unit`"),
        (timed(np.arange(20) // 2), {}, "same time.*`sample_time`"),
        (timed(np.arange(20) ** 1.5), {}, "uneven.*`sample_time`"),
        ("x1,u1\n0,1\n1,1\n", {"sample_time": 20, "time_unit": "ms"}, "is in seconds"),
        ({"a": LOG, "b": LOG}, NUMBERS, "exactly one matrix.*by name"),
    ],
)
def test_a_refusal_names_the_argument(source, stated, message):
    with pytest.raises(InputError, match=message):
        read(source, **stated)


def test_code_has_no_decimal_mark():
    with pytest.raises(InputError, match="`decimal` is for files of matrices"):
        rk.Plant.load("plant.py", decimal=",")


@pytest.mark.parametrize("header", ['# "t", "x1", "u1"', '%"t","x1","u1"'])
def test_a_quoted_header_behind_a_comment_mark(header):
    rows = "".join(f"{k / 4},{0.5**k},{k % 3}\n" for k in range(20))
    Path("log.csv").write_text(f"{header}\n{rows}")
    assert read_snapshots(Path("log.csv")).dt == 0.25


@pytest.mark.parametrize(("step", "stated"), [(0.02, {}), (0.01, {"sample_time": 0.01})])
def test_rows_that_are_dropped_regularly_leave_gaps(step, stated):
    u = np.random.default_rng(0).standard_normal(400)
    log = pd.DataFrame({"t": step * np.arange(400), "u": u})
    log["x"] = scipy.signal.lfilter([0, 0.1], [1, -0.9], u)
    with pytest.warns(rk.RobustEnKFWarning, match="The log is split"):
        controller = rk.learn(rk.Plant.from_log(log[log.index % 5 != 4], **stated))
    assert controller.dt == step
    assert controller.K == pytest.approx(2**0.5 - 1, rel=1e-6)


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_row_with_a_decimal_comma_is_no_header(delimiter):
    Path("A.csv").write_text("1;0,1\n-0,4;0,9\n".replace(";", delimiter))
    Path("B.csv").write_text("1;0,01\n0,5;-1\n".replace(";", delimiter))
    K = rk.learn(rk.Plant.linear([[1, 0.1], [-0.4, 0.9]], [[1, 0.01], [0.5, -1]])).K
    assert rk.learn(rk.Plant.load(".")).K == pytest.approx(K)
