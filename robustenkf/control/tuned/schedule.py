"""Which rollouts a law is tuned on, and for how long.

The horizon starts short, where even a poor law keeps the plant near, and doubles. For a law of
readings, no value function tells what comes after it. So rollouts that have not come to rest are
continued from update to update, or a law could do well by passing a point that it cannot hold.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.control.tuned.descent import Descent
from robustenkf.control.tuned.rollouts import LawRun

_FIRST, LAST = 4, 32
"""Horizons, in units of `LawRollouts.time_scale`. The last is some three periods of a swing."""

SPAN = 4
"""The horizons that a rollout and its continuation stand for, and so the length of a trial."""

_FORESEEN = 0.02  # a horizon is long enough if doubling it changes no cost by this share
_LEFT = 0.05  # and if no more than this share of the usual cost lies beyond it
_SLIGHT = 0.1  # a continuation that costs less of a rollout's cost counts for less and less
_COMPARED = 8  # of the last laws, among which the best is to be chosen
_AT_REST = 0.03  # of the distance at which rollouts begin


class Tuned(NamedTuple):
    laws: list[Array]  # the last few
    initial: Array  # the states that they were tuned on
    horizon: int  # in samples
    is_converged: bool
    updates: int
    has_lost: bool  # any of its rollouts


class _Stage(NamedTuple):
    least_gain: float  # at which its updates stop
    most_updates: int


_GROWING, _RESCUING, _FINAL = _Stage(0.3, 4), _Stage(0.02, 40), _Stage(0.01, 30)


@dataclass(frozen=True)
class TuningSchedule:
    descent: Descent
    initial: Array
    most_updates: int  # in any stage

    def follow(self, scale: int, steps: int | None, most: int) -> Tuned:
        """Tune up to a horizon of so many `steps`, or else choose one of at `most` so many."""
        run = self._run(self.initial, horizon := min(_FIRST * scale, steps or most))
        while horizon < (steps or self._longest(run, scale, most)):
            run = self._widen(run, _GROWING)
            longer = self._run(self.initial, min(2 * horizon, steps or most), run.ceiling)
            if not steps and self._is_long_enough(run, longer):
                break
            run, horizon = longer, len(longer.costs) - 1
        if not run.is_kept.all():
            run = self._widen(run, _RESCUING)
        # What is still lost is beyond this law, and would only pull it away from the rest.
        is_kept = run.is_kept
        laws, is_converged = self._polish(run.take(is_kept) if is_kept.any() else run)
        is_converged = is_converged and bool(is_kept.any())
        updates, has_lost = self.descent.updates, not is_kept.all()
        return Tuned(laws[-_COMPARED:], self.initial, horizon, is_converged, updates, has_lost)

    @property
    def _continues(self) -> bool:
        """Whether it continues rollouts, as a law of readings needs."""
        return self.descent.rollouts.problem.sensors is not None

    def _is_long_enough(self, run: LawRun, longer: LawRun) -> bool:
        """Most of the cost must lie within the horizon, and doubling that must change little."""
        left = squared_norms(self.descent.rollouts.final(run.last)) / run.costs[-1]
        is_foreseen = np.allclose(longer.costs[-1], run.costs[-1], _FORESEEN, atol=0)
        return is_foreseen and not (left > _LEFT).mean() > 0.5

    def _longest(self, run: LawRun, scale: int, most: int) -> int:
        """Continued rollouts need only outlast the plant's answer, also in its slower modes."""
        if not self._continues:
            return most
        if len(moving := self._moving(run)):
            slower = self.descent.rollouts.time_scale(self.descent.theta, moving, most // LAST)
            scale = max(scale, slower // 2)
        return min(LAST * scale, most)

    def _widen(self, run: LawRun, stage: _Stage) -> LawRun:
        """Updates in which every rollout counts alike, however near it is to being lost."""
        for _ in range(min(stage.most_updates, self.most_updates)):
            run, gain = self.descent.update(run, np.ones(len(run.initial)))
            if gain < stage.least_gain:
                break
        return run

    def _polish(self, run: LawRun) -> tuple[list[Array], bool]:
        """The last updates' laws, and whether they have converged."""
        own, steps, laws = np.arange(len(run.initial)), len(run.costs) - 1, []
        for _ in range(min(_FINAL.most_updates, self.most_updates)):
            if self._continues:
                later, run = run.take(np.arange(len(own), len(run.initial))), run.take(own)
                moving = np.vstack([self._moving(later), self._moving(run)])[: len(own)]
                run = run.joined(self._run(moving, steps, run.ceiling)) if len(moving) else run
            weights = _weights(*np.split(run.costs[-1], [len(own)]))
            are_alike = len(run.initial) == len(own) and run.is_kept.all()
            run, gain = self.descent.update(run, None if are_alike else weights)
            laws.append(self.descent.theta)
            if gain < _FINAL.least_gain * weights.max():
                return laws, True
        return laws, False

    def _moving(self, run: LawRun) -> Array:
        """The last states that are neither at rest nor farther out than any initial state."""
        reach, distances = (np.sqrt(squared_norms(z)) for z in (self.initial, run.last))
        return run.last[(_AT_REST * reach.mean() < distances) & (distances < reach.max())]

    def _run(self, initial: Array, steps: int, ceiling: float = np.inf) -> LawRun:
        return self.descent.rollouts.run(self.descent.theta[None], initial, steps, ceiling)[0]


def _weights(costs: Array, of_continued: Array) -> Array:
    """On the logarithms of the costs of some rollouts, and then of their continuations."""
    shares = 1 / (1 + _SLIGHT * costs.min() / of_continued)
    return np.append(np.ones(len(costs)), (SPAN - 1) * shares)
