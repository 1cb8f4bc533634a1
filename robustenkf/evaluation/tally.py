"""What is kept of a group of rollouts as they run: a few sums for each, never every state."""

from typing import NamedTuple

import numpy as np

from robustenkf.arrays import Array
from robustenkf.learning.weights import Weights

DIVERGED = 1e6
"""A rollout has diverged once its norm has grown by this factor, or is not finite."""

SETTLED = 0.05
"""A rollout has settled once its norm stays below this share of the initial one."""

METRICS = ("ratio", "cost", "effort", "peak_input", "input_variation", "settling_time")
_SAMPLES = 300


class Trace(NamedTuple):
    """A stretch of time steps. Inputs are those held over each step, the rest is at its end."""

    inputs: Array  # (steps, m, rollouts)
    sizes: Array  # |z|², (steps, rollouts)
    costs: Array  # zᵀQ z, (steps, rollouts)
    states: Array  # z of the first rollout at the steps that were asked for, (samples, n)


def sample_steps(steps: int) -> Array:
    """The steps at which norms and the field are stored, from 0 to `steps`."""
    return np.append(np.arange(0, steps, -(-steps // _SAMPLES)), steps)


class Tally:
    def __init__(self, initial: Array, weights: Weights, dt: float) -> None:
        self._R, self._dt, self._steps = weights.R, dt, 0
        self._initial = np.einsum("in,in->i", initial, initial)
        self._last_size = self._initial
        self._last_cost = np.einsum("in,in->i", initial @ weights.Q, initial)
        self._last_input: Array | None = None
        self._cost, self._effort, self._peak, self._variation = np.zeros((4, len(initial)))
        self._last_large = np.zeros(len(initial), int)
        self._diverged = np.zeros(len(initial), bool)
        self._sizes, self._states = [self._initial[None]], [initial[:1]]

    def add(self, trace: Trace, sampled: Array) -> None:
        u, sizes, costs, states = trace
        self._diverged |= ~(sizes.max(axis=0) < DIVERGED**2 * self._initial)
        # The trapezoid rule for the state, and an exact sum for the held input.
        self._cost += costs.sum(axis=0) + (self._last_cost - costs[-1]) / 2
        self._cost += _summed_products(u, self._R @ u)
        self._effort += _summed_products(u, u)
        self._peak = np.maximum(self._peak, abs(u).max(axis=0).max(axis=0))
        jumps = u[1:] - u[:-1]
        self._variation += np.abs(jumps, out=jumps).sum(axis=0).sum(axis=0)
        if self._last_input is not None:
            self._variation += abs(u[0] - self._last_input).sum(axis=0)
        self._steps += len(u)
        large = sizes[::-1] > SETTLED**2 * self._initial
        latest = self._steps - large.argmax(axis=0)
        self._last_large = np.where(large.any(axis=0), latest, self._last_large)
        self._last_size, self._last_cost, self._last_input = sizes[-1], costs[-1], u[-1]
        self._sizes.append(sizes[sampled])
        self._states.append(states)

    def result(self) -> dict[str, Array]:
        """Each of METRICS for each rollout (infinite if it diverged), "norms" and "field"."""
        settled = self._last_large < self._steps
        values = (
            np.sqrt(self._last_size / self._initial),
            self._dt * self._cost,
            self._dt * self._effort,
            self._peak,
            self._variation,
            np.where(settled, self._dt * (self._last_large + 1), np.inf),
        )
        metrics = dict(zip(METRICS, np.where(self._diverged, np.inf, values), strict=True))
        return metrics | {"norms": self._norms(), "field": np.vstack(self._states)}

    def _norms(self) -> Array:
        """|z| at the sampled steps, (samples, rollouts); infinite from where one diverged."""
        sizes = np.vstack(self._sizes)
        lost = np.logical_or.accumulate(~(sizes < DIVERGED**2 * self._initial), axis=0)
        lost[-1] |= self._diverged
        return np.where(lost, np.inf, np.sqrt(sizes))


def _summed_products(a: Array, b: Array) -> Array:
    """The sum over steps and inputs. One long axis at a time is several times faster."""
    by_input = np.einsum("ki,ki->i", a.reshape(len(a), -1), b.reshape(len(b), -1))
    return by_input.reshape(a.shape[1:]).sum(axis=0)
