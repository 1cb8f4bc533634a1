"""Overshoot and rise time, where the reference is a step."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array

STEP_METRICS = ("overshoot", "rise_time")
_RISE = np.array([0.1, 0.9])[:, None]  # the shares of the step between which the rise is timed
_NEAR = 0.5  # of the mean distance from a constant. A nearer rollout shows no step response


@dataclass(frozen=True)
class Step:
    sample: int  # the first that has the new value
    before: Array | None  # None for a constant, to which each rollout steps from its own start
    after: Array
    least: float = 0.0  # a rollout whose step is no larger has no overshoot and no rise time


def find_step(values: Array, initial: Array, negligible: float) -> Step | None:
    """In the samples of a reference, for rollouts that start at these values of its signal."""
    jumps = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
    if len(jumps):
        return Step(int(jumps[0]) + 1, values[0], values[-1]) if len(jumps) == 1 else None
    distance = float(np.linalg.norm(initial - values[0], axis=1).mean())
    return Step(0, None, values[0], _NEAR * distance) if distance > negligible else None


class StepResponse:
    """Of a group of rollouts. Their progress along the step goes from 0 before it to 1 after."""

    def __init__(self, step: Step, initial: Array) -> None:
        self._jump, self._sample = step.sample, 0
        self._before = initial if step.before is None else step.before
        move = step.after - self._before
        squared = np.sum(move**2, axis=-1, keepdims=True)
        self._direction = move / np.where(squared > step.least**2, squared, np.nan)
        self._last = self._progress(initial[None])
        self._peak = np.ones(len(initial))
        self._crossed = np.full((len(_RISE), len(initial)), np.nan)  # in samples
        self._has_risen = np.zeros(self._crossed.shape, bool)

    def _progress(self, signal: Array) -> Array:
        return np.sum((signal - self._before) * self._direction, axis=2)

    def add(self, signal: Array) -> None:
        """Of a stretch, (steps, rollouts, entries).

        A law that looks ahead starts to rise before the jump, and a rollout may start anywhere. So
        a level counts from its last upward crossing, until the response is above it after the jump.
        """
        progress = np.vstack([self._last, self._progress(signal)])
        samples = self._sample + np.arange(len(progress))
        is_after = samples >= self._jump
        self._peak = np.maximum(self._peak, progress[is_after].max(axis=0, initial=1))
        over = progress[:, None] - _RISE  # (samples, levels, rollouts)
        risen = self._has_risen | np.logical_or.accumulate((over >= 0) & is_after[:, None, None])
        k, *which = np.nonzero((over[:-1] < 0) & (over[1:] >= 0) & ~risen[:-1])
        below, above = over[k, *which], over[k + 1, *which]
        np.fmax.at(self._crossed, tuple(which), samples[k] + below / (below - above))
        self._last, self._sample, self._has_risen = progress[-1:], samples[-1], risen[-1]

    def values(self, dt: float) -> dict[str, Array]:
        """NaN for a rollout that makes no step. One that never reaches 90% takes forever."""
        is_stuck = ~self._has_risen[1] & ~np.isnan(self._peak)
        rise = np.where(is_stuck, np.inf, dt * (self._crossed[1] - self._crossed[0]))
        return dict(zip(STEP_METRICS, (self._peak - 1, rise), strict=True))
