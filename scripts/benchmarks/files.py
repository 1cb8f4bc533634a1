"""Reading a log and fitting DMDc to it at two lengths, and reading a long one beside pandas."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import medians, peak_megabytes, print_table
from robustenkf.builders.logs import fit_log
from robustenkf.identification.excitation import excite
from robustenkf.readers.snapshots import read_snapshots
from robustenkf.systems.linear import LinearSystem

_STATES, _INPUTS, _DT = 10, 2, 0.01
_LONG = 2_000_000  # rows


def _write_log(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((_STATES, _STATES)) - 4 * np.eye(_STATES)
    step = LinearSystem(A, rng.standard_normal((_STATES, _INPUTS))).held(_DT)
    [(x, u)] = excite(
        step, np.ones((1, _STATES)), _INPUTS, steps=rows, amplitude=1, hold=5, rng=rng
    )
    names = ["t", *(f"x{i}" for i in range(_STATES)), *(f"u{i}" for i in range(_INPUTS))]
    table = np.column_stack([_DT * np.arange(rows), x[:-1], u])
    np.savetxt(path, table, delimiter=",", header=",".join(names))


def logs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        tasks = {}
        for rows in (20_000, 200_000):
            _write_log(path := Path(folder, f"{rows}.csv"), rows)
            tasks[f"{rows:,}"] = partial(fit_log, path)
        times = medians(tasks, repeats=3)
        table = [(n, f"{times[n]:.2f}", f"{peak_megabytes(task):.0f}") for n, task in tasks.items()]
    print_table(
        (
            f"rows of a CSV log of {_STATES} states, read, fitted and checked",
            "seconds",
            "peak MB allocated",
        ),
        table,
    )
    print()
    _beside_pandas()


def _beside_pandas() -> None:
    """All that comes before the fit, against pandas.read_csv, which leaves dates as text."""
    signals = np.random.default_rng(0).standard_normal((_LONG, 3)).round(6)
    log = pd.DataFrame(signals, columns=["x1", "x2", "u1"])
    seconds = np.arange(_LONG) / 100
    dates = np.datetime64("2025-03-14T22:00:00.000") + 10 * np.arange(_LONG)
    stamps = pd.Series(np.datetime_as_string(dates))
    day_first = stamps.str.replace(r"(\d+)-(\d+)-(\d+)T", r"\3/\2/\1 ", regex=True)
    kinds = {
        "seconds": (seconds, {}),
        "semicolons and decimal commas": (seconds, {"sep": ";", "decimal": ","}),
        "200 labelled trajectories": (np.arange(_LONG) % 10_000 / 100, {}),
        "ISO date stamps": (stamps, {}),
        "date stamps with the day first": (day_first, {}),
    }
    table = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for kind, (t, dialect) in kinds.items():
            labels = {"trajectory": np.arange(_LONG) // 10_000} if "labelled" in kind else {}
            pd.DataFrame({**labels, "t": t, **log}).to_csv(path, index=False, **dialect)
            ours, theirs = partial(read_snapshots, path), partial(pd.read_csv, path, **dialect)
            ours_s, theirs_s = medians({"ours": ours, "theirs": theirs}, repeats=9).values()
            table.append((kind, f"{ours_s:.2f}", f"{theirs_s:.2f}", f"{ours_s / theirs_s:.1f}"))
    print_table((f"a clean log of {_LONG:,} rows", "read, s", "pandas.read_csv, s", "ratio"), table)
