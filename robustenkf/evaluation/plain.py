"""Rollouts in NumPy: for plants that have no kernel, and as the reference for those that do."""

import numpy as np

from robustenkf.arrays import Array, Stepper
from robustenkf.control.controller import Controller
from robustenkf.evaluation.tally import DIVERGED, Trace


class PlainLoop:
    """A group of rollouts, advanced a stretch at a time. With no controller, u = 0."""

    def __init__(
        self, step: Stepper, controller: Controller | None, Q: Array, initial: Array
    ) -> None:
        self._step, self._controller, self._Q, self._z = step, controller, Q, initial
        self._limit = DIVERGED**2 * np.einsum("in,in->i", initial, initial)
        self._lost = np.zeros(len(initial), bool)

    def __call__(self, disturbance: Array, noise: Array, keep: Array) -> Trace:
        controller, z = self._controller, self._z
        inputs, states = np.zeros(disturbance.shape), []
        sizes, costs = np.empty((2, len(inputs), len(z)))
        for k in range(len(inputs)):
            if controller is not None:
                readings = (
                    z if controller.sensors is None else z[:, controller.sensors] + noise[k].T
                )
                inputs[k] = controller(readings).T
            z = self._step(z, (inputs[k] + disturbance[k]).T)
            sizes[k], costs[k] = np.einsum("in,in->i", z, z), np.einsum("in,in->i", z @ self._Q, z)
            self._lost |= ~(sizes[k] < self._limit)
            if keep[k]:
                states.append(z[0] + (np.nan if self._lost[0] else 0.0))
            # A diverged rollout is parked at the origin, where it cannot upset a user's code.
            z[self._lost], sizes[k, self._lost] = 0.0, np.inf
        self._z = z
        return Trace(inputs, sizes, costs, np.reshape(states, (-1, z.shape[1])))
