"""Reading a log and fitting DMDc to it, at two lengths."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import medians, peak_megabytes, print_table
from robustenkf.learning.excitation import excite
from robustenkf.learning.logged import fit_log
from robustenkf.plants.linear import LinearSystem

_STATES, _INPUTS, _DT = 10, 2, 0.01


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
    print_table(("rows of a CSV log, read and fitted", "seconds", "peak MB allocated"), table)
