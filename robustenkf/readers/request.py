"""What a user states about a file. Whatever is stated is never guessed."""

import re
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from robustenkf.common.checks import Check, Expected, auto_or, checked, positive
from robustenkf.errors import InputError

Column = str | int  # a name, or a number counted from 0
_UNITS = {
    r"s|secs?|seconds?|sek": 1.0,
    r"ms|msecs?|millis|millisec(ond)?s?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros|microsec(ond)?s?": 1e-6,
    r"ns|nsecs?|nanos|nanosec(ond)?s?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}


class Stated(NamedTuple):
    """None leaves a choice to the reader."""

    time: Column | None = None
    states: list[Any] | None = None  # of columns
    inputs: list[Any] | None = None
    sample_time: float | None = None  # in seconds
    time_unit: str | None = None
    time_format: str | None = None
    decimal: str | None = None
    role: str = "states"  # or the name under which `states` were given: "outputs" or "columns"

    @classmethod
    def checked(cls, **given: Any) -> Self:
        for key in ("states", "outputs", "inputs"):
            if not np.size(np.array(given.get(key), dtype=object)):
                raise InputError(f"`{key}` must be a list with at least one column.")
        values = {key: checked(f"`{key}`", value, STATED[key]) for key, value in given.items()}
        if (outputs := values.pop("outputs", None)) is None:
            return cls(**values)
        if values.pop("states", None) is not None:
            raise InputError(
                "A log has either `states`, which are the plant's whole state, or `outputs`, which "
                "are any measurements. List all the measured columns in one of them."
            )
        return cls(**values, states=outputs, role="outputs")

    @property
    def columns(self) -> list[Column]:
        """All that are named."""
        time = [] if self.time is None else [self.time]
        return [*time, *(self.states or ()), *(self.inputs or ())]


def unit_in_seconds(unit: str) -> float | None:
    unit = unit.strip(" ()[]").lower().removeprefix("in ")
    return next((size for words, size in _UNITS.items() if re.fullmatch(words, unit)), None)


def _check_column(value: Any) -> Column:
    if isinstance(value, bool | list | dict) or value == "":
        raise Expected("a column's name, or its number counted from 0")
    return int(value) if isinstance(value, Integral) else str(value)


def _check_columns(value: Any) -> list[Column]:
    columns = np.atleast_1d(np.array(value, dtype=object))
    if columns.ndim != 1 or not len(columns):
        raise Expected("a list with the name or the number of at least one column")
    return list(map(_check_column, columns))


def _text_check(is_valid: Callable[[str], object], expected: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or not is_valid(value):
            raise Expected(expected)
        return value

    return check


STATED: dict[str, Check] = {
    "time": auto_or(_check_column),
    "states": auto_or(_check_columns),
    "outputs": auto_or(_check_columns),
    "inputs": auto_or(_check_columns),
    "sample_time": auto_or(positive),
    "time_unit": auto_or(_text_check(unit_in_seconds, "one of ns, us, ms, s, min, h and d")),
    "time_format": auto_or(
        _text_check(lambda form: "%" in form, "a format for strptime, such as %d/%m/%Y %H:%M:%S.%f")
    ),
    "decimal": auto_or(_text_check(lambda mark: mark in (".", ","), '"." or ","')),
}
