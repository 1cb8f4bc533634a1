"""Linear systems, stepped exactly."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array


@dataclass(frozen=True)
class LinearStepper:
    """x ← A x + B u."""

    A: Array
    B: Array

    def __call__(self, x: Array, u: Array) -> Array:
        return x @ self.A.T + u @ self.B.T


@dataclass(frozen=True)
class LinearSystem:
    """dx/dt = A x + B u."""

    A: Array
    B: Array

    def rhs(self, x: Array, u: Array) -> Array:
        return x @ self.A.T + u @ self.B.T

    def stepper(self, dt: float) -> LinearStepper:
        """The zero-order hold, from the exponential of [[A, B], [0, 0]]."""
        n, m = self.B.shape
        held = scipy.linalg.expm(dt * np.block([[self.A, self.B], [np.zeros((m, n + m))]]))
        return LinearStepper(held[:n, :n], held[:n, n:])
