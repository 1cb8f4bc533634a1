"""A log's table from named arrays: a DataFrame, a mapping, or the variables of a file."""

import contextlib
import re
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from robustenkf.common.arrays import Array
from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers import columns
from robustenkf.readers.cells import NumberReader
from robustenkf.readers.columns import INDEX
from robustenkf.readers.linear_model import sampling_time, to_dense
from robustenkf.readers.request import Stated
from robustenkf.readers.table import Table, to_numbers
from robustenkf.readers.variables import Variables, object_advice, split_name

_Read = Callable[[str], Array]  # a variable by its name, as a dense array


def table_from_data(data: Any, stated: Stated) -> Table:
    """From a DataFrame, from a mapping of names to arrays, or from one matrix."""
    names = None
    if isinstance(data, pd.DataFrame):
        names, data, stated = _unpack_frame(data, stated)
    elif isinstance(data, np.ndarray) and columns.has_numbers(stated, ()):
        data = {"the matrix": data}
    elif not isinstance(data, Mapping):
        raise InputError(
            f"A log is a path, a DataFrame or a mapping of names to arrays, and this is a "
            f"{type(data).__name__}. Give arrays as {{'t': times, 'x': states, 'u': inputs}}, or "
            f"give `{stated.role}` and `inputs` as the numbers of a matrix's columns."
        )
    variables: Variables = {str(name): partial(_to_array, name, v) for name, v in data.items()}
    return table_from_variables(variables, stated, "The log", names)


def table_from_variables(
    variables: Variables, stated: Stated, source: str, names: list[str] | None = None
) -> Table:
    """`names` lists the variables, if some of them share a name."""
    read: _Read = cache(lambda name: to_dense(variables[name](), source))
    names = names or list(variables)
    if columns.has_numbers(stated, names):
        variables, stated = _split_matrix(variables, read, stated, source)
        names = list(variables)
    names, stated = columns.resolve_numbers(names, stated, source)
    signals = names if stated.time else _drop_false_clocks(names, read)
    roles = columns.assign_roles(signals, stated, source, object_advice(variables))

    time = roles.time or (None if stated.sample_time else _find_step(names, read, source))
    times, unit = None, columns.time_unit(time or "")
    length = max(_length(read(name)) for name in roles.states)
    if time:
        times = read(time).squeeze()
        if times.size == 1 and (stated.time or not roles.time):
            step = sampling_time(times, f"{time} in {source}") or 0.0
            times, unit = step * np.arange(length), unit or "s"
        if times.ndim != 1 or (length := len(times)) < 2:
            raise InputError(
                f"{source} has a {time} of shape {times.shape}, where a vector of times is needed. "
                "Name that with `time`, or leave it out and state `sample_time`."
            )
    spare = [] if stated.states else _find_spare(roles.states, read, length)
    spare += [] if stated.inputs else _find_spare(roles.inputs, read, length)
    if spare:
        with contextlib.suppress(InputError):  # with nothing else to take, the shape is at fault
            roles = columns.assign_roles([n for n in signals if n not in spare], stated, source)

    def read_rows(name: str) -> Array:
        array = read(name)
        array = array.squeeze() if array.ndim > 2 else array  # Simulink logs (n, 1, times)
        array = array[:, None] if array.ndim == 1 else array
        # No state follows the last input, so it may be left off.
        for count in (length, length - 1) if name in roles.inputs else (length,):
            if array.ndim == 2 and count in array.shape and array.size:
                return array if len(array) == count else array.T
        raise InputError(
            f"{source} does not line up: {time or 'a state'} has {length} entries and {name} has "
            f"shape {read(name).shape}. {name} needs one row for each time."
        )

    values, numbers = {}, NumberReader(source, stated.decimal)
    for name in roles.states + roles.inputs:
        array = _to_real(read_rows(name), numbers, f"{source} has a {name} that")
        values[name] = np.pad(array, ((0, length - len(array)), (0, 0)), constant_values=np.nan)
    numbers.finish()
    labels = read_rows(roles.trajectory)[:, 0] if roles.trajectory else np.zeros(length)
    rows = np.arange(1, length + 1)
    return Table(source, names, roles._replace(time=time), times, unit, values, labels, rows)


def _unpack_frame(frame: pd.DataFrame, stated: Stated) -> tuple[list[str], dict[str, Any], Stated]:
    """Each level of the index is a column too, but one without a number."""
    index = frame.index
    levels = [(name or INDEX, index.get_level_values(i)) for i, name in enumerate(index.names)]
    levels = [(name, values) for name, values in levels if name not in frame.columns]
    labels, arrays = zip(*levels, *frame.items(), strict=True)
    names, stated = columns.resolve_numbers(list(map(str, labels)), stated, "The log", len(levels))
    named = list(zip(names, arrays, strict=True))
    if stated.time is None and not columns.guess_times([n for n in names if n != INDEX]):
        # Whatever its name, the time is the one column of dates, or else an index of real numbers.
        dates = [name for name, values in named if values.dtype.kind in "mM"]
        if len(dates) == 1:
            stated = stated._replace(time=dates[0])
        elif index.dtype.kind == "f":
            stated = stated._replace(time=str(index.name or INDEX))
    return names, dict(named), stated


def _split_matrix(
    variables: Variables, read: _Read, stated: Stated, source: str
) -> tuple[Variables, Stated]:
    """Numbers count the signals of the one matrix, whose longer side is time."""
    matrices = []
    for name in variables:
        with contextlib.suppress(InputError):  # what cannot be read is no such matrix
            if read(name).squeeze().ndim == 2:
                matrices.append(name)
    if len(matrices) != 1:
        raise InputError(
            f"{source} holds {listing(variables)}, where columns by number need exactly one "
            f"matrix. Give `time`, `{stated.role}` and `inputs` by name, or save that matrix alone."
        )
    matrix = read(matrices[0]).squeeze()
    signals = matrix.T if len(matrix) >= matrix.shape[1] else matrix
    names, stated = columns.resolve_numbers(columns.numbered_names(len(signals)), stated, source)
    split = {name: signal.copy for name, signal in zip(names, signals, strict=True)}
    return {name: variables[name] for name in variables if name != matrices[0]} | split, stated


def _drop_false_clocks(names: list[str], read: _Read) -> list[str]:
    """A workspace's t may be a loop's last value, and each of Simulink's structs has the times."""
    clocks = columns.guess_times(names)
    false = [name for name in clocks if read(name).size < 2] or [
        name for name in clocks if name != clocks[0] and np.array_equal(read(name), read(clocks[0]))
    ]
    return _drop_false_clocks([n for n in names if n not in false], read) if false else names


def _find_step(names: list[str], read: _Read, source: str) -> str:
    """The scalar dt or Ts that stands in for the times."""
    steps = [n for n in names if split_name(n)[1].lower() in ("dt", "ts") and read(n).size == 1]
    if len({read(name).item() for name in steps}) > 1:
        raise InputError(
            f"{source} has no times, and {listing(steps)} differ. Name the step between its rows "
            "with `time`, or state it with `sample_time`."
        )
    if not steps:
        raise columns.no_time(names, source)
    return steps[0]


def _find_spare(guess: list[str], read: _Read, length: int) -> list[str]:
    """A workspace's x0 is no signal. Beside a matrix x, an x1 is a copy of one of its columns."""
    small = [name for name in guess if _length(read(name)) < length / 2]
    bare = [name for name in guess if name.lower() in ("x", "u") and name not in small]
    is_whole = any(read(name).squeeze().ndim > 1 for name in bare)
    return small + [name for name in guess if is_whole and re.fullmatch(r"[xuXU]_?\d+", name)]


def _length(array: Array) -> int:
    return max(array.shape, default=0)


def _to_array(name: str, value: Any) -> Any:
    try:
        return value if scipy.sparse.issparse(value) else np.asarray(value)
    except ValueError:
        raise InputError(
            f"{name} in the log has rows of unequal length. Stack the runs in one array, and "
            "tell them apart with a vector named trajectory."
        ) from None


def _to_real(array: Array, reader: NumberReader, what: str) -> Array:
    if array.dtype.kind in "OU":
        rows = np.repeat(np.arange(1, len(array) + 1), array.shape[1])
        numbers = to_numbers(array.ravel(), rows, reader)
        if pd.notna(numbers).any():
            array = numbers.reshape(array.shape)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "fiub":
        kind = "complex numbers" if array.dtype.kind == "c" else "text, dates or cells"
        raise InputError(f"{what} holds {kind}. Save it as a real numeric array.")
    return array.astype(float)
