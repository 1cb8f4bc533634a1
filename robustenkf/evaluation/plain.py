"""Rollouts in NumPy: for whatever has no kernel, and as the reference for what has."""

import collections

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.progress import count_sample
from robustenkf.evaluation.metrics import Trace
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.systems.base import Episodes


class PlainLoop:
    """A group of rollouts, advanced a stretch at a time. With no policy, u = 0."""

    def __init__(
        self, scenario: Scenario, policy: Policy | None, episodes: Episodes, watched: int
    ) -> None:
        initial, self._step = episodes
        self._scenario, self._z, self._watched = scenario, initial, watched
        self._act = policy.start(len(initial)) if policy else None
        self._sensors = policy.sensors if policy else None
        self._limit = scenario.too_far(initial)
        self._lost = np.zeros(len(initial), bool)
        at_rest = np.zeros((len(initial), len(scenario.cost.R)))
        self._on_the_way = collections.deque([at_rest] * min(scenario.delay, scenario.steps))

    def __call__(self, disturbance: Array, noise: Array, keep: Array) -> Trace:
        z, lost, inputs = self._z, self._lost, np.zeros(disturbance.shape)
        sizes, costs = np.empty((2, len(inputs), len(z)))
        states = []
        for k in range(len(inputs)):
            if self._act:
                readings = self._sensors(z) if self._sensors else z
                inputs[k] = self._input(readings + noise[k].T if noise.size else readings).T
            u = (inputs[k] + disturbance[k]).T
            # A diverged rollout is parked at the operating point, where it upsets no user's code.
            if lost.any():
                z, moved = np.zeros_like(z), z
                if not lost.all():
                    z[~lost] = self._step(moved[~lost], u[~lost], np.flatnonzero(~lost))
            else:
                z = self._step(z, u, np.arange(len(z)))
            sizes[k] = np.einsum("in,in->i", z, z)
            lost |= ~(sizes[k] < self._limit)
            z[lost], sizes[k, lost] = 0.0, np.inf
            costs[k] = self._costs(z, np.where(lost, 0.0, sizes[k]))
            if keep[k]:
                states.append(z[: self._watched].copy())
            count_sample()
        self._z = z
        return Trace(
            inputs, sizes, costs, np.reshape(states, (len(states), self._watched, z.shape[1]))
        )

    def _costs(self, z: Array, sizes: Array) -> Array:
        """Most costs are a multiple of |z|², which spares two passes over a large state."""
        cost = self._scenario.cost
        return cost.of_states(z) if cost.q.ndim or cost.output else cost.q * sizes

    def _input(self, readings: Array) -> Array:
        assert self._act is not None
        self._on_the_way.append(np.clip(self._act(readings), *self._scenario.input_bounds))
        return self._on_the_way.popleft()
