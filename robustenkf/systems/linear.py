"""Linear systems with dense matrices, stepped exactly."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.systems.base import USUAL, AffineSystem, Integration

if TYPE_CHECKING:
    from robustenkf.systems.compiled import CompiledModel
    from robustenkf.systems.sparse import SparseSystem


@dataclass(frozen=True)
class LinearStepper:
    """x ← A x + B u."""

    A: Array
    B: Array

    kernel_pays_after: ClassVar[int] = 2000
    is_linear = True

    def __call__(self, x: Array, u: Array) -> Array:
        return x @ self.A.T + u @ self.B.T

    def linearised(self) -> "LinearStepper":
        return self

    def arrays(self) -> dict[str, Array]:
        return {"A": self.A, "B": self.B}

    def compiled(self) -> "CompiledModel | None":
        from robustenkf.systems.compiled import compile_linear

        return compile_linear(self)


@dataclass(frozen=True)
class LinearSystem(AffineSystem):
    """dx/dt = A x + B u, or with a `dt` of its own (x⁺ − x)/dt = A x + B u.

    In this form a discrete system has the units, the equilibria and, for a short step, the
    matrices of a continuous one, so that most code need not tell the two apart.
    """

    A: Array
    B: Array
    dt: float | None = None

    @staticmethod
    def discrete(A: Array, B: Array, dt: float) -> "LinearSystem":
        """From x⁺ = A x + B u."""
        return LinearSystem((A - np.eye(len(A))) / dt, B / dt, dt)

    def rhs(self, x: Array, u: Array) -> Array:
        return x @ self.A.T + u @ self.B.T

    def held(self, dt: float) -> LinearStepper:
        """The zero-order hold, from the exponential of [[A, B], [0, 0]]."""
        import scipy.linalg  # here, so that a configuration can be checked without SciPy

        n, m = self.B.shape
        rates = np.block([[self.A, self.B], [np.zeros((m, n + m))]])
        if self.dt is None:
            flow = scipy.linalg.expm(dt * rates)
        else:
            flow = np.linalg.matrix_power(np.eye(n + m) + self.dt * rates, round(dt / self.dt))
        return LinearStepper(flow[:n, :n], flow[:n, n:])

    def sampled(self, dt: float | None) -> "LinearSystem":
        """The discrete system that inputs held for dt see. With None, they are not held."""
        if dt is None or dt == self.dt:
            return self
        held = self.held(dt)
        return LinearSystem.discrete(held.A, held.B, dt)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        if disturbance is None:
            return self.held(dt)
        held = LinearSystem(self.A, np.column_stack([self.B, disturbance]), self.dt).held(dt)
        return lambda x, u: x @ held.A.T + u @ held.B[:, :-1].T + held.B[:, -1]

    def array_stepper(self, dt: float) -> LinearStepper:
        return self.held(dt)

    def linearised(self) -> "LinearSystem":
        return self

    def sparse(self) -> "SparseSystem":
        """A large dense matrix is as a rule mostly zeros, and its exponential would cost n³."""
        from robustenkf.systems.sparse import sparse_system

        return replace(sparse_system(self.A, self.B, None, None), dt=self.dt)

    def poles(self, K: Array | None = None) -> Array:
        """Of the plant, or of its loop with u = −K x, as rates: a mode goes as exp(rate · t)."""
        return self.as_rates(np.linalg.eigvals(self.A if K is None else self.A - self.B @ K))

    def as_rates(self, eigenvalues: Array) -> Array:
        if self.dt is None:
            return eigenvalues.astype(complex)
        factors = 1 + self.dt * eigenvalues.astype(complex)
        return np.log(np.where(factors == 0, 1e-300, factors)) / self.dt
