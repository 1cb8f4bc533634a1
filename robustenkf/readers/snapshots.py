"""Logged data, from a file or from memory, as evenly sampled trajectories."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.common.wording import listing
from robustenkf.readers.archives import SUFFIXES, archive_variables
from robustenkf.readers.clock import read_clock
from robustenkf.readers.columns import INDEX, widen_guess
from robustenkf.readers.log_arrays import table_from_data, table_from_variables
from robustenkf.readers.log_csv import table_from_csv
from robustenkf.readers.request import Stated
from robustenkf.readers.sampling import cut_into_pieces
from robustenkf.readers.table import Table

_OUTLYING = 10  # times the range of all other values, with nothing in between
_FEWEST = 20  # other values, which are needed to show that range
_EXPLAINED = 0.05  # a rate that the states and inputs give to within this share is no state


@dataclass(frozen=True)
class Snapshots:
    trajectories: list[Trajectory]
    dt: float
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    columns: dict[str, Any]  # which played which part, and how many rows were used
    warnings: list[str]
    wider: Stated | None  # a bolder guess at the columns, if there is one


def read_snapshots(source: Any, stated: Stated | None = None) -> Snapshots:
    """`source` is a path, a DataFrame or a mapping of names to arrays."""
    stated = stated or Stated()
    table = _read_table(source, stated)
    t, warnings = read_clock(table, stated)
    roles, states = table.roles, _drop_derivatives(table)
    x, u = table.stack(states), table.stack(roles.inputs)
    pieces, dt, of_sampling = cut_into_pieces(table, t, x, u, stated.sample_time)

    used = {roles.time, *states, *roles.inputs, roles.trajectory, INDEX, ""}
    if left_out := [name for name in table.names if name not in used]:
        warnings.append(
            f"Ignored columns of the log: {listing(left_out, 100)}. If one belongs in the model, "
            f"name the columns with `{stated.role}` and `inputs`."
        )
    if used.intersection(roles.guessed):
        warnings.append(guess_warning(states, roles.inputs, stated.role))
    state_names, input_names = table.entry_names(states), table.entry_names(roles.inputs)
    warnings += _find_outliers(x, state_names, table.rows) + of_sampling
    rows = sum(map(len, pieces))
    columns = {
        "time": None if t is None else roles.time,
        stated.role: states,
        "inputs": roles.inputs,
        "trajectory": roles.trajectory,
        "left_out": left_out,
        "rows_used": rows,
        "rows_lost": len(x) - rows,
        "pieces": len(pieces),
    }
    trajectories = [Trajectory(x.take(p, axis=0), u.take(p[:-1], axis=0)) for p in pieces]
    wider = _widen_guesses(table, stated, states)
    return Snapshots(trajectories, dt, state_names, input_names, columns, warnings, wider)


def guess_warning(states: Sequence[str], inputs: Sequence[str], role: str = "states") -> str:
    return (
        f"The names are ambiguous: the {role} are taken to be {listing(states)}, and the "
        f"inputs {listing(inputs)}, in this order. To be sure, name them with `{role}` and "
        "`inputs`."
    )


def _read_table(source: Any, stated: Stated) -> Table:
    if not isinstance(source, str | os.PathLike):
        return table_from_data(source, stated)
    path = Path(source).expanduser()
    if path.suffix.lower() in SUFFIXES:
        return table_from_variables(archive_variables(path), stated, str(path))
    return table_from_csv(path, stated)


def _widen_guesses(table: Table, stated: Stated, states: list[str]) -> Stated | None:
    roles = table.roles
    others = [n for n in table.names if n not in (roles.time, *roles.states, *roles.inputs)]
    x = states if stated.states else widen_guess("x", states, others, table.names)
    u = roles.inputs if stated.inputs else widen_guess("u", roles.inputs, others, table.names)
    if (x, u) == (states, roles.inputs):
        return None
    return stated._replace(states=stated.states or x, inputs=stated.inputs or u)


def _drop_derivatives(table: Table) -> list[str]:
    """x1_dot is a state in the log of a mass on a spring, but not in one that holds all of dx/dt.
    There, some rate is a linear function of the states and the inputs."""
    roles = table.roles
    if not roles.rates:
        return roles.states
    others = [name for name in roles.states if name not in roles.rates]
    known, rates = table.stack(others + roles.inputs), table.stack(roles.rates)
    whole = np.isfinite(known).all(axis=1) & np.isfinite(rates).all(axis=1)
    if whole.sum() <= known.shape[1] + 1:
        return roles.states
    known, rates = (part[whole] - part[whole].mean(axis=0) for part in (known, rates))
    known /= np.maximum(abs(known).max(axis=0), np.finfo(float).tiny)
    rest = rates - known @ np.linalg.lstsq(known, rates, rcond=None)[0]
    return others if np.any(rest.std(axis=0) < _EXPLAINED * rates.std(axis=0)) else roles.states


def _find_outliers(states: Array, names: tuple[str, ...], rows: Array) -> list[str]:
    """The first state with a few values far from all its others, as a logger's −999 is."""
    for name, column in zip(names, states.T, strict=True):
        if len(finite := column[np.isfinite(column)]) <= _FEWEST:
            continue
        some = finite[:: 1 + len(finite) // 10_000]
        bulk = np.ptp(np.quantile(some, [0.2, 0.8], method="nearest"))
        if np.ptp(finite) <= _OUTLYING * bulk:  # which spares most logs the sorting
            continue
        for signed in (column, -column):
            values = np.sort(signed[np.isfinite(signed)])
            first = max(len(values) * 9 // 10, _FEWEST)
            ranges = values[first:-1] - values[len(values) // 10]
            gaps = np.flatnonzero((np.diff(values[first:]) > _OUTLYING * ranges) & (ranges > 0))
            if len(gaps):
                far = np.flatnonzero(signed > values[first + gaps[0]])
                return [
                    f"In row {rows[far[0]]}, {name} is {column[far[0]]:g}, far from its other "
                    f"values, and such rows are fitted too ({len(far)} in all). If it marks a "
                    "failed reading, replace it with NaN."
                ]
    return []
