"""Ensemble Kalman inversion of a law's coefficients, on rollouts of a given length.

The ensemble has a member for each coefficient, so its update is a Gauss–Newton step, which is
damped as by Levenberg and Marquardt.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.inversion import kalman_mix
from robustenkf.control.tuned.rollouts import LawRollouts, LawRun

_SPREAD = 1e-4  # of a residual: within its linear range, and above single precision's rounding
_WIDEST = 100 * _SPREAD
_TINY = 1e-300  # in place of a cost of zero

# An update tries the first of these factors on the last one's damping and length: about as many as
# its ensemble has members. If none gains, it tries again more cautiously.
_CHOICES = np.array([*product((1, 1 / 20, 20, 1 / 400, 400), (1, 2.5, 0.4))])
_LEAST_CHOICES, _CAUTION, _TRIES = 3, np.array([100, 0.2]), 3
_RANGE = np.array([[1e-4, 0.4], [1, 6.25]])  # of the two. From beyond it, steps would only creep


@dataclass
class Descent:
    rollouts: LawRollouts
    theta: Array  # (inputs, terms)
    nudges: Array  # of each entry of theta
    on_update: Callable[[], object]
    stride: tuple[float, float] = (1e-2, 1.0)  # the last step's damping and length
    updates: int = 0

    def update(self, run: LawRun, weights: Array | None) -> tuple[LawRun, float]:
        """From a run under theta to that under a better one, and the gain as a share of one
        rollout's cost.

        It lowers the mean cost, or with `weights` the weighted logarithms of the costs. Then no
        rollout that is nearly lost swamps the rest.
        """
        steps = len(run.costs) - 1
        for _ in range(_TRIES):
            moves = np.diag(np.append(0, self.nudges))[:, 1:].reshape(-1, *self.theta.shape)
            products, ends = self.rollouts.products(self.theta + moves, run, _WIDEST)
            if ends.any():
                break
            self.nudges = _SPREAD * self.nudges  # they were too large for the inputs' units
        self._adapt_nudges((products / _costs(run, ends)[:, None, None])[ends == ends.max()])
        self.updates += 1
        self.on_update()
        units = np.ones(len(ends)) if weights is None else _costs(run, ends) / weights
        products = np.tensordot(1 / units, products, 1)
        # A step may put off the loss of a rollout, but must not lose one that returns.
        ends = np.where(run.is_kept, steps, ends)

        def gain(other: LawRun) -> float:
            before, after = _costs(run, ends), _costs(other, ends)
            if weights is None:
                return float((before - after).sum() / before.max())
            return float(weights @ np.log(before / after))

        strides = np.array(self.stride) * _CHOICES[: max(_LEAST_CHOICES, self.theta.size - 1)]
        for _ in range(_TRIES):
            laws = self.theta + np.tensordot(_mixes(products, *strides.T), moves[1:], 1)
            tried = self.rollouts.run(laws, run.initial, steps, run.ceiling)
            if gain(tried[best := int(np.argmax([*map(gain, tried)]))]) > 0:
                self.theta, self.stride = laws[best], tuple(np.clip(strides[best], *_RANGE))
                return tried[best], gain(tried[best])
            strides = strides * _CAUTION
        return run, 0.0

    def _adapt_nudges(self, relative_products: Array) -> None:
        spreads = np.sqrt(np.diag(relative_products.mean(axis=0))[1:])
        self.nudges = self.nudges * np.where(spreads > 0, _SPREAD / spreads, 1.0)


def _costs(run: LawRun, ends: Array) -> Array:
    return np.maximum(run.costs[ends, np.arange(len(ends))], _TINY)


def _mixes(products: Array, dampings: Array, lengths: Array) -> Array:
    """Of the ensemble's moves, one to a row."""
    damped = products + dampings[:, None, None] * np.diag(np.append(0.0, np.diag(products)[1:]))
    no_limits = np.empty((len(damped), 0, len(products))), np.empty((len(damped), 0))
    return lengths[:, None] * kalman_mix(damped, *no_limits)
