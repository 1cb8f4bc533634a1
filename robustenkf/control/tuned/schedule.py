"""Which rollouts a law is tuned on, and for how long.

The horizon starts short, where even a poor law keeps the plant near, and doubles. With no value
function to stand for what comes after it, rollouts that have not come to rest are continued from
update to update. Otherwise a law could do well by passing close to a point that it cannot hold.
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
_AT_REST = 0.03  # of the distance at which rollouts begin


class _Stage(NamedTuple):
    least_gain: float  # at which its updates stop
    most_updates: int


_GROWING, _RESCUING, _FINAL = _Stage(0.3, 4), _Stage(0.02, 40), _Stage(0.01, 30)


@dataclass(frozen=True)
class TuningSchedule:
    descent: Descent
    initial: Array
    continues: bool  # whether it continues rollouts
    most_updates: int  # in any stage

    def follow(self, scale: int, steps: int | None, most: int) -> tuple[int, bool]:
        """Tune up to a horizon of so many `steps`, or else choose one of at `most` so many.
        Returns that horizon, and whether the updates have converged."""
        run = self._run(self.initial, horizon := min(_FIRST * scale, steps or most))
        while horizon < (steps or self._longest(run, scale, most)):
            run, _ = self._descend(run, _GROWING)
            longer = self._run(self.initial, min(2 * horizon, steps or most), run.ceiling)
            if not steps and np.allclose(longer.costs[-1], run.costs[-1], _FORESEEN, atol=0):
                break
            run, horizon = longer, len(longer.costs) - 1
        if not (run.ratios < 1).all():
            run, _ = self._descend(run, _RESCUING)
        # What is still lost is beyond this law, and would only pull it away from the rest.
        run = run.take(is_kept) if (is_kept := run.ratios < 1).any() else run
        return horizon, self._descend(run, _FINAL)[1]

    def _longest(self, run: LawRun, scale: int, most: int) -> int:
        """Continued rollouts need only outlast the plant's answer, also in its slower modes."""
        if not self.continues:
            return most
        if len(moving := self._moving(run)):
            slower = self.descent.rollouts.time_scale(self.descent.theta, moving, most // LAST)
            scale = max(scale, slower // 2)
        return min(LAST * scale, most)

    def _descend(self, run: LawRun, stage: _Stage) -> tuple[LawRun, bool]:
        own, steps = np.arange(len(run.initial)), len(run.costs) - 1
        for _ in range(min(stage.most_updates, self.most_updates)):
            if self.continues and stage is _FINAL:
                later, run = run.take(np.arange(len(own), len(run.initial))), run.take(own)
                moving = np.vstack([self._moving(later), self._moving(run)])[: len(own)]
                run = run.joined(self._run(moving, steps, run.ceiling)) if len(moving) else run
            are_alike = stage is _FINAL and len(run.initial) == len(own) and (run.ratios < 1).all()
            weights = np.where(np.arange(len(run.initial)) < len(own), 1.0, SPAN - 1)
            run, gain = self.descent.update(run, None if are_alike else weights)
            if gain < stage.least_gain * weights.max():
                return run.take(own), True
        return run.take(own), False

    def _moving(self, run: LawRun) -> Array:
        """The last states that are neither at rest nor farther out than any initial state."""
        reach, distances = (np.sqrt(squared_norms(z)) for z in (self.initial, run.last))
        return run.last[(_AT_REST * reach.mean() < distances) & (distances < reach.max())]

    def _run(self, initial: Array, steps: int, ceiling: float = np.inf) -> LawRun:
        return self.descent.rollouts.run(self.descent.theta[None], initial, steps, ceiling)[0]
