"""What the planner expects of the plant under the linear law and a correction to it."""

from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Stepper, squared_norms
from robustenkf.common.memory import require_memory
from robustenkf.common.threads import one_blas_thread
from robustenkf.control.planner.horizon import closed_loop, steps_in_interval
from robustenkf.control.planner.stepping import cheap_stepper, recordable_stepper
from robustenkf.control.regulator import Regulator
from robustenkf.recording.program import Program, record
from robustenkf.recording.tape import Unrecordable
from robustenkf.synthesis.cost import Cost, square_root
from robustenkf.systems.bounds import StateBounds
from robustenkf.systems.compiling import Compilation, present_job
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec

_SMALL = 1e-3  # of the xᵀP x of a typical size: small, and still far above its rounding
_DIVERGED = 1e4  # times a task's size. Following such a run any further is slow
_ASIDE = np.array([[0.0], [0.1], [-0.1]])  # of the typical sizes
_UNPICKLED = ("step", "sample_step", "program", "job")


class Prediction:
    """The plan is cut into so many intervals as `knots` says, and each into steps of length h.

    On an interval the input is u = v + the linear law, or v alone where the plan opens the loop.
    The cost is the squared length of a residual, which stacks R^½u√h and c(z)√h over the steps,
    and P^½x at the end, each less its value at the target.
    """

    def __init__(
        self,
        spec: Spec,
        regulator: Regulator,
        point: OperatingPoint,
        dt: float,
        plan: tuple[int, int],
    ) -> None:
        self.spec, self.regulator, self.dt = spec, regulator, dt
        (self.knots, self.samples), self.limits = plan, StateBounds.of(spec)
        self.low, self.high = point.input_bounds
        self.steps = steps_in_interval(regulator, *plan, bool(self.limits))
        self.stride = self.samples // self.steps
        self.cost = Cost(regulator.q, regulator.R, np.ones(()), spec.output)
        n, m = spec.n_states, spec.n_inputs
        self.width = self.steps * (m + (spec.output.size if spec.output else n))
        self.n_violations = self.knots * self.steps * len(self.limits)
        members = 1.0 + self.knots * m
        numbers = self.width + self.steps * n + self.n_violations
        require_memory({"`knots`": 8 * members**2, "`lookahead`": 4 * members * numbers})

        self.h, self._is_limited = self.stride * dt, point.is_limited
        self._root_R = square_root(regulator.R).T
        self._root_P = (square_root(regulator.P) @ regulator.basis).T
        # A step that spans several samples holds the mean of what the linear law would apply.
        gain, total, loop = regulator.gain, 0 * regulator.gain, closed_loop(regulator)
        for _ in range(self.stride):
            gain, total = gain @ loop, total + gain
        self.law = -(total @ regulator.basis).T / self.stride  # u = z @ law
        self.usual_value = float(np.sum((spec.sizes[:, None] * self._root_P) ** 2)) or 1.0
        self.least_value = _SMALL * self.usual_value
        self._farthest: Array | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Steppers and machine code cannot be pickled, and are made again."""
        return {name: value for name, value in vars(self).items() if name not in _UNPICKLED}

    def expect(self, z: Array) -> None:
        """The farthest of the first states that it is told of decides a PDE's substeps."""
        if self._farthest is None:
            self._farthest = z[[squared_norms(z).argmax()]]

    def value(self, z: Array) -> Array:
        return squared_norms(z @ self._root_P)

    def input_sizes(self, value: Array) -> Array:
        """For each input, the change over one interval that costs this much."""
        return np.sqrt(value[:, None] / self._curvature)

    @cached_property
    def _curvature(self) -> Array:
        B, P, interval = self.regulator.B, self.regulator.P, self.samples * self.dt
        return interval * np.diag(self.regulator.R) + interval**2 * np.sum(B * (P @ B), axis=0)

    def feedback(self, z: Array, offsets: Array, is_open: Array) -> Array:
        """The linear law's part in a plan's input."""
        return (1 - is_open) * (z @ self.law + offsets)

    def within_limits(self, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.low), self.high) if self._is_limited else u

    def follow(self, opening: Array, change: Array) -> Array:
        """The input inside an interval: its `opening` value, plus the linear law's `change` since.

        The change fades near a limit, so that a bound on the opening bounds the whole interval.
        """
        if not self._is_limited:
            return opening + change
        leeway = np.minimum(self.high - opening, opening - self.low)
        return opening + np.minimum(np.maximum(change, -leeway), leeway)

    def cross(self, *arguments: Array, step: Stepper | None = None) -> list[Array]:
        """One interval, for a batch or for symbols: from the arguments that `widths` lists to z at
        its end, its opening input, the linear law's part in that, the violations of the states'
        limits after each step, and its residual."""
        v, is_open, nudge, offsets, drift, size, z = arguments
        step, m, violations, residuals = step or self.step, len(self.low), [], []
        value = np.sum((z @ self._root_P) ** 2, axis=1, keepdims=True)
        z = np.where(value < _DIVERGED * size, z, np.nan)
        for k in range(self.steps):
            law = self.feedback(z, offsets[:, k * m : (k + 1) * m], is_open)
            if k == 0:
                first, opening = law, self.within_limits(law + v)
                # A nudge is inward, since at a limit it would have no effect.
                opening = opening + np.where(self.high - opening < nudge, -nudge, nudge)
            u = self.follow(opening, law - first) if k else opening
            residuals.append(self.residual(z, u))
            z = step(z, u) + self.h * drift
            violations.append(self.limits.violations(z))
        return [z, opening, first, *violations, *residuals]

    @property
    def widths(self) -> tuple[int, ...]:
        """Of v, whether the loop is open, a particle's nudge, a `Task`'s offsets, drift and
        size, and z."""
        n, m = self.spec.n_states, self.spec.n_inputs
        return m, 1, m, self.steps * m, n, 1, n

    def final_residual(self, z: Array) -> Array:
        """P^½x, and the last half step of the trapezoid rule."""
        return np.hstack([z @ self._root_P, np.sqrt(self.h / 2) * self.cost.residual(z)])

    def residual(self, z: Array, u: Array) -> Array:
        """Of one step."""
        return np.sqrt(self.h) * np.hstack([u @ self._root_R, self.cost.residual(z)])

    @cached_property
    def job(self) -> Compilation:
        """Within which it calls the plant: that of a trial, or else one of its own."""
        return (self.spec.compiles and present_job()) or Compilation(self.spec.compiles)

    def confirm_at(self, z: Array) -> None:
        """Compare the compiled functions with the user's own, and drop any that differ.

        Points on either side give the scale, since at an equilibrium only rounding is left.
        """
        point = self.spec.point
        if self.program:
            x = point.x_eq + z[:1] + _ASIDE * self.spec.sizes
            self.job.is_confirmed_at(x, point.u_eq + self.within_limits(_ASIDE * point.input_sizes))

    def deciding(self) -> AbstractContextManager[object]:
        """Surrounds a decision. Machine code is given up if a function has been dropped."""
        if self.program and not self.job.is_current():
            self.program = None
            for name in ("step", "sample_step"):
                vars(self).pop(name, None)
        return one_blas_thread() if self.program else nullcontext()

    @cached_property
    def program(self) -> Program | None:
        """`cross` as machine code, if the plant allows."""
        try:
            step = recordable_stepper(self.spec, self.h)
            program = record(lambda *given: self.cross(*given, step=step), self.widths)
            return program if program.machine else None
        except Unrecordable:
            return None

    @cached_property
    def sample_step(self) -> Stepper:
        if self.program:
            return recordable_stepper(self.spec, self.dt)
        return cheap_stepper(self.spec, self.dt)

    @cached_property
    def step(self) -> Stepper:
        """Of length h."""
        if self.program:
            return recordable_stepper(self.spec, self.h)

        def trial(step: Stepper) -> Array:
            assert self._farthest is not None
            path = [self._farthest]
            for _ in range(self.knots * self.steps):  # a plan may damp less than the law does
                path.append(step(path[-1], self.within_limits(path[-1] @ self.law) / 2))
            return np.vstack(path)

        return cheap_stepper(self.spec, self.h, self.stride, trial)
