"""A run's numbers, written to its folder and read back."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.app.results.record import read_record
from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.atomic import write_arrays, write_text

POLICIES = ("uncontrolled", "optimal", "robust")


@dataclass(frozen=True)
class Results:
    cells: pd.DataFrame  # results.csv; its first three rows are POLICIES at the run's own values
    trajectories: pd.DataFrame
    fields: Array  # the first rollout under each policy, (3, times, states)
    rollouts: dict[str, Array]  # each metric, (cells, rollouts)

    @property
    def headline(self) -> pd.DataFrame:
        return self.cells[self.cells["headline"]].set_index("policy")


@dataclass(frozen=True)
class Run:
    folder: Path
    record: dict[str, Any]
    results: Results


def save_results(folder: Path, results: Results) -> None:
    write_csv(folder / "results.csv", results.cells)
    write_csv(folder / "trajectories.csv", results.trajectories)
    write_arrays(folder / "rollouts.npz", results.rollouts | {"fields": results.fields})


def load_run(folder: Path) -> Run:
    """After a failed rerun, the results are still those of the run before it."""
    record = read_record(folder)
    if earlier := record.get("earlier"):
        note = f"These are the results of an earlier run. A later one failed: {record['error']}"
        record = earlier | {"warnings": [*earlier["warnings"], note]}
    if "seconds" not in record:
        raise InputError(f"The run in {folder} failed, and has no results: {record.get('error')}")
    try:
        cells, trajectories = (_read_csv(folder / n) for n in ("results.csv", "trajectories.csv"))
        with (folder / "rollouts.npz").open("rb") as file:
            rollouts = dict(np.load(file, allow_pickle=False))
        results = Results(cells, trajectories, rollouts.pop("fields"), rollouts)
        shapes = len(cells), len(trajectories), tuple(results.headline.index)
        if shapes != (len(rollouts["ratio"]), results.fields.shape[1], POLICIES):
            raise ValueError("its files do not have the same rows")
    except Exception as error:  # pandas, zipfile and NumPy have many errors for a damaged file
        raise InputError(f"The results in {folder} are damaged ({error}). Run it again.") from None
    return Run(folder, record, results)


def _read_csv(path: Path) -> pd.DataFrame:
    """Python converts the floats, since some versions of pandas get the last digit wrong."""
    floats = pd.read_csv(path).select_dtypes(float).columns
    return pd.read_csv(path, converters=dict.fromkeys(floats, lambda text: float(text or "nan")))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.map(_as_text).rename(columns=_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    is_number = is_formula and re.fullmatch(r"[+-][0-9.]+(e[+-]?[0-9]+)?", cell)
    return f"'{cell}" if is_formula and not is_number else cell
