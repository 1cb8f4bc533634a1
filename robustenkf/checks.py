"""Checks of single configuration values. Each returns the clean value, or raises `Expected`."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustenkf.arrays import Array

Check = Callable[[Any], Any]


class Expected(Exception):
    """Says what the value should have been."""


def _number(value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    if isinstance(value, str):  # a number that an editor or a script has quoted
        with contextlib.suppress(ValueError):
            value = float(value)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e100 and holds(value)):
        raise Expected(wanted)
    return float(value)


def finite(value: Any) -> float:
    return _number(value, "a finite number", math.isfinite)


def positive(value: Any) -> float:
    return _number(value, "a finite number above 0", lambda x: x > 0)


def non_negative(value: Any) -> float:
    return _number(value, "a finite number, 0 or more", lambda x: x >= 0)


def whole(least: int) -> Check:
    def check(value: Any) -> int:
        wanted = f"a whole number, {least} or more"
        number = _number(value, wanted, lambda x: x >= least and x == int(x))
        return value if isinstance(value, int) else int(number)

    return check


def flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise Expected("true or false")
    return value


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise Expected("a name or a path")
    return value


def one_of(*options: str) -> Check:
    def check(value: Any) -> str:
        if value not in options:
            raise Expected(f"one of {', '.join(options)}")
        return str(value)

    return check


def auto_or(check: Check) -> Check:
    """`auto` and `null` both become None."""

    def widened(value: Any) -> Any:
        try:
            return None if value in ("auto", None) else check(value)
        except Expected as wanted:
            raise Expected(f"auto, or {wanted}") from None

    return widened


def list_of(check: Check, may_be_empty: bool = False) -> Check:
    """A single value counts as a list of one."""

    def widened(value: Any) -> tuple[Any, ...]:
        if value == [] and not may_be_empty:
            raise Expected("a list with at least one entry")
        try:
            return tuple(map(check, value if isinstance(value, list) else [value]))
        except Expected as wanted:
            raise Expected(f"{wanted}, or a list of them") from None

    return widened


def weight(definite: bool) -> Check:
    """A cost weight with 0, 1 or 2 dimensions: a multiple of I, a diagonal or a full matrix."""

    def entries(value: Any) -> Any:
        return [entries(item) for item in value] if isinstance(value, list) else finite(value)

    def check(value: Any) -> Array:
        try:
            array = np.array(entries(value))
        except (Expected, ValueError):
            array = np.empty(0)
        if not array.size or array.ndim > 2 or len(set(array.shape)) > 1:
            raise Expected("a finite number, a diagonal like [1,2] or a matrix like [[2,1],[1,2]]")
        if array.ndim == 2:
            if abs(array - array.T).max() > 1e-6 * abs(array).max():
                raise Expected("a symmetric matrix")
            array = (array + array.T) / 2
        values = np.linalg.eigvalsh(array) if array.ndim == 2 else np.sort(array, axis=None)
        floor = (1e-14 if definite else -1e-9) * values[-1]
        if values[-1] <= 0 or values[0] <= floor:
            kind = "positive definite" if definite else "positive semidefinite and not zero"
            least = f" (its least eigenvalue is {values[0]:.3g})"
            raise Expected(kind + least if array.ndim else "a number above 0")
        return array

    return check
