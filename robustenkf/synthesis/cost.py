"""The cost of the optimal control problem, as its user gives it and as dense matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.outputs import Output
from robustenkf.systems.spec import Spec

FLOOR = 1e-8
"""The dual EnKF's least weight, relative to the least one given. Without it, the covariance grows
without bound along stable modes that the cost ignores."""

_WELL_SCALED = 1e6  # the range of a matrix's diagonal within which its eigenvalues are all accurate


@dataclass(frozen=True)
class Weights:
    """The cost ½ x(T)ᵀG x(T) + ½ ∫ (xᵀQ x + uᵀR u) dt, whose value function is ½ xᵀP x."""

    Q: Array
    R: Array
    G: Array

    def gain(self, B: Array, P: Array) -> Array:
        """K of the optimal control u = −K x, in continuous time."""
        return np.linalg.solve(self.R, B.T @ P)

    def without_fast_waves(self, A: Array, dt: float) -> "Weights":
        """With no weight on the modes of A that have under four samples in a period.

        A held input is so late for such a wave that feedback on it would feed it.
        """
        values, vectors = np.linalg.eig(A)
        if (is_slow := abs(values.imag) * dt <= np.pi / 2).all():
            return self
        slow = (vectors[:, is_slow] @ np.linalg.inv(vectors)[is_slow]).real
        return Weights(slow.T @ self.Q @ slow, self.R, slow.T @ self.G @ slow)


@dataclass(frozen=True)
class Cost:
    """q on c(x), which is x itself with no `output`; R on u; and g on the final state.

    q and g are each a number, a diagonal or a matrix, and are never expanded.
    """

    q: Array
    R: Array
    g: Array
    output: Output | None = None

    @staticmethod
    def of(q: Array, r: Array, g: Array, plant: Spec) -> "Cost":
        output, n, m = plant.output, plant.n_states, plant.n_inputs
        for name, array, size, unit in (
            ("q", q, *plant.signal),
            ("g", g, n, plant.entries),
            ("r", r, m, "inputs"),
        ):
            if array.ndim and len(array) != size:
                raise InputError(
                    f"`{name}` has shape {array.shape}, but the system has {size} {unit}. "
                    f"Give one number, a list of {size}, or a ({size}, {size}) matrix."
                )
        if plant.cell:
            q, g = np.asarray(plant.q_scale * q), np.asarray(plant.cell * g)
        return Cost(q, r if r.ndim == 2 else r * np.eye(m), g, output)

    def of_states(self, z: Array) -> Array:
        """c(z)ᵀq c(z), for each row."""
        c = self.output(z) if self.output else z
        return np.einsum("in,in->i", weigh(c, self.q), c)

    def residual(self, z: Array) -> Array:
        """A vector whose squared length is `of_states`, for each row."""
        return weigh(self.output(z) if self.output else z, self._root)

    def residual_along(self, modes: Array) -> Array:
        """Its derivative along each row."""
        return weigh(self._output_along(modes), self._root)

    def _output_along(self, modes: Array) -> Array:
        return self.output.along(modes) if self.output else modes

    @cached_property
    def _root(self) -> Array:
        return square_root(self.q).T if self.q.ndim == 2 else np.sqrt(self.q)

    def along(self, modes: Array) -> Weights:
        """The cost's quadratic part in the coordinates x of z = modesᵀ · x."""
        c = self._output_along(modes)
        return Weights(weigh(c, self.q) @ c.T, self.R, self.final_along(modes))

    def final_along(self, modes: Array) -> Array:
        return weigh(modes, self.g) @ modes.T


def weigh(rows: Array, weight: Array) -> Array:
    """Each row times a number, a diagonal or a matrix."""
    return rows @ weight if weight.ndim == 2 else rows * weight


def square_root(matrix: Array, floor: float = 0.0) -> Array:
    """A square C with CᵀC = matrix. Zero eigenvalues become `floor` times the least other one."""
    sizes = np.diag(matrix)
    present = sizes[sizes > 0]
    if len(present) and present.max() > _WELL_SCALED * present.min():
        sizes = np.sqrt(np.where(sizes > 0, sizes, present.min()))
        return square_root(matrix / sizes / sizes[:, None], floor) * sizes
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-14 * values[-1]
    least = values[positive][0] if positive.any() else 1.0
    return (vectors * np.sqrt(np.where(positive, values, floor * least))).T


def relative_error(value: Array, reference: Array) -> float:
    """In the Frobenius norm."""
    return float(np.linalg.norm(value - reference) / (np.linalg.norm(reference) or 1.0))
