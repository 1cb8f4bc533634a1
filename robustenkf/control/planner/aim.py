"""What a plan aims at: the linear model's target, moved to where the plant itself can be.

A target is at rest on the linear model, or on one of its trajectories. The plant differs from that
model by its nonlinearity and by any disturbance, so a plan that aimed at it would leave an offset.
"""

from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction, Task
from robustenkf.control.planner.steady import SteadyShifts, find_zero, steady_shifts
from robustenkf.control.setpoints import NOTICEABLE_MISS, Target

UNHELD = (
    "The planner finds no steady state at its `setpoint` or `reference` with inputs within their "
    "limits, so the plant will miss it. Give an equilibrium of the plant, nearer to x_eq."
)


class Aim:
    """For a batch of loops, each with its own estimate of what the simulator leaves out.

    A shift is a change of the target's x and input, side by side.
    """

    def __init__(
        self, model: Prediction, count: int, integrands: Array, delay: int, is_of_output: bool
    ) -> None:
        """`is_of_output` tells that targets stand for the plant's `output`, and not for a state."""
        self._model, self._integrands, self._delay = model, integrands, delay
        self._is_of_output, regulator = is_of_output, model.regulator
        self._rank, self._lift, self._basis = regulator.rank, regulator.lift, regulator.basis
        self.drift = np.zeros((count, model.spec.n_states))  # of dz/dt
        self.bias = np.zeros((count, len(integrands)))  # of the integrated readings
        self.shifts = np.zeros((count, regulator.rank + regulator.n_inputs))  # at the last task
        self.is_unheld = False  # whether some target has had no steady state

    def moves(self, target: Target | None) -> bool:
        """Whether it may be anywhere but at the operating point."""
        return target is not None or self.bias.size > 0

    def at_arrival(self, target: Target | None) -> tuple[Array, Array]:
        """Its z and input for each loop, at the sample that the present input will reach."""
        z, u = self._unshifted(target)
        return z + self.shifts[:, : self._rank] @ self._lift, u + self.shifts[:, self._rank :]

    def task(self, z: Array, target: Target | None, rows: Array) -> Task:
        """For these rows of the batch."""
        model, rank = self._model, self._rank
        if target and target.ahead:
            total = model.knots * model.samples
            x, u = (part[self._delay :] for part in target.ahead(self._delay + total + 1))
            aim = (x[:: model.stride] @ self._lift)[None]
            inputs = u[:-1].reshape(1, -1, model.stride, u.shape[1]).mean(axis=2)
            knots = slice(0, total, model.samples)
            points = aim[:, : -1 : model.steps], u[None, knots], (x[1:] - x[:-1])[knots]
        else:
            aim, inputs = (part[rows % len(part), None] for part in self._unshifted(target))
            points = aim, inputs, np.zeros(rank)
        if not self.moves(target):
            self.shifts[rows] = 0.0
            return model.task(z[rows], aim, inputs, self.drift[rows])
        shifts, is_found = self._shifts(*points, rows)
        self.shifts[rows] = shifts[:, 0]
        shifts = shifts[:, np.minimum(np.arange(aim.shape[1]) // model.steps, model.knots - 1)]
        if self.bias.size and aim.shape[1] > 1:
            shifts[:, 1] = shifts[:, 0]
        aim = aim + shifts[..., :rank] @ self._lift
        inputs = inputs + shifts[:, : inputs.shape[1], rank:]
        task = model.task(z[rows], aim, inputs, self.drift[rows])
        if self.bias.size:
            # The drift was seen in single samples. Over a plan's longer steps it must again be just
            # what keeps the plant on the target, or an offset would stay.
            u = model.within_limits(inputs[:, 0])
            move = (aim[:, 1 % aim.shape[1]] - model.step(aim[:, 0], u)) @ self._basis.T / model.h
            is_kept = is_found & (u == inputs[:, 0]).all(axis=1)
            task.drift[is_kept] += ((move - task.drift @ self._basis.T) @ self._lift)[is_kept]
        return task

    def _unshifted(self, target: Target | None) -> tuple[Array, Array]:
        n, m = self._model.spec.n_states, self._model.spec.n_inputs
        if target is None:
            return np.zeros((1, n)), np.zeros((1, m))
        if target.ahead and self._delay:
            return target.ahead(self._delay + 1)[0][-1:] @ self._lift, target.inputs[:, -m:]
        return target.z, target.inputs[:, -m:]

    def _shifts(self, z: Array, u: Array, move: Array, rows: Array) -> tuple[Array, Array]:
        """For targets (rows or 1, points, ·), whose x is to `move` so far in a sample. And for each
        row whether its first was found."""
        model, rank, (cheapest, nearest, metric) = self._model, self._rank, self._steady
        drift = self.drift[rows] @ self._basis.T
        first = (np.hstack([drift, self.bias[rows]]) @ cheapest)[:, None]

        def defect(made_up_for: Array) -> Array:
            """What the plant adds to dx/dt beyond the target's motion, and to its output."""
            shifts = first + made_up_for @ nearest
            states, inputs = z + shifts[..., :rank] @ self._lift, u + shifts[..., rank:]
            flat, allowed = states.reshape(-1, z.shape[2]), model.within_limits(inputs)
            after = model.sample_step(flat, allowed.reshape(len(flat), -1)).reshape(states.shape)
            rates = ((after - states) @ self._basis.T - move) / model.dt + drift[:, None]
            rates += (inputs - allowed) @ model.regulator.sampled_model.B.T
            if not self._is_of_output:
                return rates
            curved = model.cost.residual(flat) - flat @ self._basis.T @ self._output.T
            return np.dstack([rates, curved.reshape(*rates.shape[:2], -1) - made_up_for[..., rank:]])

        sizes = model.value(z) + model.value(first[..., :rank] @ self._lift) + model.least_value
        start = np.zeros((*sizes.shape, len(nearest)))
        made_up_for, is_found = find_zero(defect, start, metric, sizes)
        own = made_up_for @ nearest
        if not move.any():
            inputs, margin = u + own[..., rank:], 0.01 * model.spec.point.input_sizes
            is_found &= (abs(model.within_limits(inputs) - inputs) <= margin).all(axis=2)
            missed = model.value(own[..., :rank] @ self._lift)
            is_found &= self._is_of_output | (missed <= NOTICEABLE_MISS**2 * sizes)
        self.is_unheld |= not is_found.any(axis=1).all()
        return first + own, is_found[:, 0]

    @cached_property
    def _output(self) -> Array:
        """From x to q^½c, near the operating point."""
        return self._model.cost.residual_along(self._lift).T

    @cached_property
    def _steady(self) -> SteadyShifts:
        output, kept = self._output, slice(None if self._is_of_output else self._rank)
        if not self._is_of_output:  # a large plant's whole state has too many entries
            output = np.linalg.qr(output, mode="r")
        cheapest, nearest, metric = steady_shifts(self._model.regulator, self._integrands, output)
        return SteadyShifts(cheapest, nearest[kept], metric[kept])
