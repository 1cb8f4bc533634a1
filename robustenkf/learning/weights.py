"""The weights of the optimal control problem."""

from dataclasses import dataclass

import numpy as np

from robustenkf.arrays import Array


@dataclass(frozen=True)
class Weights:
    """The cost ½ x(T)ᵀG x(T) + ½ ∫ (xᵀQ x + uᵀR u) dt, whose value function is ½ xᵀP x."""

    Q: Array
    R: Array
    G: Array

    def gain(self, B: Array, P: Array) -> Array:
        """K of the optimal control u = −K x."""
        return np.linalg.solve(self.R, B.T @ P)

    def reduced(self, basis: Array) -> "Weights":
        """The same cost in the coordinates x = basis · z."""
        return Weights(basis @ self.Q @ basis.T, self.R, basis @ self.G @ basis.T)


def square_root(matrix: Array, floor: float = 0.0) -> Array:
    """A square C with CᵀC = matrix. Zero eigenvalues become `floor` times the least other one."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-14 * values[-1]
    least = values[positive][0] if positive.any() else 1.0
    return (vectors * np.sqrt(np.where(positive, values, floor * least))).T


def relative_error(value: Array, reference: Array) -> float:
    """In the Frobenius norm."""
    return float(np.linalg.norm(value - reference) / (np.linalg.norm(reference) or 1.0))
