"""What the planner expects of the plant under u = −K z + v, a knot at a time."""

from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.common.memory import require_memory
from robustenkf.control.planner.horizon import closed_loop, steps_in_knot
from robustenkf.control.planner.stepping import cheap_stepper
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.cost import Cost, square_root
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec

_SMALL = 1e-3  # times the value of a deviation of the plant's usual size
_STEPPERS = ("_step", "sample_step")


class Prediction:
    """A plan v has shape (knots, m). An entry of ±∞ holds that input at its limit.

    Its cost is the squared length of a residual, which stacks c(z)√h and R^½u√h over the steps of
    length h, and P^½x at the end.
    """

    def __init__(
        self,
        spec: Spec,
        regulator: Regulator,
        point: OperatingPoint,
        dt: float,
        knots: int,
        samples: int,
    ) -> None:
        self.spec, self.regulator, self.dt = spec, regulator, dt
        self.knots, self.samples = knots, samples
        self.low, self.high = point.input_bounds
        self.steps = steps_in_knot(regulator, self.samples)
        self.stride = self.samples // self.steps
        members = 1.0 + self.knots * spec.n_inputs
        require_memory({"`knots`": 8 * members**2, "`lookahead`": 4 * members * self.width})
        self._h = self.stride * dt
        self._cost = Cost(regulator.q, regulator.R, np.ones(()), spec.output)
        self._root_R = square_root(regulator.R).T
        self._root_P = (square_root(regulator.P) @ regulator.basis).T
        self._is_limited = point.is_limited
        # A step that spans several samples holds the mean of what the linear law would apply.
        gain, total, loop = regulator.gain, 0 * regulator.gain, closed_loop(regulator)
        for _ in range(self.stride):
            gain, total = gain @ loop, total + gain
        self._law = -(total @ regulator.basis).T / self.stride
        self._farthest: Array | None = None  # of the first states that are seen

    def __getstate__(self) -> dict[str, Any]:
        """A stepper cannot be pickled, and is made again."""
        return {name: value for name, value in vars(self).items() if name not in _STEPPERS}

    @property
    def width(self) -> int:
        """The numbers that one member of a batch takes in a knot."""
        outputs = self.spec.output.size if self.spec.output else 0
        return self.steps * (self.spec.n_states + outputs + self.spec.n_inputs)

    @cached_property
    def least_value(self) -> float:
        """A value of xᵀP x that is small for this plant, and still far above its rounding."""
        return _SMALL * float(np.sum((self.spec.sizes[:, None] * self._root_P) ** 2))

    @cached_property
    def sample_step(self) -> Stepper:
        return cheap_stepper(self.spec, self.dt)

    def law(self, z: Array) -> Array:
        return z @ self._law

    def terminal(self, z: Array) -> Array:
        return z @ self._root_P

    def value(self, z: Array) -> Array:
        return squared_norms(self.terminal(z))

    def input_sizes(self, z: Array) -> Array:
        """For each input, the change over one knot that costs as much as the state's value."""
        B, knot = self.regulator.B, self.samples * self.dt
        curvature = knot * np.diag(self.regulator.R) + knot**2 * np.sum(
            B * (self.regulator.P @ B), 0
        )
        return np.sqrt((self.value(z)[:, None] + (self.least_value or 1.0)) / curvature)

    def within_limits(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.low), self.high) if self._is_limited else u

    def follow(self, opening: Array, change: Array) -> Array:
        """The input inside a knot: its `opening` value, plus the linear law's `change` since then.

        The change fades near a limit, so that a bound on the opening bounds the whole knot.
        """
        if not self._is_limited:
            return opening + change
        leeway = np.minimum(self.high - opening, opening - self.low)
        return opening + np.minimum(np.maximum(change, -leeway), leeway)

    def cross(self, z: Array, opening: Array, is_last: bool) -> tuple[Array, Array]:
        """From states (…, n) and inputs (…, m), the states a knot later and the knot's residual."""
        shape, z = z.shape[:-1], z.reshape(-1, z.shape[-1])
        u = opening = opening.reshape(len(z), -1)
        if self._farthest is None:
            self._farthest = z[[squared_norms(z).argmax()]]
        step, first, parts = self._step, self.law(z), []
        for k in range(self.steps):
            if k:
                u = self.follow(opening, self.law(z) - first)
            z = step(z, u)
            parts += [u @ self._root_R, self._cost.residual(z)]
        if is_last:  # the trapezoid rule
            parts[-1:] = [parts[-1] / np.sqrt(2), self.terminal(z) / np.sqrt(self._h)]
        return z.reshape(*shape, -1), np.sqrt(self._h) * np.hstack(parts).reshape(*shape, -1)

    def costs(self, z: Array, plans: Array, ceiling: Array | float = np.inf) -> Array:
        """Of plans (batch, choices, knots, m). One that overflows or passes `ceiling` costs ∞."""
        z, total = np.repeat(z[:, None], plans.shape[1], axis=1), np.zeros(plans.shape[:2])
        for k in range(length := plans.shape[2]):
            opening = self.within_limits(self.law(z) + plans[:, :, k])
            z, residual = self.cross(z, opening, k == length - 1)
            total += squared_norms(residual)
            z[lost := ~(total < ceiling)], total[lost] = np.nan, np.inf
            if lost.all():
                break
        return total

    def nonlinearity(self, z: Array) -> tuple[Array, Array, Array]:
        """The linear law's cost from z, that of what a linear plant would do differently, and
        whether the law meets a limit.

        On a linear plant, the residual from −z/2 is −½ times that from z.
        """
        pair, cost, defect = np.stack([z, -z / 2]), np.zeros(len(z)), np.zeros(len(z))
        is_limited = np.zeros(len(z), bool)
        for k in range(self.knots):
            opening = self.within_limits(wanted := self.law(pair))
            is_limited |= (opening[0] != wanted[0]).any(axis=1)
            pair, (own, mirrored) = self.cross(pair, opening, k == self.knots - 1)
            cost, defect = cost + squared_norms(own), defect + squared_norms(own + 2 * mirrored)
        return cost, defect, is_limited

    @cached_property
    def _step(self) -> Stepper:
        """Chosen once, for the farthest of the first states that are seen."""

        def trial(step: Stepper) -> Array:
            assert self._farthest is not None
            path = [self._farthest]
            for _ in range(self.knots * self.steps):  # a plan may damp less than the law does
                path.append(step(path[-1], self.within_limits(self.law(path[-1])) / 2))
            return np.vstack(path)

        return cheap_stepper(self.spec, self._h, self.stride, trial)


def squared_norms(rows: Array) -> Array:
    return np.einsum("...i,...i->...", rows, rows)
