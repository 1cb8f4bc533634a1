"""Calling users' functions as they are written: on a batch or on one state, in any precision."""

import contextlib
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.installation import PACKAGE


@dataclass(frozen=True)
class Batched:
    """A user's function, as one from batches (rows, …) to float64 (rows, width).

    It gets copies, and its result is copied, since such functions write into their arguments and
    reuse their buffers. It never sees a NaN: such a row, or one that overflows, gives NaN.
    """

    function: Callable[..., Any]
    name: str  # as messages call it, such as "rhs(x, u)"
    width: int | None  # None until it has been seen
    takes_batches: bool

    def __call__(self, *arrays: Array) -> Array:
        if np.isfinite(sum(array.sum() for array in arrays)):
            return self._call(*(array.copy() for array in arrays))
        kept = np.isfinite(np.hstack(arrays)).all(axis=1)
        result = np.full((len(kept), self.width or 1), np.nan)
        if kept.any():
            result[kept] = self._call(*(array[kept] for array in arrays))
        return result

    def _call(self, *arrays: Array) -> Array:
        with blaming():
            if self.takes_batches:
                return self._shaped(self.function(*arrays), arrays)
            return np.array([self._one(*rows) for rows in zip(*arrays, strict=True)])

    def _one(self, *rows: Array) -> Array:
        try:
            return self._shaped(self.function(*rows), rows)
        except (OverflowError, ValueError) as error:  # `math` raises where NumPy gives NaN
            if self.width and (isinstance(error, OverflowError) or _is_math_domain(error)):
                return np.full(self.width, np.nan)
            raise

    def _shaped(self, result: Any, given: tuple[Array, ...]) -> Array:
        array, rows = real_array(result, self.name), given[0].shape[:-1]
        if not rows:
            array = array.ravel() if array.size == max(array.shape, default=1) else array
        elif array.shape == rows and self.width in (1, None):
            array = array[:, None]
        if array.shape[:-1] != rows or self.width not in (None, array.shape[-1]):
            shapes = " and ".join(str(array.shape) for array in given)
            raise InputError(
                f"{self.name}, given {shapes}, returned shape {array.shape}, but must return "
                f"{(*rows, self.width or 1)}."
            )
        return array


def telling_size(*sizes: int) -> int:
    """A batch size that is none of these, and so exposes a function that takes one state."""
    return min({7, 8, 9} - set(sizes))


def as_batched(
    function: Callable[..., Any],
    name: str,
    samples: tuple[Array, ...],
    width: int | None,
    batched: bool | None,
) -> Batched:
    """Unless `batched` tells, find out by trying whether it takes a batch or one state."""
    if not callable(function):
        raise InputError(f"{name.partition('(')[0]} must be a function.")
    whole, single = (Batched(function, name, width, takes) for takes in (True, False))
    failures: dict[str, InputError] = {}
    gap = np.inf
    with np.errstate(all="ignore"):
        if batched is not False:
            try:
                together = _repeatable(whole, samples)
                whole = replace(whole, width=together.shape[1])
                apart = [whole(*(s[i : i + 1] for s in samples)) for i in range(len(together))]
                gap = _gap(np.vstack(apart), together)
                failures["a batch"] = InputError(
                    f"{name} mixes the rows of a batch. Each row of x is one state: "
                    "index with x[:, i], and give sums and norms axis=1."
                )
            except InputError as error:
                failures["a batch"] = error
        if gap < 1e-12:
            return whole
        if not batched:
            try:
                return replace(single, width=_repeatable(single, samples).shape[1])
            except InputError as error:
                failures["one state"] = error
    if gap < 1e-4:  # single precision rounds a batch and its rows differently
        return whole
    *_, last = failures.values()
    if len({str(error) for error in failures.values()}) == 1:
        raise last
    both = "".join(f"\nOn {what}: {error}" for what, error in failures.items())
    raise InputError(f"{name} fails both on a batch and on one state.{both}") from last


def _repeatable(function: Batched, samples: tuple[Array, ...]) -> Array:
    first = function(*samples)
    if _gap(function(*samples), first) > 1e-6:
        raise InputError(
            f"{function.name} gave two answers to the same call. Remove its noise or memory; "
            '`disturbance="white"` adds noise to the rollouts.'
        )
    return first


def _gap(values: Array, reference: Array) -> float:
    """The largest difference, relative to its column. NaNs count as a value of their own."""
    values, reference = (np.where(np.isfinite(a), a, 0.0) for a in (values, reference))
    sizes = np.maximum(abs(reference).max(axis=0), 1e-3 * abs(reference).max())
    return float((abs(values - reference) / np.maximum(sizes, 1e-300)).max())


def real_array(result: Any, name: str) -> Array:
    try:
        array = np.array(result)
    except ValueError:  # such as [x[1], u], where u is an array of one
        try:
            array = np.concatenate([np.ravel(part) for part in result if np.size(part) == 1])
            array = array if len(array) == len(result) else np.array(None)
        except (ValueError, TypeError):
            array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must return a real array.")
    return array.astype(float, copy=False)


def _is_math_domain(error: Exception) -> bool:
    return str(error).startswith("math domain error")


@contextlib.contextmanager
def blaming(file: str | None = None) -> Iterator[None]:
    """Report an error in a user's code by their own line. Their file is the first not ours."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[2:]
        theirs = (f.filename for f in frames if not Path(f.filename).is_relative_to(PACKAGE))
        file = file or next(theirs, "your function")
        own = [(frame.lineno, frame.line) for frame in frames if frame.filename == file]
        if isinstance(error, SyntaxError) and not own:
            own = [(error.lineno, error.text)]
        where = f", line {own[-1][0]}:\n    {(own[-1][1] or '').strip()}\n" if own else ": "
        raise InputError(f"Error in {file}{where}{type(error).__name__}: {error}") from error
