"""pandas and the csv module must agree, wherever the chunks of a long log end."""

from pathlib import Path

import pandas as pd
import pytest

from robustenkf.errors import InputError
from robustenkf.readers import dialect, log_rows
from robustenkf.readers.log_rows import RowReader
from robustenkf.readers.snapshots import read_snapshots

ROWS = [f"{k},{k}.25,1,ok\n" for k in range(60)]
HEADER = "t,x1,u1,note\n"


@pytest.fixture(autouse=True)
def short_chunks(monkeypatch):
    monkeypatch.setattr(dialect, "_TOP_ROWS", 4)
    monkeypatch.setattr(log_rows, "_CHUNK", 24)
    monkeypatch.setattr(log_rows, "_BLOCK", 100)


def read(text):
    Path("log.csv").write_text(text, encoding="utf-8", newline="")
    data = read_snapshots(Path("log.csv"))
    pieces = [(x.tolist(), u.tolist()) for x, u in data.trajectories]
    return pieces, data.dt, list(map(str, data.warnings))


@pytest.mark.parametrize(
    "row",
    [
        "40,,1,ok",
        "40,inf,1,ok",
        "40,4\x000,1,ok",
        "40,40.25",
        "40,40.25,1",
        "40,40.25,1,ok,,7",
        "40,4.025D+01,True,ok",
        "\n \n40,nan,1,ok",
        "# 39,40.25,1,ok\n40,40.25,1,ok",
        '40,40.25,1,"' + "a long note\n" * 20 + '"\n41,x,1,ok',
        HEADER.strip(),
    ],
)
def test_a_flaw_deep_in_a_log_is_read_as_the_csv_module_alone_reads_it(row, monkeypatch):
    text = "".join([HEADER, *ROWS[:40], row + "\n", *ROWS[41:]])

    def give_up(*args, **options):
        raise pd.errors.ParserError

    with_pandas = read(text)
    monkeypatch.setattr(pd, "read_csv", give_up)
    assert with_pandas == read(text)


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace("\n", "\r\r\n"),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(".25", ".25D+00"),
        lambda text: text.replace("note", "trajectory"),
    ],
)
def test_pandas_reads_all_of_a_clean_log_but_its_top(change, monkeypatch):
    slow, convert = [], RowReader._convert_rows
    monkeypatch.setattr(
        RowReader, "_convert_rows", lambda self, rows: slow.extend(rows) or convert(self, rows)
    )
    [(x, _)], dt, _ = read(change(HEADER + "".join(ROWS)))
    assert (x, dt) == ([[k + 0.25] for k in range(60)], 1)
    assert len(slow) <= 3


@pytest.mark.parametrize("ending", ["", "\n", "\r\n", "\n\n\n"])
def test_pandas_gets_a_clean_log_at_once_and_its_rows_keep_their_numbers(ending, monkeypatch):
    sources, read_csv = [], pd.read_csv
    monkeypatch.setattr(pd, "read_csv", lambda s, **k: sources.append(s) or read_csv(s, **k))
    pieces, _, warnings = read(
        "# a title\n" + HEADER + "".join(ROWS[:40] + ROWS[43:])[:-1] + ending
    )
    assert [x for x, _ in pieces] == [[[k + 0.25] for k in r] for r in (range(40), range(43, 60))]
    assert "row 43" in warnings[-1]
    assert sources == [Path("log.csv")]


def test_the_decimal_mark_is_judged_on_the_whole_file():
    top = "t;x1;u1\n" + "".join(f"{k};7;1\n" for k in range(60))
    assert read(top + "60;1,500;1\n61;0,5;1\n")[0][0][0][-2:] == [[1.5], [0.5]]
    with pytest.raises(InputError, match=r"'1\.500' in row 62"):
        read(top + "60;1.500;1\n")
    with pytest.raises(InputError, match=r"'0,5' in row 63 and '0\.5' in row 2"):
        read(top.replace("7", "0.5", 1) + "60;1;1\n61;0,5;1\n")


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%y %I:%M:%S.%f %p", "%H:%M:%S.%f"])
def test_a_faulty_stamp_among_many_of_its_minute_is_a_hole(form):
    stamps = list(pd.date_range("2025-01-31 23:59:30", periods=240, freq="250ms").strftime(form))
    stamps[50] = stamps[50].replace(":42.", ":4x.")
    pieces, dt, warnings = read("t,x1,u1\n" + "".join(f"{t},1,1\n" for t in stamps))
    assert ([len(x) for x, _ in pieces], dt) == ([50, 189], 0.25)
    assert "row 52, column t" in warnings[-1]
