"""Calling users' functions as they are written: on a batch or on one state, in any precision."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import compress, repeat
from typing import Any, NoReturn

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.progress import count_calls
from robustenkf.common.tracebacks import users_frame
from robustenkf.errors import InputError, RobustEnKFWarning
from robustenkf.recording.program import is_symbolic
from robustenkf.recording.tape import Unrecordable
from robustenkf.systems.compiling import active_program

_SPOT_CHECKS = 16  # calls between them
_FAR = 100  # times the samples' spread, to reach a limit inside a function
_OUT_OF_RANGE = (
    "math domain error",
    "expected a nonnegative input",  # the same, from Python 3.14 on
    "expected a positive input",
    "expected a number in range",
    "array must not contain infs or NaNs",
)
_IF_NOISY = {
    "step(x, u)": "If it draws random numbers, set `noisy=True`, or write it as step(x, u, rng). "
    "If it keeps a state of its own, use Plant.from_environment.",
    "rhs(x, u)": "Remove its noise or memory, or write it as a step(x, u) with its dt and "
    "`noisy=True`.",
}


class _NotReal(InputError):
    """A result is complex, as Python's own root of a negative number is."""


class _NotRepeatable(InputError):
    """A function has noise or memory, whichever way it is called."""


@dataclass
class Watch:
    """What rollouts have shown of a function, which go farther than its samples did."""

    calls: int = 0
    undefined: list[Array] = field(default_factory=list)  # states at which rollouts were lost
    error: str = ""  # the last one that it raised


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
    usual: Array | None = None  # its results' sizes, if it may have been written for one state
    watch: Watch | None = None  # during rollouts
    # For a function that takes one: a generator, or one for each row.
    rng: np.random.Generator | list[np.random.Generator] | None = None
    shares_noise: bool = False  # among the rows of a batch, so that it gets batches of one
    samples: tuple[Array, ...] = ()  # arguments on which any copy of it must give its answers
    obstacle: str = ""  # why it is not to be compiled

    @property
    def short_name(self) -> str:
        return self.name.partition("(")[0]

    def __call__(self, *arrays: Array) -> Array:
        program, is_recorded = active_program(self), any(map(is_symbolic, arrays))
        if program is None:
            if is_recorded:
                raise Unrecordable(f"{self.name} is not compiled")
            return self._as_written(*arrays)
        result = program(*arrays)
        if not (is_recorded or np.isfinite(result.sum())):  # it may have an error to raise
            rows = ~np.isfinite(result).all(axis=1)
            result[rows] = self._as_written(*(array[rows] for array in arrays))
        return result

    def anywhere(self, *arrays: Array) -> Array:
        """As it is written, in this process, and with NaN for any state that it refuses."""
        bare = Batched(self.function, self.name, self.width, self.takes_batches, watch=Watch())
        return bare._as_written(*arrays)

    def _as_written(self, *arrays: Array) -> Array:
        if np.isfinite(sum(array.sum() for array in arrays)):
            result = self._call(*arrays)
            if self.watch:
                self._spot_check(self.watch, arrays, result)
            return result
        kept = np.isfinite(np.hstack(arrays)).all(axis=1)
        result = np.full((len(kept), self.width or 1), np.nan)
        if kept.any():
            rng = list(compress(self.rng, kept)) if isinstance(self.rng, list) else self.rng
            result[kept] = replace(self, rng=rng)._call(*(array[kept] for array in arrays))
        return result

    def _spot_check(self, watch: Watch, arrays: tuple[Array, ...], result: Array) -> None:
        """A branch on a norm or a maximum may mix the rows of a batch only far out."""
        watch.calls += 1
        turn, skipped = divmod(watch.calls, _SPOT_CHECKS)
        if skipped or self.usual is None or len(result) == 1:
            return
        row = turn % len(result)
        alone = self._call(*(array[row : row + 1] for array in arrays))[0]
        if (abs(alone - result[row]) > 1e-3 * (self.usual + abs(alone).max())).any():
            raise InputError(
                f"{self.name} was taken to work on batches, but has just given a state another "
                "answer in a batch than alone. If it is written for one state, set batched = False."
            )

    def _call(self, *arrays: Array) -> Array:
        rng = self.rng
        with blaming():
            if self.takes_batches and not (self.shares_noise or isinstance(rng, list)):
                return self._call_once(rng, *arrays)
            rows = [array[:, None] for array in arrays] if self.takes_batches else arrays
            rngs = rng if isinstance(rng, list) else repeat(rng)
            return np.array(list(map(self._call_once, rngs, *rows))).reshape(len(arrays[0]), -1)

    def _call_once(self, rng: np.random.Generator | None, *given: Array) -> Array:
        if len(given) > 1:  # a simulator, and no output or policy
            count_calls(len(given[0]) if given[0].ndim > 1 else 1)
        try:
            copies = (array.copy() for array in given)
            result = self.function(*copies, rng=rng) if rng else self.function(*copies)
            return self._check_shape(result, given)
        except (ArithmeticError, AssertionError, ValueError) as error:
            if not (self.width and _is_out_of_range(error, is_proven=self.watch is not None)):
                raise
            if self.watch:
                self.watch.error = _describe_error(error)
        if (rows := given[0].shape[:-1]) in ((), (1,)):
            return np.full((*rows, self.width), np.nan)
        halves = zip(*(np.array_split(array, 2) for array in given), strict=True)
        return np.vstack([self._call_once(rng, *half) for half in halves])

    def _check_shape(self, result: Any, given: tuple[Array, ...]) -> Array:
        array, rows = real_array(result, self.name), given[0].shape[:-1]
        if not rows:
            array = array.ravel() if array.size == max(array.shape, default=1) else array
        elif array.shape == rows and self.width in (1, None):
            array = array[:, None]
        if array.shape[:-1] != rows or array.shape[-1] != (self.width or array.shape[-1] or 1):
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
    whole, single = (Batched(function, name, width, way, samples=samples) for way in (True, False))
    if not callable(function):
        raise InputError(f"{whole.short_name} must be a function.")
    failures: dict[str, InputError] = {}
    gap = np.inf
    with np.errstate(all="ignore"):
        if batched is not False:
            try:
                together = _call_twice(whole, samples)
                whole = replace(whole, width=together.shape[1])
                gap = _gap(_row_by_row(whole, samples), together)
                failures["a batch"] = InputError(
                    f"{name} mixes the rows of a batch. Each row of x is one state: "
                    "index with x[:, i], and give sums and norms axis=1."
                )
            except InputError as error:
                failures["a batch"] = error
        if not batched:
            try:
                answers = _call_twice(single, samples)
            except InputError as error:
                failures["one state"] = error
            else:
                if gap < 1e-12 and not _mixes_far_out(whole, samples):
                    return replace(whole, usual=np.nan_to_num(abs(answers)).max(axis=0))
                return replace(single, width=answers.shape[1])
    if gap < 1e-4:  # single precision rounds a batch and its rows differently
        return whole
    for failure in reversed(failures.values()):
        if isinstance(failure, _NotRepeatable):  # which also explains the other failure
            raise failure
    _raise_failures(name, failures)


def as_batched_noisy(
    function: Batched, samples: tuple[Array, ...], batched: bool | None
) -> Batched:
    """`as_batched` for a noisy function. Noise would hide that it mixes rows, so it gets one
    state at a time if it takes that."""
    if not callable(function.function):
        raise InputError(f"{function.short_name} must be a function.")
    failures: dict[str, InputError] = {}
    for takes_batches in (False, True) if batched is None else (batched,):
        way = replace(function, takes_batches=takes_batches, samples=samples)
        try:
            way(*samples)
        except InputError as error:
            failures["a batch" if takes_batches else "one state"] = error
            continue
        return replace(way, shares_noise=takes_batches and _shares_noise(way, samples))
    _raise_failures(function.name, failures)


def _shares_noise(function: Batched, samples: tuple[Array, ...]) -> bool:
    """Whether some result differs between calls, but not between equal rows of a batch."""
    alike = [np.tile(part[0], (len(part), 1)) for part in samples]
    first, second = function(*alike), function(*alike)
    return bool((np.ptp(first, axis=0) < 1e-6 * abs(first - second).min(axis=0)).any())


def _raise_failures(name: str, failures: dict[str, InputError]) -> NoReturn:
    *_, last = failures.values()
    if len({str(error) for error in failures.values()}) == 1:
        raise last
    both = "".join(f"\nOn {what}: {error}" for what, error in failures.items())
    raise InputError(f"{name} fails both on a batch and on one state.{both}") from last


def _row_by_row(function: Batched, samples: tuple[Array, ...]) -> Array:
    rows = range(len(samples[0]))
    return np.vstack([function(*(part[i : i + 1] for part in samples)) for i in rows])


def _mixes_far_out(function: Batched, samples: tuple[Array, ...]) -> bool:
    """With large inputs, which a function of one state may limit by their norm."""
    *states, inputs = samples
    if not states:  # an output has no inputs
        return False
    samples = (*states, inputs + _FAR * (inputs - inputs.mean(axis=0)))
    try:
        return _gap(_row_by_row(function, samples), function(*samples)) > 1e-4
    except InputError:  # it need not be defined there
        return False


def _call_twice(function: Batched, samples: tuple[Array, ...]) -> Array:
    first = function(*samples)
    if _gap(function(*samples), first) > 1e-6:
        remedy = _IF_NOISY.get(function.name, "Remove its noise or memory.")
        raise _NotRepeatable(f"{function.name} gave two answers to the same call. {remedy}")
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
        kind = _NotReal if array.dtype.kind == "c" else InputError
        raise kind(f"{name} must return a real array.")
    return array.astype(float, copy=False)


def _is_out_of_range(error: Exception, is_proven: bool) -> bool:
    """`math`, SciPy's tables and users' own checks raise an error where NumPy gives a NaN.

    Until a function has been seen to work, only the errors that cannot be its bugs count.
    """
    if isinstance(error, InputError):
        return is_proven and isinstance(error, _NotReal)
    return is_proven or isinstance(error, OverflowError) or str(error).startswith(_OUT_OF_RANGE)


@contextlib.contextmanager
def blaming(file: str | None = None) -> Iterator[None]:
    """Report an error in a user's code by their own line. Their file is the first not ours."""
    try:
        yield
    except (InputError, RobustEnKFWarning):  # a filter may have made an error of the warning
        raise
    except (Exception, SystemExit) as error:
        if isinstance(error.__cause__, KeyboardInterrupt):  # as compiled code may report Ctrl-C
            raise error.__cause__ from None
        raise InputError(_describe_error(error, file)) from error


def _describe_error(error: BaseException, file: str | None = None) -> str:
    frame = users_frame(error, file)
    file = file or (frame.filename if frame else "your function")
    own = (frame.lineno, frame.line) if frame else None
    if isinstance(error, SyntaxError) and not own:
        own = error.lineno, error.text
    where = f", line {own[0]}:\n    {(own[1] or '').strip()}\n" if own else ": "
    return f"Error in {file}{where}{type(error).__name__}: {error}"
