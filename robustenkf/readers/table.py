"""A log as a table with a row for each time, and how named arrays become one."""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import NumberReader
from robustenkf.readers.columns import (
    INDEX,
    Roles,
    assign,
    by_name,
    guess_times,
    has_numbers,
    no_time,
    numbered_names,
    time_unit,
)
from robustenkf.readers.files import require_size
from robustenkf.readers.linear_model import sampling_time
from robustenkf.readers.request import Stated
from robustenkf.readers.variables import Variables, listing, object_advice, split_name


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # all that it holds
    roles: Roles
    times: Array | None  # as they were logged: numbers, dates or text
    unit: str  # of the times
    values: dict[str, Array]  # of each state and input: (rows, its width), with NaN for a hole
    labels: Array  # each row's trajectory, or None
    rows: Array  # each row's number in the file
    faults: dict[int, str] = field(default_factory=dict)  # what is wrong with some of the rows


def table_from_data(data: Any, stated: Stated) -> Table:
    """From a DataFrame, whose index is a column without a number, from a mapping of names to
    arrays, or from one matrix."""
    names = None
    if isinstance(data, pd.DataFrame):
        index = data.index
        columns = [(name or INDEX, index.get_level_values(i)) for i, name in enumerate(index.names)]
        columns = [item for item in columns if item[0] not in data.columns] + list(data.items())
        levels = len(columns) - data.shape[1]
        names, stated = by_name([str(name) for name, _ in columns], stated, "The log", levels)
        columns = [(name, values) for name, (_, values) in zip(names, columns, strict=True)]
        if stated.time is None and not guess_times([str(n) for n, _ in columns if n != INDEX]):
            stated = stated._replace(time=_time_by_type(columns, index))
    elif isinstance(data, Mapping):
        columns = list(data.items())
    elif isinstance(data, np.ndarray) and has_numbers(stated, ()):
        columns = [("the matrix", data)]
    else:
        raise InputError(
            f"A log is a path, a DataFrame or a mapping of names to arrays, and this is a "
            f"{type(data).__name__}. Give arrays as {{'t': times, 'x': states, 'u': inputs}}, or "
            "give `states` and `inputs` as the numbers of a matrix's columns."
        )
    variables: Variables = {
        str(name): functools.partial(_as_array, name, value) for name, value in columns
    }
    return table_from_variables(variables, stated, "The log", names)


def table_from_variables(
    variables: Variables, stated: Stated, source: str, names: list[str] | None = None
) -> Table:
    """`names` lists the variables, if some of them share a name."""
    names = names or list(variables)

    @functools.cache
    def read(name: str) -> Array:
        if not scipy.sparse.issparse(value := variables[name]()):
            return value
        require_size(source, 8 * math.prod(value.shape))
        return value.toarray()

    if has_numbers(stated, names):
        variables, names, stated = _with_matrix_split(variables, read, stated, source)
    else:
        names, stated = by_name(names, stated, source)
    signals = names if stated.time else _without_false_clocks(names, read)
    roles = assign(signals, stated, source, object_advice(variables))
    time = roles.time or (None if stated.sample_time else _step(names, read, source))
    times, unit = read(time).squeeze() if time else None, time_unit(time or "")
    length = max(max(read(name).shape, default=0) for name in roles.states)
    if times is not None and times.size == 1 and (stated.time or not roles.time):
        step = sampling_time(times, f"{time} in {source}") or 0.0
        times, unit = step * np.arange(length), unit or "s"
    if times is not None and (times.ndim != 1 or len(times) < 2):
        raise InputError(
            f"{source} has a {time} of shape {times.shape}, where a vector of times is needed. "
            "Name that with `time`, or leave it out and state `sample_time`."
        )
    length = length if times is None else len(times)
    guesses = [[] if stated.states else roles.states, [] if stated.inputs else roles.inputs]
    if spare := {name for guess in guesses for name in _spare(guess, read, length)}:
        with contextlib.suppress(InputError):  # with nothing else to take, the shape is at fault
            roles = assign([name for name in signals if name not in spare], stated, source)

    def by_rows(name: str, spare: int = 0) -> Array:
        array = read(name)
        array = array.squeeze() if array.ndim > 2 else array  # Simulink logs (n, 1, times)
        array = array[:, None] if array.ndim == 1 else array
        for count in (length, length - spare):
            if array.ndim == 2 and count in array.shape and array.size:
                return array if len(array) == count else array.T
        raise InputError(
            f"{source} does not line up: {time or 'a state'} has {length} entries and {name} has "
            f"shape {read(name).shape}. {name} needs one row for each time."
        )

    values, numbers = {}, NumberReader(source, stated.decimal)
    for name in roles.states + roles.inputs:
        # No state follows the last input, so it may be left off.
        array = by_rows(name, spare=name in roles.inputs)
        array = _real(array, numbers, f"{source} has a {name} that")
        values[name] = np.pad(array, ((0, length - len(array)), (0, 0)), constant_values=np.nan)
    numbers.finish()
    labels = by_rows(roles.trajectory)[:, 0] if roles.trajectory else np.zeros(length)
    rows = np.arange(1, length + 1)
    return Table(source, names, roles._replace(time=time), times, unit, values, labels, rows)


def _with_matrix_split(
    variables: Variables, read: Callable[[str], Array], stated: Stated, source: str
) -> tuple[Variables, list[str], Stated]:
    """Numbers count the signals of the one matrix, whose longer side is time."""
    matrices = []
    for name in variables:
        with contextlib.suppress(InputError):  # what cannot be read is no such matrix
            matrices += [name] * (read(name).squeeze().ndim == 2)
    if len(matrices) != 1:
        raise InputError(
            f"{source} holds {listing(variables)}, where columns by number need exactly one "
            "matrix. Give `time`, `states` and `inputs` by name, or save that matrix alone."
        )
    matrix = read(matrices[0]).squeeze()
    signals = matrix.T if len(matrix) >= matrix.shape[1] else matrix
    names, stated = by_name(numbered_names(len(signals)), stated, source)
    split = {name: signal.copy for name, signal in zip(names, signals, strict=True)}
    variables = {name: variables[name] for name in variables if name != matrices[0]} | split
    return variables, list(variables), stated


def _without_false_clocks(names: list[str], read: Callable[[str], Array]) -> list[str]:
    """A workspace's t may be a loop's last value, and each of Simulink's structs has the times."""
    while clocks := guess_times(names):
        false = [name for name in clocks if read(name).size < 2] or [
            name
            for name in clocks[1:]
            if name != clocks[0] and np.array_equal(read(name), read(clocks[0]))
        ]
        if not false:
            break
        names = [name for name in names if name not in false]
    return names


def _step(names: list[str], read: Callable[[str], Array], source: str) -> str:
    """The scalar dt or Ts that stands in for the times."""
    steps = [n for n in names if split_name(n)[1].lower() in ("dt", "ts") and read(n).size == 1]
    if len({read(name).item() for name in steps}) > 1:
        raise InputError(
            f"{source} has no times, and {listing(steps)} differ. Name the step between its rows "
            "with `time`, or state it with `sample_time`."
        )
    if not steps:
        raise no_time(names, source)
    return steps[0]


def _spare(guess: list[str], read: Callable[[str], Array], length: int) -> list[str]:
    """A workspace's x0 is no signal. Beside a matrix x, an x1 is a copy of one of its columns."""
    small = [name for name in guess if max(read(name).shape, default=0) < length / 2]
    bare = [name for name in guess if name.lower() in ("x", "u") and name not in small]
    is_whole = any(read(name).squeeze().ndim > 1 for name in bare)
    return small + [name for name in guess if is_whole and re.fullmatch(r"[xuXU]_?\d+", name)]


def _time_by_type(columns: list[tuple[Any, Any]], index: pd.Index) -> str | None:
    """Whatever its name: the one column of dates, or else an index of real numbers."""
    if len(dates := [name for name, values in columns if values.dtype.kind in "mM"]) == 1:
        return str(dates[0])
    return str(index.name or INDEX) if index.dtype.kind == "f" else None


def _as_array(name: str, value: Any) -> Any:
    try:
        return value if scipy.sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(
            f"{name} in the log has rows of unequal length. Stack the runs in one array, and "
            "tell them apart with a vector named trajectory."
        ) from None


def _real(array: Array, reader: NumberReader, what: str) -> Array:
    if array.dtype.kind in "OU":
        rows = np.repeat(np.arange(1, len(array) + 1), array.shape[1])
        texts = [cell if isinstance(cell, str) else "" for cell in array.ravel()]
        others = pd.Series(
            [None if isinstance(cell, str) else cell for cell in array.ravel()], dtype=object
        )
        numbers = pd.to_numeric(others, errors="coerce").fillna(pd.Series(reader(texts, rows)))
        if numbers.notna().any():
            array = numbers.to_numpy().reshape(array.shape)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "fiub":
        kind = "complex numbers" if array.dtype.kind == "c" else "text, dates or cells"
        raise InputError(f"{what} holds {kind}. Save it as a real numeric array.")
    return array.astype(float)
