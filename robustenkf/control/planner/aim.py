"""What a plan aims at: the linear model's target, moved to where the plant itself can be.

A target is at rest on the linear model, or on one of its trajectories. The plant differs from that
model by its nonlinearity and by any disturbance, so a plan that aimed at it would leave an offset.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction, Task, squared_norms
from robustenkf.control.planner.steady import SteadyShifts, find_zero, steady_shifts
from robustenkf.control.setpoints import NOTICEABLE_EXCESS, NOTICEABLE_MISS, Target

UNHELD = (
    "The planner finds no steady state at its `setpoint` or `reference` with inputs within their "
    "limits, so the plant will miss it. Give an equilibrium of the plant, nearer to x_eq."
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
        return self._shifted(*self._unshifted(target), self.shifts)

    def task(self, z: Array, target: Target | None, rows: Array) -> Task:
        """For these rows of the batch."""
        model, drift = self._model, self.drift[rows]
        if target and target.ahead:
            aim, inputs, trust, is_found = self._along(target.ahead, rows)
        else:
            aim, inputs = (part[rows % len(part), None] for part in self._unshifted(target))
            self.shifts[rows], trust = 0.0, None
            if self.moves(target):
                shifts, is_found = self._shifts(aim, inputs, np.zeros(1), np.ones(1), rows)
                aim, inputs = self._shifted(aim, inputs, shifts)
        if self.bias.size:
            # The drift was seen in single samples. Over a plan's longer steps it must again be just
            # what keeps the plant on the target, or an offset would stay.
            u = model.within_limits(inputs[:, 0])
            needed = (aim[:, 1 % aim.shape[1]] - model.step(aim[:, 0], u)) / model.h
            is_kept = is_found & (u == inputs[:, 0]).all(axis=1)
            drift[is_kept] += ((needed - drift) @ self._basis.T @ self._lift)[is_kept]
        return model.task(z[rows], aim, inputs, drift, trust)

    def _along(
        self, ahead: Callable[[int], tuple[Array, Array]], rows: Array
    ) -> tuple[Array, Array, Array, Array]:
        """A path's z and input in each step of a plan, how far each knot's are to be trusted, and
        for each row whether its first shift was found."""
        model, total = self._model, self._model.knots * self._model.samples
        x, u = (part[self._delay :] for part in ahead(self._delay + total + 1))
        aim = x[:: model.stride] @ self._lift
        inputs = u[:-1].reshape(-1, model.stride, u.shape[1]).mean(axis=1)
        # The path knows no limits. Where it asks for k times what they allow, it counts 1/k².
        middle, half = model.high / 2 + model.low / 2, (model.high - model.low) / 2
        asked = np.hstack(
            [np.nan_to_num(abs(inputs - middle) / half), 1 + model.limits.violations(aim[1:])]
        )
        trust = asked.reshape(model.knots, -1).max(axis=1, initial=1.0) ** -2.0
        knots = slice(0, total, model.samples)
        points = aim[None, : -1 : model.steps], u[None, knots], (x[1:] - x[:-1])[knots]
        shifts, is_found = self._shifts(*points, trust, rows)
        shifts = shifts[:, np.minimum(np.arange(len(aim)) // model.steps, model.knots - 1)]
        shifts[:, 1] = shifts[:, 0]
        aim, inputs = self._shifted(aim, np.vstack([inputs, inputs[-1:]]), shifts)
        return aim, model.within_limits(inputs[:, :-1]), trust, is_found & (trust[0] == 1)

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
        self, z: Array, u: Array, move: Array, trust: Array, rows: Array
    ) -> tuple[Array, Array]:
        """For targets (rows or 1, points, ·), whose x is to `move` so far in a sample. And for each
        row, whether that of its first point was found."""
        model, rank, (cheapest, nearest, metric, output) = self._model, self._rank, self._steady
        drift = self.drift[rows] @ self._basis.T
        first = (np.hstack([drift, self.bias[rows]]) @ cheapest)[:, None]

        def defect(made_up_for: Array) -> Array:
            """What the plant adds to dx/dt, beyond the target's own motion."""
            states, inputs = self._shifted(z, u, first + made_up_for @ nearest)
            allowed = model.within_limits(inputs)
            after = model.sample_step(*(a.reshape(-1, a.shape[2]) for a in (states, allowed)))
            rates = ((after.reshape(states.shape) - states) @ self._basis.T - move) / model.dt
            return rates + drift[:, None] + (inputs - allowed) @ model.regulator.sampled_model.B.T

        sizes = model.value(z) + model.value(first[..., :rank] @ self._lift) + model.least_value
        made_up_for, is_found = find_zero(
            defect, np.zeros((*sizes.shape, rank)), metric, sizes, bool(move.any())
        )
        own = made_up_for @ nearest
        if move.any():
            own *= (trust * is_found)[..., None]
        else:
            inputs, margin = u + own[..., rank:], NOTICEABLE_EXCESS * model.spec.point.input_sizes
            missed, whole = (
                squared_norms(x @ output) for x in (own[..., :rank], z @ self._basis.T)
            )
            is_held = (abs(model.within_limits(inputs) - inputs) <= margin).all(axis=2) & is_found
            is_held &= missed <= NOTICEABLE_MISS**2 * whole + model.least_value
            self.is_unheld |= not is_held.all()
        self.shifts[rows] = (first + own)[:, 0]
        return first + own, is_found[:, 0]

    @cached_property
    def _steady(self) -> SteadyShifts:
        output = self._model.cost.residual_along(self._lift)
        return steady_shifts(self._model.regulator, self._integrands, output)
