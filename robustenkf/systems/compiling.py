"""When machine code stands in for a user's function, and the checks that it must pass.

It does so only within `with Compilation():`, which surrounds a job of many calls. Each job records
the function afresh, and so sees the present values of its globals.
"""

import math
from collections.abc import Callable, Iterable
from contextvars import ContextVar, Token
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from robustenkf.common.arrays import Array, abridged
from robustenkf.recording.program import Program
from robustenkf.recording.tape import Unrecordable

if TYPE_CHECKING:
    from robustenkf.systems.calling import Batched

_AGREEMENT = 1e-8  # sums may be taken in another order, and a linear solve amplifies their rounding
_COMPILED = "compiled"
_CHANGED = "a value that it reads changed while it ran"

# Rough costs, in samples of one rollout of a small function of one state (20 µs). They are no
# timings, so that a trial goes the same way, and gives the same numbers, each time.
_SAMPLE, _IN_A_BATCH = 15, 0.1
_COMPILING, _COMPILING_A_STATE = 5000, 200

_active: ContextVar["Compilation | None"] = ContextVar("compilation", default=None)


class _Copy(NamedTuple):
    original: "Batched"
    program: Program
    is_current: Callable[[], bool]


class Compilation:
    """The programs of one job, which takes so many steps of so many rollouts."""

    def __init__(self, is_allowed: bool, steps: float = math.inf, rollouts: int = 1) -> None:
        self._is_allowed, self._steps, self._rollouts = is_allowed, steps, rollouts
        self._has_dropped = False
        self._tokens: list[Token[Compilation | None]] = []
        self._copies: dict[tuple[int, str], _Copy | None] = {}
        self.report: dict[str, str] = {}
        """For each function that was called, "compiled", or else why it is not."""

    def __enter__(self) -> Self:
        self._tokens.append(_active.set(self))
        return self

    def __exit__(self, *_: Any) -> None:
        _active.reset(self._tokens.pop())

    def program_of(self, function: "Batched") -> Program | None:
        if (key := _key(function)) not in self._copies:
            try:
                self._copies[key] = self._compile(function)
                self.report.setdefault(function.short_name, _COMPILED)
            except Unrecordable as obstacle:
                self._copies[key], self.report[function.short_name] = None, str(obstacle)
        if (copy := self._copies[key]) and not copy.is_current():
            self._drop(function, _CHANGED)
            return None
        return copy.program if copy else None

    def is_current(self) -> bool:
        """Whether every program that it has handed out is still right."""
        originals = [copy.original for copy in self._copies.values() if copy]
        return all(map(self.program_of, originals)) and not self._has_dropped

    def is_confirmed_at(self, x: Array, u: Array) -> bool:
        """Whether all programs are right for these physical values. One that is not is dropped."""
        is_confirmed = True
        for function, program, is_current in filter(None, self._copies.values()):
            arrays = (x, u)[: len(function.samples)]
            applies = is_current() and _widths(arrays) == _widths(function.samples)
            if applies and (disagreement := _disagreement(program, function, arrays)):
                is_confirmed = False
                self._drop(function, disagreement)
        return is_confirmed

    def _compile(self, function: "Batched") -> _Copy:
        from robustenkf.recording.isolation import record_function

        if function.obstacle or not self._is_allowed:
            raise Unrecordable(function.obstacle or "that is switched off")
        if not (any(self._copies.values()) or self._is_worthwhile(function)):
            raise Unrecordable("this trial has too few samples to repay compiling")
        program, is_current = record_function(
            function.function, _widths(function.samples), function.takes_batches
        )
        if obstacle := _disagreement(program, function, function.samples):
            raise Unrecordable(obstacle)
        return _Copy(function, program, is_current)

    def _is_worthwhile(self, function: "Batched") -> bool:
        rollouts = self._rollouts * (_IN_A_BATCH if function.takes_batches else 1)
        n = function.samples[0].shape[1]
        return self._steps * (_SAMPLE + rollouts) >= _COMPILING + _COMPILING_A_STATE * n

    def _drop(self, function: "Batched", obstacle: str) -> None:
        self._copies[_key(function)], self._has_dropped = None, True
        self.report[function.short_name] = obstacle


def present_job() -> Compilation | None:
    return _active.get()


def active_program(function: "Batched") -> Program | None:
    job = _active.get()
    return job.program_of(function) if job and function.samples else None


def programs_are_current() -> bool:
    """Ask this before each use of a program that was built on `active_program`s."""
    return bool((job := _active.get()) and job.is_current())


def _key(function: "Batched") -> tuple[int, str]:
    return id(function.function), function.name


def _widths(arrays: tuple[Array, ...]) -> list[int]:
    return [array.shape[1] for array in arrays]


def _disagreement(program: Program, function: "Batched", arrays: tuple[Array, ...]) -> str:
    """Empty if there is none."""
    with np.errstate(all="ignore"):
        values, true = program(*arrays), function.anywhere(*arrays)
        if values.shape != true.shape:
            return "its compiled copy gave a result of another shape"
        sizes = abs(np.where(np.isfinite(true), true, 0))
        sizes += np.median(sizes, axis=0) + 1e-3 * sizes.max(axis=1, keepdims=True)
        agrees = (abs(values - true) <= _AGREEMENT * sizes).all(axis=1)
    is_defined = np.isfinite(values).all(axis=1) | np.isfinite(true).all(axis=1)
    if (differs := is_defined & ~agrees).any():
        x = abridged(arrays[0][differs.argmax()])
        return f"its compiled copy gave another answer at x = {x}"
    return ""


def merge_reports(reports: Iterable[dict[str, str]]) -> dict[str, str]:
    """A function counts as compiled only if it was so in each job."""
    entries = [entry for report in reports for entry in report.items()]
    return dict(entries) | {name: why for name, why in entries if why != _COMPILED}


def compilation_lines(report: dict[str, str]) -> list[str]:
    """For a summary."""
    lines = []
    for why in dict.fromkeys(report.values()):
        names = ", ".join(name for name in report if report[name] == why)
        lines.append(
            f"Compiled: {names}" if why == _COMPILED else f"Not compiled: {names}, since {why}"
        )
    return lines
