"""An equation on its grid, as a system."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.systems.base import USUAL, Integration, System, disturbed
from robustenkf.systems.equation.differences import Differences
from robustenkf.systems.equation.exponential import ExponentialStepper
from robustenkf.systems.equation.expression import (
    Node,
    Variable,
    evaluate,
    nonlinear_terms,
    partial_derivative,
    variables,
    without_linear_part,
)
from robustenkf.systems.equation.parsing import HIGHEST_ORDER
from robustenkf.systems.integrator import adaptive_stepper
from robustenkf.systems.linear import LinearSystem

_LOOSER = 100  # than a substep's tolerance, since the exponential method's bounds a whole rollout
_OVERFLOW = 1e100  # a coefficient beyond it, or a NaN, tells nothing of the equation's waves
_FAR = 100  # times the initial states. A field that cannot be integrated out there has blown up
_SMALL = 0.01  # of the initial states. Errors of a smaller state are measured against this


@dataclass(frozen=True)
class GridEquations:
    """The fields' rates as functions of the physical (z, u), which is called a point."""

    fields: tuple[str, ...]
    rates: tuple[Node, ...]
    matrices: tuple[tuple[Variable, Array], ...]  # each variable, from (z, u, 1)
    dissipation: Array

    @staticmethod
    def on(grid: Differences, damping: Array) -> "GridEquations":
        matrices = tuple((v, grid.matrix(v)) for v in variables(*grid.rates))
        return GridEquations(grid.statement.fields, grid.rates, matrices, grid.dissipation(damping))

    @property
    def n_states(self) -> int:
        return len(self.dissipation)

    def values(self, points: Array) -> dict[Variable, Array]:
        values = {}
        for v, matrix in self.matrices:
            if v.name in self.fields and v == Variable(v.name):  # whose matrix only picks it out
                linear = points[..., self._parts[self.fields.index(v.name)]]
            else:
                linear = points @ matrix[:, :-1].T
            values[v] = linear + matrix[:, -1]
        return values

    def __call__(self, points: Array) -> Array:
        values, z = self.values(points), points[:, : self.n_states]
        rates = z @ self.dissipation if self._is_damped else np.zeros(z.shape)
        with np.errstate(all="ignore"):
            for node, part in zip(self.rates, self._parts, strict=True):
                rates[:, part] += evaluate(node, values)
        return rates

    def jacobian(self, point: Array) -> Array:
        """[A, B]."""
        values = self.values(point)
        total = np.pad(self.dissipation, ((0, 0), (0, len(point) - self.n_states)))
        for node, part in zip(self.rates, self._parts, strict=True):
            for variable, matrix in self.matrices:
                total[part] += partial_derivative(node, values, variable)[:, None] * matrix[:, :-1]
        return total

    def frozen(self, points: Array) -> Array:
        """The coefficients that `waves` takes, at each of these points and each place."""
        values, count = self.values(points), len(self.fields)
        found = np.zeros((len(points), self.n_states // count, HIGHEST_ORDER + 1, count, count))
        for f, node in enumerate(self.rates):
            for v in variables(node):
                if v.name in self.fields and v.place is None:
                    found[:, :, v.order, f, self.fields.index(v.name)] = partial_derivative(
                        node, values, v
                    )
        return np.where(abs(found) < _OVERFLOW, found, 0.0)

    @cached_property
    def _is_damped(self) -> bool:
        return bool(self.dissipation.any())

    @cached_property
    def _parts(self) -> list[slice]:
        size = self.n_states // len(self.fields)
        return [slice(first, first + size) for first in range(0, self.n_states, size)]

    def remainder(self, point: Array) -> "GridEquations":
        """What the linearisation at the point leaves out, as a function of deviations from it."""
        values = self.values(point)
        rates = tuple(without_linear_part(nonlinear_terms(rate), values) for rate in self.rates)
        matrices = tuple(
            (v, np.column_stack([matrix[:, :-1], matrix @ np.append(point, 1)]))
            for v, matrix in self.matrices
            if v in variables(*rates)
        )
        return GridEquations(self.fields, rates, matrices, 0 * self.dissipation)


@dataclass(frozen=True, kw_only=True)
class EquationSystem(System):
    """A nonlinear one, as its linearisation and a remainder."""

    linear: LinearSystem
    nonlinear: GridEquations  # the remainder
    sizes: Array

    @property
    def n_states(self) -> int:
        return self.linear.n_states

    @property
    def n_inputs(self) -> int:
        return self.linear.n_inputs

    def __post_init__(self) -> None:
        rounding = np.finfo(float).eps * abs(self.linear.A) @ self.sizes
        object.__setattr__(self, "noise", rounding)

    def remainder(self, x: Array, u: Array) -> Array:
        return self.nonlinear(np.concatenate([x, u], axis=1))

    def rhs(self, x: Array, u: Array) -> Array:
        return self.linear.rhs(x, u) + self.remainder(x, u)

    def linearised(self) -> LinearSystem:
        return self.linear

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        general = super().stepper(dt, disturbance, integration)
        if integration.substeps:
            return general
        size, rhs = float(np.linalg.norm(self.sizes)), disturbed(self.rhs, disturbance)
        noise = np.broadcast_to(self.noise, self.n_states)
        forgiving = adaptive_stepper(rhs, dt, scale=self.sizes, noise=noise, forgiving=True)

        def fallback(x: Array, u: Array) -> Array:
            moved, is_far = np.empty(x.shape), np.linalg.norm(x, axis=1) > _FAR * size
            for rows, step in ((is_far, forgiving), (~is_far, general)):
                if rows.any():
                    moved[rows] = step(x[rows], u[rows])
            return moved

        force, tolerance = (
            0.0 if disturbance is None else disturbance,
            _LOOSER * integration.tolerance,
        )
        return ExponentialStepper(
            self.linear, self.remainder, dt, force, tolerance, _SMALL * size, fallback
        )
