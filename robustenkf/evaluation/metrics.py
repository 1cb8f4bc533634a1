"""What is kept of a group of rollouts as they run: a few sums for each, never every state."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.evaluation.course import FEW_STATES
from robustenkf.evaluation.limits import Violations
from robustenkf.evaluation.scenario import Scenario
from robustenkf.evaluation.tracking import Tracking

SETTLED = 0.05
"""A rollout has settled once its error stays below this share of what its ratio is relative to."""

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
    def __init__(self, initial: Array, scenario: Scenario, is_in_band: bool) -> None:
        """The inputs and outputs of a group that `is_in_band` are kept, for the figures."""
        cost, bounds = scenario.cost, scenario.input_bounds
        self._R, self._dt, self._steps = cost.R, scenario.dt, 0
        self._bounds = [limit[:, None] for limit in bounds] if np.isfinite(bounds).any() else None
        self._initial, self._too_far = scenario.first_size(initial), scenario.too_far(initial)
        self._last_size = squared_norms(initial)
        self._last_cost = cost.of_states(initial)
        self._last_input: Array | None = None
        self._cost, self._effort, self._peak = np.zeros((3, len(initial)))
        self._variation, self._at_limit = np.zeros((2, len(initial)))
        self._last_large = np.zeros(len(initial), int)
        self._diverged = np.zeros(len(initial), bool)
        self._lost = [~(self._last_size[None] < self._too_far)]
        self._is_in_band = is_in_band
        self._inputs: list[Array] = []
        limits = scenario.state_bounds
        self._violations = Violations(limits, initial) if limits else None
        self._tracking = Tracking(scenario.wanted, cost, initial) if scenario.wanted else None
        self._outputs: list[Array] = []
        if tracking := self._tracking:
            self._initial, self._last_cost = tracking.scale, tracking.first_cost
            self._last_size = tracking.first_size
            if is_in_band and cost.output and cost.output.size <= FEW_STATES:
                self._outputs.append(tracking.signal(initial[None]))
        self._errors = [self._last_size[None]]

    def add(self, trace: Trace, sampled: Array) -> None:
        """If the scenario `needs_states`, the trace holds them all."""
        u, sizes, costs, states = trace
        if self._violations:
            self._violations.add(states)
        self._diverged |= ~(sizes.max(axis=0) < self._too_far)
        is_lost = ~(sizes[sampled] < self._too_far)
        if self._tracking:  # from here on, sizes and costs are those of the errors
            sizes, costs = self._tracking.add(signal := self._tracking.signal(states))
            if self._outputs and sampled.any():
                self._outputs.append(signal[sampled])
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
            self._errors.append(sizes[sampled])
            self._lost.append(is_lost)
            if self._is_in_band:
                self._inputs.append(u[sampled])

    def values(self) -> dict[str, Array]:
        """For each rollout, the METRICS and those of a reference or limits; inf if diverged."""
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
        named = dict(zip(METRICS, values, strict=True))
        named |= self._tracking.values(self._dt) if self._tracking else {}
        named = {name: np.where(self._diverged, np.inf, value) for name, value in named.items()}
        return named | (self._violations.values(self._diverged) if self._violations else {})

    def inputs(self) -> Array | None:
        """At the sampled steps, (samples, m, rollouts), if they were kept."""
        return np.vstack(self._inputs) if self._is_in_band else None

    def outputs(self) -> Array | None:
        """Likewise, if they follow a reference and are few."""
        return np.vstack(self._outputs).swapaxes(1, 2) if self._outputs else None

    def norms(self) -> Array:
        """Of the errors at the sampled steps, (samples, rollouts); inf from where one diverged."""
        lost = np.logical_or.accumulate(np.vstack(self._lost), axis=0)
        lost[-1] |= self._diverged
        return np.where(lost, np.inf, np.sqrt(np.vstack(self._errors)))


def _summed_products(a: Array, b: Array) -> Array:
    """The sum over steps and inputs. One long axis at a time is several times faster."""
    by_input = np.einsum("ki,ki->i", a.reshape(len(a), -1), b.reshape(len(b), -1))
    return by_input.reshape(a.shape[1:]).sum(axis=0)
