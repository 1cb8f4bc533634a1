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

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.columns import INDEX, Request, Roles, assign, guess_times, time_unit
from robustenkf.files.files import require_size
from robustenkf.files.linear_model import sampling_time
from robustenkf.files.variables import Variables, listing, object_advice, split_name


@dataclass(frozen=True)
class Table:
    source: str
    names: list[str]  # all that it holds
    roles: Roles
    times: Array  # as they were logged: numbers, dates or text
    unit: str  # of the times
    values: dict[str, Array]  # of each state and input: (rows, its width), with NaN for a hole
    labels: Array  # each row's trajectory, or None
    rows: Array  # each row's number in the file
    faults: dict[int, str] = field(default_factory=dict)  # what is wrong with some of the rows


def table_from_data(data: Any, request: Request) -> Table:
    """From a DataFrame, whose index counts as a column, or from a mapping of names to arrays."""
    if isinstance(data, pd.DataFrame):
        index = data.index
        columns = [(name or INDEX, index.get_level_values(i)) for i, name in enumerate(index.names)]
        columns = [item for item in columns if item[0] not in data.columns] + list(data.items())
        if request.time is None and not guess_times([str(n) for n, _ in columns if n != INDEX]):
            request = request._replace(time=_time_by_type(columns, index))
    elif isinstance(data, Mapping):
        columns = list(data.items())
    else:
        raise InputError(
            f"A log is a path, a DataFrame or a mapping of names to arrays, and this is a "
            f"{type(data).__name__}. Give arrays as {{'t': times, 'x': states, 'u': inputs}}."
        )
    variables: Variables = {
        str(name): functools.partial(_as_array, name, value) for name, value in columns
    }
    return table_from_variables(variables, request, "The log", [str(name) for name, _ in columns])


def table_from_variables(
    variables: Variables, request: Request, source: str, names: list[str] | None = None
) -> Table:
    """`names` lists the variables, if some of them share a name."""
    names = names or list(variables)

    @functools.cache
    def read(name: str) -> Array:
        if not scipy.sparse.issparse(value := variables[name]()):
            return value
        require_size(source, 8 * math.prod(value.shape))
        return value.toarray()

    signals = names if request.time else _without_false_clocks(names, read)
    roles = assign(signals, request, source, object_advice(variables))
    time = roles.time or _step(names, read, source) or roles.require_time(names, source)
    if (times := read(time).squeeze()).size == 1 and (request.time or not roles.time):
        length = max(max(read(name).shape, default=0) for name in roles.states)
        times = (sampling_time(times, f"{time} in {source}") or 0.0) * np.arange(length)
    if times.ndim != 1 or len(times) < 2:
        raise InputError(
            f"{source} has a {time} of shape {times.shape}, where a vector of times is needed. "
            "Name that with `time`."
        )
    guesses = [[] if request.states else roles.states, [] if request.inputs else roles.inputs]
    if spare := {name for guess in guesses for name in _spare(guess, read, len(times))}:
        with contextlib.suppress(InputError):  # with nothing else to take, the shape is at fault
            roles = assign([name for name in signals if name not in spare], request, source)

    def by_rows(name: str, spare: int = 0) -> Array:
        array = read(name)
        array = array.squeeze() if array.ndim > 2 else array  # Simulink logs (n, 1, times)
        array = array[:, None] if array.ndim == 1 else array
        for length in (len(times), len(times) - spare):
            if array.ndim == 2 and length in array.shape and array.size:
                return array if len(array) == length else array.T
        raise InputError(
            f"{source} does not line up: {time} has {len(times)} entries and {name} has shape "
            f"{read(name).shape}. {name} needs one row for each time."
        )

    values = {}
    for name in roles.states + roles.inputs:
        # No state follows the last input, so it may be left off.
        array = _real(by_rows(name, spare=name in roles.inputs), f"{source} has a {name} that")
        values[name] = np.pad(array, ((0, len(times) - len(array)), (0, 0)), constant_values=np.nan)
    labels = by_rows(roles.trajectory)[:, 0] if roles.trajectory else np.zeros(len(times))
    unit, rows = time_unit(time), np.arange(1, len(times) + 1)
    return Table(source, names, roles._replace(time=time), times, unit, values, labels, rows)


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


def _step(names: list[str], read: Callable[[str], Array], source: str) -> str | None:
    """The scalar dt or Ts that stands in for the times."""
    steps = [n for n in names if split_name(n)[1].lower() in ("dt", "ts") and read(n).size == 1]
    if len({read(name).item() for name in steps}) > 1:
        raise InputError(
            f"{source} has no times, and {listing(steps)} differ. Name the step between its rows "
            "with `time`."
        )
    return next(iter(steps), None)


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


def _real(array: Array, what: str) -> Array:
    if array.dtype.kind in "OU":
        numbers = pd.to_numeric(pd.Series(array.ravel(), dtype=object), errors="coerce")
        if numbers.notna().any():
            array = numbers.to_numpy().reshape(array.shape)
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "fiub":
        kind = "complex numbers" if array.dtype.kind == "c" else "text, dates or cells"
        raise InputError(f"{what} holds {kind}. Save it as a real numeric array.")
    return array.astype(float)
