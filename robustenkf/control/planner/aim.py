"""What a plan aims at: the linear model's target, moved to where the plant itself can be.

A target is at rest on the linear model, or on one of its trajectories. The plant differs from that
model by its nonlinearity and by any disturbance, so a plan that aimed at it would leave an offset.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.control.newton import ROUGH, find_roots
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.steady import SteadyShifts, steady_shifts
from robustenkf.control.planner.task import Task, make_task
from robustenkf.control.setpoints import NOTICEABLE_EXCESS, NOTICEABLE_MISS, Target
from robustenkf.systems.bounds import TOUCHING

_STEADY = 1e-7  # the error of a target that stands still, which an offset would show

UNHELD = (
    "The planner finds no steady state at its `setpoint` or `reference` within the limits of the "
    "inputs and the states, so the plant will miss it. Give an equilibrium nearer to x_eq."
)


class Aim:
    """For a batch of loops, each with its own estimate of what the simulator leaves out.

    A shift is a change of the target's x and input, side by side.
    """

    def __init__(self, model: Prediction, count: int, integrands: Array, delay: int) -> None:
        self._model, self._integrands, self._delay = model, integrands, delay
        regulator = model.regulator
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
        z, u = self._shifted(*self._unshifted(target), self.shifts)
        return z, u if target and target.ahead else self._model.within_limits(u)

    def task(self, z: Array, target: Target | None, rows: Array) -> Task:
        """For these rows of the batch."""
        if target and target.ahead:
            return self._along_path(z[rows], target.ahead, rows)
        aim, inputs = (part[rows % len(part), None] for part in self._unshifted(target))
        if not self.moves(target):
            self.shifts[rows] = 0.0
            return make_task(self._model, z[rows], aim, inputs, self.drift[rows])
        disturbed, own, is_found = self._shifts(aim, inputs, None, rows)
        self.is_unheld |= not (is_found.all() and self._is_near(aim, inputs, own))
        self.shifts[rows] = (disturbed + own)[:, 0]
        aim, inputs = self._shifted(aim, inputs, disturbed + own)
        drift = self._exact_drift(aim[:, 0], aim[:, 0], inputs[:, 0], rows, is_found[:, 0])
        return make_task(self._model, z[rows], aim, self._model.within_limits(inputs), drift)

    def _along_path(
        self, z: Array, ahead: Callable[[int], tuple[Array, Array]], rows: Array
    ) -> Task:
        """Each interval is shifted as if the path were steady there."""
        model, total = self._model, self._model.knots * self._model.samples
        x, u = (part[self._delay :] for part in ahead(self._delay + total + 1))
        aim = x[:: model.stride] @ self._lift
        inputs = u[:-1].reshape(-1, model.stride, u.shape[1]).mean(axis=1)
        trust, firsts = _trust(model, aim[1:], inputs), slice(0, total, model.samples)
        points = aim[None, : -1 : model.steps], u[None, firsts], (x[1:] - x[:-1])[firsts]
        disturbed, own, is_found = self._shifts(*points, rows)
        shifts = disturbed + own * (trust * is_found)[..., None]
        self.shifts[rows] = shifts[:, 0]
        first, u_first = self._shifted(aim[:2], inputs[0], shifts[:, :1])
        is_followed = is_found[:, 0] & (trust[0] == 1)
        drift = self._exact_drift(first[:, 0], first[:, 1], u_first[:, 0], rows, is_followed)
        shifts = shifts[:, np.minimum(np.arange(len(aim)) // model.steps, model.knots - 1)]
        aim, inputs = self._shifted(aim, np.vstack([inputs, inputs[-1]]), shifts)
        return make_task(model, z, aim, model.within_limits(inputs[:, :-1]), drift, trust)

    def _exact_drift(self, z: Array, after: Array, u: Array, rows: Array, is_on: Array) -> Array:
        """The drift was seen in single samples. Over a plan's longer step it must again be just
        what keeps the plant on the target, in the rows where it can be, or an offset would stay."""
        model, drift = self._model, self.drift[rows]
        if not self.bias.size:
            return drift
        allowed = model.within_limits(u)
        is_on = is_on & ((allowed == u).all(axis=1) | self._steady.has_spare)
        lacking = ((after - model.step(z, allowed)) / model.h - drift) @ self._basis.T @ self._lift
        return drift + np.where(is_on[:, None], lacking, 0.0)

    def _is_near(self, z: Array, u: Array, shifts: Array) -> bool:
        """Whether the targets, so shifted, are within reach and about as they were asked for."""
        model, output, inputs = self._model, self._steady.output, u + shifts[..., self._rank :]
        excess = abs(model.within_limits(inputs) - inputs) / model.spec.point.input_sizes
        missed, whole = shifts[..., : self._rank] @ output, z @ self._basis.T @ output
        allowed = NOTICEABLE_MISS**2 * squared_norms(whole) + model.least_value
        is_within = self._steady.has_spare or (excess <= NOTICEABLE_EXCESS).all()
        is_beyond = model.limits.violations(self._shifted(z, u, shifts)[0]) > TOUCHING
        return bool(is_within and not is_beyond.any() and (squared_norms(missed) <= allowed).all())

    def _unshifted(self, target: Target | None) -> tuple[Array, Array]:
        n, m = self._model.spec.n_states, self._model.spec.n_inputs
        if target is None:
            return np.zeros((1, n)), np.zeros((1, m))
        if target.ahead and self._delay:
            return target.ahead(self._delay + 1)[0][-1:] @ self._lift, target.inputs[:, -m:]
        return target.z, target.inputs[:, -m:]

    def _shifted(self, z: Array, u: Array, shifts: Array) -> tuple[Array, Array]:
        return z + shifts[..., : self._rank] @ self._lift, u + shifts[..., self._rank :]

    def _shifts(
        self, z: Array, u: Array, move: Array | None, rows: Array
    ) -> tuple[Array, Array, Array]:
        """Those for the disturbance, those for the plant's own nonlinearity, and where the latter
        were found. The targets are (rows or 1, points, ·), and their x may `move` in a sample."""
        model, rank, steady = self._model, self._rank, self._steady
        drift = self.drift[rows] @ self._basis.T
        disturbed = (np.hstack([drift, self.bias[rows]]) @ steady.cheapest)[:, None]
        beyond = drift[:, None] - (0.0 if move is None else move / model.dt)

        center, inputs = (part[..., None, :] for part in self._shifted(z, u, disturbed))
        nearest = steady.units[:, None] * steady.nearest

        def defect(made_up_for: Array) -> Array:
            """The plant's dx/dt at the shifted targets, beyond their own."""
            states, wanted = self._shifted(center, inputs, made_up_for @ nearest)
            allowed = model.within_limits(wanted)
            after = model.sample_step(*(a.reshape(-1, a.shape[-1]) for a in (states, allowed)))
            rates = (after.reshape(states.shape) - states) @ self._basis.T / model.dt
            if not steady.has_spare:  # a spare input takes over where a limit is left to act
                rates += (wanted - allowed) @ model.regulator.sampled_model.B.T
            return (rates + beyond[..., None, :]) / steady.units

        of_drift = squared_norms(drift / steady.units)[:, None]
        sizes = np.sqrt(model.value(center[..., 0, :]) + of_drift + model.least_value)
        start, error = np.zeros((*sizes.shape, rank)), _STEADY if move is None else ROUGH
        made_up_for, is_found = find_roots(defect, start, sizes, error)
        return disturbed, made_up_for @ nearest, is_found

    @cached_property
    def _steady(self) -> SteadyShifts:
        output = self._model.cost.residual_along(self._lift)
        return steady_shifts(self._model.regulator, self._integrands, output)


def _trust(model: Prediction, z: Array, u: Array) -> Array:
    """A path knows no limits, and a plan could not undo the pull of a wild one inside an interval.
    So one on which it asks for k times what they allow is trusted by 1/k²."""
    of_inputs = np.nan_to_num(abs(2 * u - model.high - model.low) / (model.high - model.low))
    asked = np.hstack([of_inputs, 1 + model.limits.violations(z)])
    return np.maximum(asked.reshape(model.knots, -1).max(axis=1), 1.0) ** -2.0
