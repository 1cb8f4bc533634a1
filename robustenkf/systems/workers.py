"""A user's simulator, with the rows of each batch shared among worker processes.

Only its calls leave this process. The integrator, the policies and the sums see the same batches
with any number of workers, and so give the same results.
"""

import contextlib
import functools
import pickle
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.context import setting
from robustenkf.common.processes import Pool
from robustenkf.common.progress import Listener, count_calls, telling
from robustenkf.common.seeds import split
from robustenkf.errors import InputError, warn
from robustenkf.systems.calling import Batched, Watch

Recipe = Callable[[], Callable[..., Any]]
"""Makes a user's function in another process. It can be pickled and hashed."""

_ROUND_TRIP = 0.015  # seconds. A batch that is quicker than this gains nothing from workers
_ROUNDING = 1e-4  # of the largest result, which allows for single precision
_SAMPLES = 4  # rows, on which the workers must repeat this process's answers
_KEPT = 4  # functions in a worker. A trial may call several, for the plant and for its planners

_NO_FUNCTION = (
    "`workers` has no effect on this plant. It shares out the calls of your own rhs or step, and "
    "an environment, matrices, a log, an equation or a built-in PDE has neither."
)
_OWN_NOISE = "each worker would draw other noise. Take all of it from the rng of step(x, u, rng)."
_BATCH_NOISE = "it draws the noise of a whole batch at once. Write it for one state."
_BATCH_ROUNDING = (
    "it rounds a batch differently from its rows, so the results would change. Write it for one "
    "state, and set batched = False."
)
_OTHER_ROUNDING = (
    "The `workers` round {name} differently, so the results may differ in their last digits from "
    "serial ones. They may have another processor, or another number of BLAS threads."
)
_NO_PROCESSES = (
    "joblib's active back end has only threads of this process, as it does inside another of "
    "joblib's workers. Choose a back end with processes."
)


@dataclass(frozen=True, kw_only=True)
class Spreadable(Batched):
    """An `rhs` or a `step`, which goes to the workers inside a block of `spread_over`."""

    is_repeatable: bool
    recipe: Recipe | None = None  # None if the function itself must be pickled

    def _call(self, *arrays: Array) -> Array:
        is_by_row = self.shares_noise or not self.takes_batches
        if is_by_row and isinstance(self.rng, np.random.Generator):
            # A row's noise must not depend on how much the rows before it have drawn.
            return replace(self, rng=split(self.rng, len(arrays[0])))._call(*arrays)
        workers = _workers.get()
        return workers.call(self, arrays) if workers else self.call_here(*arrays)

    def call_here(self, *arrays: Array) -> Array:
        return super()._call(*arrays)


@contextlib.contextmanager
def spread_over(workers: int, has_function: bool) -> Iterator[None]:
    """`has_function` tells whether the block may call a `Spreadable` at all."""
    if workers > 1 and not has_function:
        warn([_NO_FUNCTION])
    with Pool(workers) as pool, setting(_workers, _Workers(pool) if workers > 1 else None):
        yield


@dataclass
class _Remote:
    """A function that the workers have been seen to compute."""

    recipe: Recipe
    seconds: float  # for each row of the latest batch


class _Workers:
    def __init__(self, pool: Pool) -> None:
        self._pool = pool
        self._remotes: dict[tuple[int, bool], _Remote | str] = {}

    def call(self, function: Spreadable, arrays: tuple[Array, ...]) -> Array:
        if (key := (id(function.function), function.takes_batches)) not in self._remotes:
            with telling(Listener()):  # starting the workers says nothing of a trial's pace
                self._remotes[key] = found = self._try_out(function)
            if isinstance(found, str):
                warn([f"`workers` has no effect on {function.name}, since {found}"])
        remote, rows = self._remotes[key], len(arrays[0])
        if isinstance(remote, str) or rows == 1:
            return function.call_here(*arrays)
        if rows * remote.seconds < _ROUND_TRIP or isinstance(function.rng, np.random.Generator):
            result, seconds = _timed(function.call_here, arrays)
        else:
            count_calls(rows)
            result, seconds = self._share_out(function, remote.recipe, arrays, self._pool.size)
        remote.seconds = seconds / rows
        return result

    def _try_out(self, function: Spreadable) -> _Remote | str:
        """Or else the reason why it stays here. Each sample goes to a worker alone, and must get
        the answer that it has here in a batch."""
        name, samples = function.name, tuple(part[:_SAMPLES] for part in function.samples)
        if not function.is_repeatable:
            return _OWN_NOISE
        if isinstance(function.rng, np.random.Generator):
            return _BATCH_NOISE
        recipe = function.recipe or _Pickled.of(function)
        if self._pool.is_this_process():
            return _NO_PROCESSES

        def seeded() -> Spreadable:
            return replace(function, rng=function.rng and split(np.random.default_rng(0), _SAMPLES))

        own, seconds = _timed(seeded().call_here, samples)
        theirs, _ = self._share_out(seeded(), recipe, samples, _SAMPLES)
        margin = _ROUNDING * np.nan_to_num(abs(own)).max()
        if not np.allclose(theirs, own, rtol=0, atol=margin, equal_nan=True):
            raise InputError(
                f"{name} gives other answers in a worker than here. A worker runs its file or "
                "module afresh, so it misses what was changed since, and draws any random "
                "parameters anew. Fix those values in the file, or leave `workers` out."
            )
        if not np.array_equal(theirs, own, equal_nan=True):
            if function.takes_batches:
                return _BATCH_ROUNDING
            warn([_OTHER_ROUNDING.format(name=name)])
        return _Remote(recipe, seconds / _SAMPLES)

    def _share_out(
        self, function: Spreadable, recipe: Recipe, arrays: tuple[Array, ...], shares: int
    ) -> tuple[Array, float]:
        """The results, and the seconds that the workers spent on them together."""
        rngs, rows = function.rng if isinstance(function.rng, list) else [], len(arrays[0])
        parts = [
            ([rngs[i] for i in part] if rngs else None, tuple(array[part] for array in arrays))
            for part in np.array_split(np.arange(rows), min(shares, rows))
        ]
        bare = Batched(recipe, function.name, function.width, function.takes_batches)
        bare = replace(bare, watch=function.watch and Watch())
        tasks = [(replace(bare, rng=rng), given, np.geterr()) for rng, given in parts]
        answers = []
        for (rng, given), answer in zip(parts, self._pool.map(_answer, tasks), strict=True):
            if isinstance(answer, InputError) or answer.has_refused:
                # Only here does a pickled function know its file, and so the line of its error.
                replace(function, rng=rng).call_here(*given)
            if isinstance(answer, InputError):
                raise answer
            for generator, state in zip(rng or (), answer.rng_states, strict=True):
                generator.bit_generator.state = state
            answers.append(answer)
        return np.vstack([a.result for a in answers]), sum(a.seconds for a in answers)


_workers: ContextVar[_Workers | None] = ContextVar("workers", default=None)


def _timed(function: Callable[..., Array], arrays: tuple[Array, ...]) -> tuple[Array, float]:
    began = time.perf_counter()
    return function(*arrays), time.perf_counter() - began


@dataclass(frozen=True)
class _Pickled:
    """The `Recipe` of a function that comes from no plant file."""

    content: bytes

    @classmethod
    def of(cls, function: Batched) -> "_Pickled":
        import cloudpickle

        try:
            return cls(cloudpickle.dumps(function.function))
        except Exception as error:
            raise InputError(
                f"{function.name} cannot be sent to `workers`, since it cannot be pickled "
                f"({error}). Define it in a plant file and use Plant.load, so that each worker "
                "builds its own."
            ) from None

    def __call__(self) -> Callable[..., Any]:
        try:
            return pickle.loads(self.content)
        except Exception as error:
            raise InputError(
                f"The `workers` cannot load your function ({type(error).__name__}: {error}). "
                "Install what it imports for them too, or define it in a plant file."
            ) from None


class _Answer(NamedTuple):
    result: Array
    seconds: float
    rng_states: list[Any]  # of each row's generator, after its draws
    has_refused: bool  # some state, with an error that counts as a NaN


def _answer(
    bare: Batched, arrays: tuple[Array, ...], errstate: dict[str, Any]
) -> _Answer | InputError:
    """This runs in a worker. `bare` holds a recipe in place of its function."""
    try:
        function = replace(bare, function=_built(bare.function))
        with np.errstate(**errstate):
            result, seconds = _timed(function._call, arrays)
    except InputError as error:
        return error
    states = [rng.bit_generator.state for rng in bare.rng] if isinstance(bare.rng, list) else []
    return _Answer(result, seconds, states, bool(bare.watch and bare.watch.error))


@functools.lru_cache(_KEPT)
def _built(recipe: Recipe) -> Callable[..., Any]:
    return recipe()
