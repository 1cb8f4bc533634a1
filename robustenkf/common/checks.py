"""Checks of single values. Each returns the clean value, or raises `Expected`."""

import contextlib
import difflib
import math
import numbers
import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError

Check = Callable[[Any], Any]


class Expected(Exception):
    """Says what the value should have been."""


def checked(name: str, value: Any, check: Check) -> Any:
    """The clean value, or an InputError that calls it by `name`."""
    try:
        return check(value)
    except Expected as wanted:
        shown = repr(value) if len(repr(value)) < 60 else repr(value)[:57] + "…"
        raise InputError(f"{name} is {shown}, but must be {wanted}.") from None


def one_for_each(name: str, values: Any, size: int, unit: str) -> Array:
    """An array of this size, from one number or from that many."""
    array = np.ravel(values).astype(float)
    if len(array) not in (1, size):
        raise InputError(
            f"{name} has {len(array)} entries, but the system has {size} {unit}. "
            f"Give one number or a list of {size}."
        )
    return np.broadcast_to(array, size).copy()


def indices_within(name: str, indices: Any, size: int, unit: str = "states") -> Array:
    if (last := max(indices, default=0)) >= size:
        raise InputError(f"{name} holds {last}, but the {unit} are 0 to {size - 1}.")
    return np.array(indices, dtype=int)


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(sorted(known))}."


def _number(value: Any, wanted: str, holds: Callable[[float], bool]) -> float:
    # A number that an editor or a script has quoted, or a single-precision 0.1 that means 0.1.
    if isinstance(value, str | np.float32):
        with contextlib.suppress(ValueError):
            value = float(str(value))
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e100 and holds(float(value))):
        raise Expected(wanted)
    return float(value)


def a_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise Expected("a path")
    return Path(value)


def real_numbers(value: Any) -> Array:
    with contextlib.suppress(TypeError, ValueError):
        if not np.iscomplexobj(value):
            return np.asarray(value, dtype=float)
    raise Expected("an array of real numbers")


def finite(value: Any) -> float:
    return _number(value, "a finite number", math.isfinite)


def limit(value: Any) -> float:
    """Infinite for none. Hydra's overrides leave YAML's .inf as text."""
    with contextlib.suppress(ValueError):
        if math.isinf(number := float(str(value).lower().replace(".inf", "inf"))):
            return number
    return _number(value, "a number, inf or -inf", math.isfinite)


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
    if not isinstance(value, bool | np.bool_):
        raise Expected("true or false")
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise Expected("a name or a path")
    return value


def one_of(*options: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise Expected(f"one of {', '.join(options)}")
        return str(value)

    return check


def or_word(word: str, check: Check) -> Check:
    """The word itself, or what the check takes."""

    def widened(value: Any) -> Any:
        try:
            return word if isinstance(value, str) and value == word else check(value)
        except Expected as wanted:
            raise Expected(f"{word}, or {wanted}") from None

    return widened


def auto_or(check: Check) -> Check:
    """`auto` and None both become None."""
    either = or_word("auto", check)

    def widened(value: Any) -> Any:
        clean = None if value is None else either(value)
        return None if isinstance(clean, str) and clean == "auto" else clean

    return widened


def optional(check: Check) -> Check:
    return lambda value: None if value is None else check(value)


def list_of(check: Check, may_be_empty: bool = False) -> Check:
    """A single value counts as a list of one."""

    def widened(value: Any) -> tuple[Any, ...]:
        items = np.ravel(value).tolist() if hasattr(value, "__array__") else value
        items = items if isinstance(items, list | tuple | range) else [items]
        if not (items or may_be_empty):
            raise Expected("a list with at least one entry")
        clean = []
        for i, item in enumerate(items):
            try:
                clean.append(check(item))
            except Expected as wanted:
                culprit = f". Entry {i} is {item!r:.30}" * (len(items) > 1)
                raise Expected(f"{wanted}, or a list of them{culprit}") from None
        return tuple(clean)

    return widened


def weight(definite: bool) -> Check:
    """A cost weight with 0, 1 or 2 dimensions: a multiple of I, a diagonal or a full matrix."""

    def entries(value: Any) -> Any:
        if hasattr(value, "__array__"):
            is_real = np.isrealobj(value) and np.isfinite(value).all()
            return value if is_real else finite(None)
        return list(map(entries, value)) if isinstance(value, list | tuple) else finite(value)

    def check(value: Any) -> Array:
        if hasattr(value, "toarray"):  # sparse, and expanded only if it is not diagonal
            is_diagonal = value.count_nonzero() == np.count_nonzero(value.diagonal())
            value = value.diagonal() if is_diagonal else value.toarray()
        try:
            array = np.array(entries(value), dtype=float)
        except (Expected, ValueError, TypeError):
            array = np.empty(0)
        if not array.size or array.ndim > 2 or len(set(array.shape)) > 1:
            raise Expected("a finite number, a diagonal like [1,2] or a matrix like [[2,1],[1,2]]")
        # With a unit diagonal, the test does not depend on the units of the states.
        sizes = np.sqrt(abs(np.diag(array) if array.ndim == 2 else np.ravel(array)))
        sizes[sizes == 0] = 1.0
        if array.ndim == 2:
            unit = array / sizes / sizes[:, None]
            if abs(unit - unit.T).max() > 1e-6 * abs(unit).max():
                raise Expected("a symmetric matrix")
            array, values = (array + array.T) / 2, np.linalg.eigvalsh(unit)
        else:
            values = np.sort(np.sign(array), axis=None)
        if values[-1] <= 0 or values[0] <= (1e-14 if definite else -1e-9) * values[-1]:
            kind = "positive definite" if definite else "positive semidefinite and not zero"
            raise Expected(kind if array.ndim else "a number above 0")
        return array

    return check
