"""Errors from a reference for the plant's signal: its `output`, or else its whole state."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.common.memory import require_memory
from robustenkf.control.reference import Reference
from robustenkf.evaluation.steps import STEP_METRICS, Step, StepResponse, find_step
from robustenkf.synthesis.cost import Cost, weigh
from robustenkf.systems.spec import Spec

TRACKING_METRICS = ("rms_error", *STEP_METRICS)
_NEGLIGIBLE = 1e-6  # of the signal's typical size. A smaller error may be that of trimming
_BLOCK = 100_000  # numbers at a time
_CALLS = 5000  # of a reference at a time


@dataclass(frozen=True)
class Wanted:
    """A reference at the samples of a trial, in deviations."""

    values: Array  # (samples, entries), without the repeats of its last value
    at_rest: Array  # the physical value of the signal, which they deviate from
    counted: Array  # whether q weighs each entry. No law follows the others
    usual: float  # the signal's typical size, as a norm
    norm_scale: float
    step: Step | None

    @staticmethod
    def of(
        reference: Reference, plant: Spec, initial: Array, q: Array, dt: float, steps: int
    ) -> "Wanted":
        rest, output = plant.signal_at_rest, plant.output
        counted = np.broadcast_to(np.diag(q) if q.ndim == 2 else q, len(rest)) > 0
        require_memory({"`horizon`": 3.0 * steps * len(rest)})
        values = first_samples(reference, dt, steps + 1) - rest
        moving = np.flatnonzero((values != values[-1]).any(axis=1))
        values = values[: moving.max(initial=-1) + 2].copy()
        moves = output(plant.sizes * _some_signs(plant.n_states)) if output else plant.sizes[None]
        usual = float(np.sqrt(np.nan_to_num(counted * moves**2).sum(axis=1).mean())) or 1.0
        first = output(initial) if output else initial
        step = find_step(counted * values, counted * first, _NEGLIGIBLE * usual)
        return Wanted(values, rest, counted, usual, 1.0 if output else plant.norm_scale, step)

    def at(self, samples: Array | int) -> Array:
        return self.values[np.minimum(samples, len(self.values) - 1)]

    def physical(self, sample: int) -> Array:
        return self.at_rest + self.at(sample)

    def farthest(self, initial: Array) -> Array:
        """The largest squared error of rollouts that would stay at these values of the signal."""
        rows, largest = max(1, _BLOCK // initial.size), np.zeros(len(initial))
        for first in range(0, len(self.values), rows):
            errors = self.values[first : first + rows, None] - initial
            largest = np.maximum(largest, squared_norms(self.counted * errors).max(axis=0))
        return np.where(largest > (_NEGLIGIBLE * self.usual) ** 2, largest, self.usual**2)


class Tracking:
    """The errors of a group of rollouts, as they run."""

    def __init__(self, wanted: Wanted, cost: Cost, initial: Array) -> None:
        self._wanted, self._cost, self._samples = wanted, cost, 0
        first = self.signal(initial[None])
        self.scale = wanted.farthest(first[0])
        self.first_size, self.first_cost = (part[0] for part in self._errors(first, np.arange(1)))
        self._sum, self._last = np.zeros(len(initial)), self.first_size
        self._response = wanted.step and StepResponse(wanted.step, wanted.counted * first[0])

    def signal(self, states: Array) -> Array:
        """Both are (steps, rollouts, entries)."""
        if (output := self._cost.output) is None:
            return states
        return output(states.reshape(-1, states.shape[2])).reshape(*states.shape[:2], -1)

    def add(self, signal: Array) -> tuple[Array, Array]:
        """The squared errors of the next stretch and their costs, each (steps, rollouts)."""
        sizes, costs = self._errors(signal, self._samples + 1 + np.arange(len(signal)))
        self._sum += sizes.sum(axis=0) + (self._last - sizes[-1]) / 2  # the trapezoid rule
        self._samples, self._last = self._samples + len(signal), sizes[-1]
        if self._response:
            self._response.add(signal)
        return sizes, costs

    def _errors(self, signal: Array, samples: Array) -> tuple[Array, Array]:
        errors = self._wanted.counted * (signal - self._wanted.at(samples)[:, None])
        return squared_norms(errors), np.einsum("kin,kin->ki", weigh(errors, self._cost.q), errors)

    def values(self, dt: float) -> dict[str, Array]:
        rms = self._wanted.norm_scale * np.sqrt(self._sum / self._samples)
        return {"rms_error": rms} | (self._response.values(dt) if self._response else {})


def first_samples(reference: Reference, dt: float, count: int) -> Array:
    """A block at a time, since each value is at first an array of its own."""
    blocks = np.array_split(dt * np.arange(count), 1 + count // _CALLS)
    return np.vstack([reference(times) for times in blocks])


def _some_signs(n: int) -> Array:
    return np.random.default_rng(0).choice([-1.0, 1.0], (8, n))
