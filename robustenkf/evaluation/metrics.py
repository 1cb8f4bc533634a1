"""What is kept of a group of rollouts as they run: a few sums for each, never every state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.evaluation.limits import Violations
from robustenkf.evaluation.scenario import Scenario

SETTLED = 0.05
"""A rollout has settled once its norm stays below this share of the initial one."""

METRICS = ("ratio", "cost", "effort", "peak_input", "input_variation", "settling_time", "at_limit")


class Trace(NamedTuple):
    """A stretch of time steps. Inputs are those held over each step, the rest is at its end."""

    inputs: Array  # (steps, m, rollouts)
    sizes: Array  # |z|², (steps, rollouts)
    costs: Array  # the state's cost, (steps, rollouts)
    states: Array  # z at the steps that were asked for, (samples, the first few rollouts, n)


Advance = Callable[[Array, Array, Array], Trace]
"""Advances a group of rollouts by a stretch, given its disturbance, its sensor noise, and the
steps at which to keep the states."""


class Metrics:
    def __init__(self, initial: Array, scenario: Scenario, keeps_inputs: bool) -> None:
        cost, bounds = scenario.cost, scenario.input_bounds
        self._R, self._dt, self._steps = cost.R, scenario.dt, 0
        self._bounds = [limit[:, None] for limit in bounds] if np.isfinite(bounds).any() else None
        self._initial, self._too_far = scenario.first_size(initial), scenario.too_far(initial)
        self._last_size = np.einsum("in,in->i", initial, initial)
        self._last_cost = cost.of_states(initial)
        self._last_input: Array | None = None
        self._cost, self._effort, self._peak = np.zeros((3, len(initial)))
        self._variation, self._at_limit = np.zeros((2, len(initial)))
        self._last_large = np.zeros(len(initial), int)
        self._diverged = np.zeros(len(initial), bool)
        self._sizes = [self._last_size[None]]
        self._keeps_inputs = keeps_inputs
        self._inputs: list[Array] = []
        limits = scenario.state_bounds
        self._violations = Violations(limits, initial) if limits else None

    def add(self, trace: Trace, sampled: Array) -> None:
        """If the scenario `needs_states`, the trace holds them all."""
        u, sizes, costs, states = trace
        if self._violations:
            self._violations.add(states)
        self._diverged |= ~(sizes.max(axis=0) < self._too_far)
        # The trapezoid rule for the state, and an exact sum for the held input.
        self._cost += costs.sum(axis=0) + (self._last_cost - costs[-1]) / 2
        self._cost += _summed_products(u, self._R @ u)
        self._effort += _summed_products(u, u)
        self._peak = np.maximum(self._peak, abs(u).max(axis=0).max(axis=0))
        jumps = u[1:] - u[:-1]
        self._variation += np.abs(jumps, out=jumps).sum(axis=0).sum(axis=0)
        if self._last_input is None:
            self._inputs.append(u[:1].copy())
        else:
            self._variation += abs(u[0] - self._last_input).sum(axis=0)
        if self._bounds:
            self._at_limit += (
                ((u <= self._bounds[0]) | (u >= self._bounds[1])).any(axis=1).sum(axis=0)
            )
        self._steps += len(u)
        large = sizes[::-1] > SETTLED**2 * self._initial
        latest = self._steps - large.argmax(axis=0)
        self._last_large = np.where(large.any(axis=0), latest, self._last_large)
        self._last_size, self._last_cost, self._last_input = sizes[-1], costs[-1], u[-1]
        if sampled.any():  # empty arrays would pile up over a long horizon
            self._sizes.append(sizes[sampled])
            if self._keeps_inputs:
                self._inputs.append(u[sampled])

    def values(self) -> dict[str, Array]:
        """For each rollout, the METRICS and any of limits. They are infinite if it diverged."""
        settled = self._last_large < self._steps
        values = (
            np.sqrt(self._last_size / self._initial),
            self._dt * self._cost,
            self._dt * self._effort,
            self._peak,
            self._variation,
            np.where(settled, self._dt * (self._last_large + 1), np.inf),
            self._at_limit / self._steps,
        )
        named = dict(zip(METRICS, np.where(self._diverged, np.inf, values), strict=True))
        return named | (self._violations.values(self._diverged) if self._violations else {})

    def inputs(self) -> Array | None:
        """At the sampled steps, (samples, m, rollouts), if they were kept."""
        return np.vstack(self._inputs) if self._keeps_inputs else None

    def norms(self) -> Array:
        """|z| at the sampled steps, (samples, rollouts); infinite from where one diverged."""
        sizes = np.vstack(self._sizes)
        lost = np.logical_or.accumulate(~(sizes < self._too_far), axis=0)
        lost[-1] |= self._diverged
        return np.where(lost, np.inf, np.sqrt(sizes))


def _summed_products(a: Array, b: Array) -> Array:
    """The sum over steps and inputs. One long axis at a time is several times faster."""
    by_input = np.einsum("ki,ki->i", a.reshape(len(a), -1), b.reshape(len(b), -1))
    return by_input.reshape(a.shape[1:]).sum(axis=0)
