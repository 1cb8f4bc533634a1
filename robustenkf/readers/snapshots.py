"""Logged data, from a file or from memory, as evenly sampled trajectories."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.readers.archives import SUFFIXES, archive_variables
from robustenkf.readers.clock import is_count, seconds, usual_step
from robustenkf.readers.columns import INDEX, no_time, widened
from robustenkf.readers.files import require_file
from robustenkf.readers.log_csv import table_from_csv
from robustenkf.readers.request import Stated, unit_in_seconds
from robustenkf.readers.sampling import cut_into_pieces
from robustenkf.readers.table import Table, table_from_data, table_from_variables
from robustenkf.readers.variables import listing

_OUTLYING = 10  # times the range of all other values, with nothing in between
_FEWEST = 20  # other values, which are needed to show that range
_OTHER_STEP = 2  # a factor between two steps that no rounding of a clock explains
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
    table = _table(source, stated := stated or Stated())
    roles, (t, warnings) = table.roles, _times(table, stated)
    time = None if t is None else roles.time
    states = _true_states(table)
    x, u = _stacked(table, states), _stacked(table, roles.inputs)
    sampling = cut_into_pieces(table, t, x, u, stated.sample_time)

    used = {roles.time, *states, *roles.inputs, roles.trajectory, INDEX, ""}
    if left_out := [name for name in table.names if name not in used]:
        warnings.append(
            f"Ignored columns of the log: {listing(left_out, 100)}. If one belongs in the model, "
            "name the columns with `states` and `inputs`."
        )
    if used.intersection(roles.guessed):
        warnings.append(guess_warning(states, roles.inputs))
    warnings += _outliers(x, _entry_names(table, states), table.rows)
    rows = sum(map(len, sampling.pieces))
    columns = {
        "time": time,
        "states": states,
        "inputs": roles.inputs,
        "trajectory": roles.trajectory,
        "left_out": left_out,
        "rows_used": rows,
        "rows_lost": len(x) - rows,
        "pieces": len(sampling.pieces),
    }
    return Snapshots(
        [
            Trajectory(x.take(piece, axis=0), u.take(piece[:-1], axis=0))
            for piece in sampling.pieces
        ],
        sampling.dt,
        _entry_names(table, states),
        _entry_names(table, roles.inputs),
        columns,
        warnings + sampling.warnings,
        _wider(table, stated, states),
    )


def guess_warning(states: Sequence[str], inputs: Sequence[str]) -> str:
    return (
        f"The names leave room for doubt: the states are taken to be {listing(states)}, and the "
        f"inputs {listing(inputs)}, in this order. To be sure, name them with `states` and "
        "`inputs`."
    )


def _table(source: Any, stated: Stated) -> Table:
    if not isinstance(source, str | os.PathLike):
        return table_from_data(source, stated)
    require_file(path := Path(source).expanduser())
    if path.suffix.lower() in SUFFIXES:
        return table_from_variables(archive_variables(path), stated, str(path))
    return table_from_csv(path, stated)


def _times(table: Table, stated: Stated) -> tuple[Array | None, list[str]]:
    """In seconds. Beside a `sample_time` they only show the gaps, and may be missing or faulty."""
    time, times = table.roles.time, table.times
    if time == INDEX and stated.time is None and times is not None and is_count(times):
        times = None  # an index of whole numbers says nothing of the time between the rows
    if times is None or time is None:
        if not stated.sample_time:
            raise no_time(table.names, table.source)
        if stated.time_unit or stated.time_format:
            raise InputError(
                f"{table.source} has no column of times for `time_unit` or `time_format` to "
                "describe. Name one with `time`, or leave those out: `sample_time` is in seconds."
            )
        return None, []
    if not stated.sample_time:
        return seconds(times, time, table.unit, table.source, stated)
    try:
        t = seconds(times, time, table.unit, table.source, stated)[0]
    except InputError:
        if stated.time_unit or stated.time_format:
            raise
        return None, []
    step = usual_step(t) if unit_in_seconds(stated.time_unit or table.unit) else 0.0
    # A coarse clock's tick is a longer step too, but its times repeat, and then the step is zero.
    if step > 0 and not 1 / _OTHER_STEP <= step / stated.sample_time <= _OTHER_STEP:
        return t, [
            f"The rows are taken to be {stated.sample_time:.4g} s apart, as `sample_time` says, "
            f"but the time {time} steps by {step:.4g} s. Check that `sample_time` is in seconds."
        ]
    return t, []


def _wider(table: Table, stated: Stated, states: list[str]) -> Stated | None:
    roles = table.roles
    taken = {roles.time, *roles.states, *roles.inputs}

    def widen(letter: str, chosen: list[str]) -> list[str]:
        return widened(letter, chosen, [n for n in table.names if n in chosen or n not in taken])

    x = states if stated.states else widen("x", states)
    u = roles.inputs if stated.inputs else widen("u", roles.inputs)
    if (x, u) == (states, roles.inputs):
        return None
    return stated._replace(states=stated.states or x, inputs=stated.inputs or u)


def _stacked(table: Table, names: list[str]) -> Array:
    return np.hstack([table.values[name] for name in names])


def _true_states(table: Table) -> list[str]:
    """x1_dot is a state in the log of a mass on a spring, but not in one that holds all of dx/dt.
    There, some rate is a linear function of the states and the inputs."""
    roles = table.roles
    if not roles.rates:
        return roles.states
    others = [name for name in roles.states if name not in roles.rates]
    known, rates = _stacked(table, others + roles.inputs), _stacked(table, roles.rates)
    whole = np.isfinite(known).all(axis=1) & np.isfinite(rates).all(axis=1)
    if whole.sum() <= known.shape[1] + 1:
        return roles.states
    known, rates = (part[whole] - part[whole].mean(axis=0) for part in (known, rates))
    known /= np.maximum(abs(known).max(axis=0), np.finfo(float).tiny)
    rest = rates - known @ np.linalg.lstsq(known, rates, rcond=None)[0]
    return others if np.any(rest.std(axis=0) < _EXPLAINED * rates.std(axis=0)) else roles.states


def _outliers(states: Array, names: tuple[str, ...], rows: Array) -> list[str]:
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


def _entry_names(table: Table, names: list[str]) -> tuple[str, ...]:
    """A matrix X has the columns X1, X2, …."""
    widths = {name: table.values[name].shape[1] for name in names}
    return tuple(
        name if width == 1 else f"{name}{i + 1}"
        for name, width in widths.items()
        for i in range(width)
    )
