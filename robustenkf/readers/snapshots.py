"""Logged data, from a file or from memory, as evenly sampled trajectories."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.findings import found
from robustenkf.readers.archives import SUFFIXES, archive_variables
from robustenkf.readers.clock import is_count, seconds, usual_step
from robustenkf.readers.columns import INDEX, no_time, widened
from robustenkf.readers.files import require_file
from robustenkf.readers.log_csv import table_from_csv
from robustenkf.readers.request import Request, unit_in_seconds
from robustenkf.readers.sampling import cut_into_pieces
from robustenkf.readers.table import Table, table_from_data, table_from_variables
from robustenkf.readers.variables import listing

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
    wider: Request | None  # a bolder guess at the columns, if there is one


def read_snapshots(source: Any, request: Request | None = None) -> Snapshots:
    """`source` is a path, a DataFrame or a mapping of names to arrays."""
    table = _table(source, request := request or Request())
    roles, (t, warnings) = table.roles, _times(table, request)
    time = None if t is None else roles.time
    states = _true_states(table)
    x, u = _stacked(table, states), _stacked(table, roles.inputs)
    sampling = cut_into_pieces(table, t, x, u, request.sample_time)

    used = {roles.time, *states, *roles.inputs, roles.trajectory, INDEX, ""}
    if left_out := [name for name in table.names if name not in used]:
        warnings.append(found("left_out", names=listing(left_out, 100)))
    if used.intersection(roles.guessed):
        names = {"states": listing(states), "inputs": listing(roles.inputs)}
        warnings.append(found("guessed_columns", **names))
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
        _wider(table, request, states),
    )


def _table(source: Any, request: Request) -> Table:
    if not isinstance(source, str | os.PathLike):
        return table_from_data(source, request)
    require_file(path := Path(source).expanduser())
    if path.suffix.lower() in SUFFIXES:
        return table_from_variables(archive_variables(path), request, str(path))
    return table_from_csv(path, request)


def _times(table: Table, request: Request) -> tuple[Array | None, list[str]]:
    """In seconds. Beside a `sample_time` they only show the gaps, and may be missing or faulty."""
    time, times = table.roles.time, table.times
    if time == INDEX and request.time is None and times is not None and is_count(times):
        times = None  # an index of whole numbers says nothing of the time between the rows
    if times is None or time is None:
        if not request.sample_time:
            raise no_time(table.names, table.source)
        if request.time_unit or request.time_format:
            raise InputError(
                f"{table.source} has no column of times for `time_unit` or `time_format` to "
                "describe. Name one with `time`, or leave those out: `sample_time` is in seconds."
            )
        return None, []
    if not request.sample_time:
        return seconds(times, time, table.unit, table.source, request)
    try:
        t = seconds(times, time, table.unit, table.source, request)[0]
    except InputError:
        if request.time_unit or request.time_format:
            raise
        return None, []
    step = usual_step(t) if unit_in_seconds(request.time_unit or table.unit) else 0.0
    # A coarse clock's tick is a longer step too, but its times repeat, and then the step is zero.
    is_other = step > 0 and not 0.5 <= step / request.sample_time <= 2
    return t, [found("other_step", name=time, step=step, dt=request.sample_time)] * is_other


def _wider(table: Table, request: Request, states: list[str]) -> Request | None:
    roles = table.roles
    taken = {roles.time, *roles.states, *roles.inputs}

    def widen(letter: str, chosen: list[str]) -> list[str]:
        return widened(letter, chosen, [n for n in table.names if n in chosen or n not in taken])

    x = states if request.states else widen("x", states)
    u = roles.inputs if request.inputs else widen("u", roles.inputs)
    if (x, u) == (states, roles.inputs):
        return None
    return request._replace(states=request.states or x, inputs=request.inputs or u)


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
                where = {"row": int(rows[far[0]]), "value": float(column[far[0]])}
                return [found("outliers", name=name, count=len(far), **where)]
    return []


def _entry_names(table: Table, names: list[str]) -> tuple[str, ...]:
    """A matrix X has the columns X1, X2, …."""
    widths = {name: table.values[name].shape[1] for name in names}
    return tuple(
        name if width == 1 else f"{name}{i + 1}"
        for name, width in widths.items()
        for i in range(width)
    )
