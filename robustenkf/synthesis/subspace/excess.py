"""The cost that a gain leaves to be gained, from forward rollouts on the full plant.

Along a rollout it is ∫ |Bᵀδ|² dt in the norm of R⁻¹, up to terms of higher order: what one step of
Kleinman's iteration would gain. δ is the true gradient of the cost less the learned one, P x. It
follows backward in time from how the rollout strays from the projected model, so only that model
is ever transposed.
"""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.subspace.intervals import Interval
from robustenkf.synthesis.subspace.projection import Projected


class Sample(NamedTuple):
    """Rollouts at one time, with one in each row."""

    x: Array
    cost: Array  # per unit time
    gradient: Array  # of that cost in x, as far as it comes from outside the subspace
    outside: Array  # the size of that part of the state
    whole: Array  # and of all of it
    read_outside: Array  # the same two for the sensors' readings
    read_whole: Array


class History(NamedTuple):
    samples: list[Sample]
    crossed: list[Interval]  # between them

    def first(self, intervals: int) -> "History":
        return History(self.samples[: intervals + 1], self.crossed[:intervals])

    def behind(self, others: list[Sample]) -> "History":
        """With other rollouts, sampled at the same times, in the first rows."""
        pairs = (zip(*pair, strict=True) for pair in zip(others, self.samples, strict=True))
        return History([Sample(*map(np.concatenate, pair)) for pair in pairs], self.crossed)

    def integral(self, values: Array | list[Array]) -> Array:
        """Over time, by the trapezoid rule, of a value for each sample."""
        return np.convolve([interval.length for interval in self.crossed], [0.5, 0.5]) @ values

    def costs(self, projected: Projected) -> tuple[Array, Array]:
        """Each rollout's cost so far, and what the value function expects of the rest."""
        x = self.samples[-1].x
        rest = ((x @ projected.solution.P) * x).sum(axis=1) if projected.solution else 0 * x[:, 0]
        return self.integral([sample.cost for sample in self.samples]), rest

    def excess(self, projected: Projected, impulses: slice) -> Array:
        """How much of its cost so far each rollout could have been spared.

        The `impulses` started from states B u, whose products u uᵀ add up to R⁻¹ on average.
        """
        assert projected.solution is not None
        P, B, samples = projected.solution.P, projected.designed_for.B, self.samples
        errors = [np.zeros_like(samples[0].x)]
        for step, start, end in zip(
            self.crossed[::-1], samples[-2::-1], samples[:0:-1], strict=True
        ):
            # The constant force on the projected loop that would have made it stray as far.
            force = np.linalg.solve(step.integral, end.x.T - step.expected @ start.x.T).T
            source = force @ P + (start.gradient + end.gradient) / 2
            errors.append(errors[-1] @ step.flow + source @ step.integral)
        input_errors = np.array(errors[::-1]) @ B
        own = (input_errors @ np.linalg.inv(projected.input_weight) * input_errors).sum(axis=2)
        # The value function is symmetric, so the gain is also off by the impulses' errors.
        mirrored = np.array([sample.x for sample in samples]) @ errors[-1][impulses].T
        return self.integral(own + (mirrored**2).sum(axis=2))
