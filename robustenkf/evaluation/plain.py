"""Rollouts in NumPy: for whatever is not compiled, and as the reference for what is."""

import collections

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.progress import count_sample
from robustenkf.control.law import Memory
from robustenkf.evaluation.metrics import Trace
from robustenkf.evaluation.policies import Act, Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.systems.base import Episodes


class PlainLoop:
    """A group of rollouts, advanced a stretch at a time. With no policy, u = 0."""

    def __init__(
        self, scenario: Scenario, policy: Policy | None, episodes: Episodes, watched: int
    ) -> None:
        initial, self._step = episodes
        self._scenario, self._z, self._watched = scenario, initial, watched
        self._act: Act | None = None
        self._memory: Memory | None = None
        if policy:
            self._act, self._memory = policy.start(len(initial))
        self._sensors = policy.sensors if policy else None
        self._limit = scenario.too_far(initial)
        self._lost = np.zeros(len(initial), bool)
        self._at_rest = np.zeros((len(initial), len(scenario.cost.R)))
        self._on_the_way = collections.deque([self._at_rest] * min(scenario.delay, scenario.steps))

    def __call__(self, disturbance: Array, noise: Array, keep: Array) -> Trace:
        inputs = np.empty(disturbance.shape)
        sizes, costs = np.empty((2, len(inputs), len(self._z)))
        states = []
        for k in range(len(inputs)):
            inputs[k] = self._input(noise[k].T).T
            sizes[k], costs[k] = self._arrive(self._advance((inputs[k] + disturbance[k]).T))
            if keep[k]:
                states.append(self._z[: self._watched].copy())
            count_sample()
        shape = len(states), self._watched, self._z.shape[1]
        return Trace(inputs, sizes, costs, np.reshape(states, shape))

    def _input(self, noise: Array) -> Array:
        if self._act is None:
            return self._at_rest
        readings = self._sensors(self._z) if self._sensors else self._z
        wanted = self._act(readings + noise if noise.size else readings)
        self._on_the_way.append(np.clip(wanted, *self._scenario.input_bounds))
        return self._on_the_way.popleft()

    def _advance(self, u: Array) -> Array:
        rows = np.flatnonzero(~self._lost)
        if len(rows) == len(u):
            return self._step(self._z, u, rows)
        z = np.zeros_like(self._z)
        if len(rows):
            z[rows] = self._step(self._z[rows], u[rows], rows)
        return z

    def _arrive(self, z: Array) -> tuple[Array, Array]:
        """Take these as the new states, and return their sizes and costs."""
        sizes, cost = np.einsum("in,in->i", z, z), self._scenario.cost
        self._lost = self._lost | ~(sizes < self._limit)
        # A diverged rollout is parked at the operating point, where it upsets no user's code.
        z[self._lost], sizes[self._lost], self._z = 0.0, 0.0, z
        # Most costs are a multiple of |z|², which spares two passes over a large state.
        costs = cost.of_states(z) if cost.q.ndim or cost.output else cost.q * sizes
        return np.where(self._lost, np.inf, sizes), costs
