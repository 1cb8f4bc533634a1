"""Linear systems with large sparse matrices, which stay sparse."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import SuperLU, splu

from robustenkf.common.arrays import Array, Stepper
from robustenkf.errors import NumericalError
from robustenkf.systems.base import USUAL, AffineSystem, Integration, require_invertible_mass

_BACKWARD_ERROR = 1e-11  # of a solve, in each row, beyond which it needs pivoting
_SLACK = 1e-6  # of the stiffness's diagonal
_MOST_SUBSTEPS = 4096
_PADE = 2, 4  # degrees. Sixth order, stable for any step, and stiff modes vanish as 1/z²

Flow = Callable[[Array, Array], Array]
"""From x and the constant f of E dx/dt = A x + f to a later x, each with a member to a column."""


@dataclass(frozen=True)
class SparseSystem(AffineSystem):
    """E dx/dt = A x + B u, or with a `dt` of its own E (x⁺ − x)/dt = A x + B u."""

    A: Any
    B: Array
    E: Any
    dt: float | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Factors cannot be pickled, and are found again when they are needed."""
        return SparseSystem, (self.A, self.B, self.E, self.dt)

    @cached_property
    def mass(self) -> SuperLU:
        return factorise(self.E)

    @cached_property
    def energy(self) -> Any:
        """W for the energy xᵀW x of a second-order system, or None if this is not one.

        A position is a state whose rate is a multiple of one other state, its velocity. W is E,
        with the stiffness matrix in the positions' block.
        """
        A, E, n = scipy.sparse.csr_array(self.A), self.E, self.n_states
        positions = np.flatnonzero((np.diff(A.indptr) == 1) & (A.diagonal() == 0))
        if len(positions) < n / 3 or not E.diagonal()[positions].all():
            return None
        pick = scipy.sparse.eye_array(n, format="csr")[positions]
        velocities, rates = A[positions].indices, A[positions].data / E.diagonal()[positions]
        stiffness = -A[velocities][:, positions] / rates
        # A body that is free to move has no stiffness that way, and still needs a norm.
        stiffness += _SLACK * scipy.sparse.diags_array(stiffness.diagonal())
        W = E + pick.T @ (stiffness - E[positions][:, positions]) @ pick
        W = scipy.sparse.csc_array(W + W.T) / 2
        return W if is_positive_definite(W) else None

    def rhs(self, x: Array, u: Array) -> Array:
        return self.mass.solve(self.A @ x.T + self.B @ u.T).T

    def sparse(self) -> "SparseSystem":
        return self

    def factorise_shift(self, s: complex) -> SuperLU:
        """The factors of sE − A, which take an implicit step of length 1/s."""
        return factorise((s if s.imag else s.real) * self.E - self.A)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        if self.dt:
            flow = self._discrete_flow(self.dt, round(dt / self.dt))
        else:
            flow = self._accurate_flow(dt, integration.tolerance)
        force = 0.0 if disturbance is None else self.E @ disturbance[:, None]
        return lambda x, u: np.ascontiguousarray(flow(x.T, self.B @ u.T + force).T)

    def _discrete_flow(self, h: float, count: int) -> Flow:
        """Repeating `rhs` would find B u and transpose the batch at every step."""

        def flow(x: Array, force: Array) -> Array:
            for _ in range(count):
                x = x + h * self.mass.solve(self.A @ x + force)
            return x

        return flow

    def _accurate_flow(self, dt: float, tolerance: float) -> Flow:
        """Substeps are doubled until that changes nothing, for a rough state and for an input."""
        rng = np.random.default_rng(0)
        x = rng.standard_normal((self.n_states, 1)) * [1, 0]
        force = self.B @ rng.standard_normal((self.n_inputs, 1)) * [0, 1]
        flow, count = self._pade_flow(dt, 1), 1
        coarse = flow(x, force)
        while (count := 2 * count) <= _MOST_SUBSTEPS:
            finer = self._pade_flow(dt, count)
            fine = finer(x, force)
            sizes = np.linalg.norm(x, axis=0) + np.linalg.norm(fine, axis=0)
            if (np.linalg.norm(fine - coarse, axis=0) <= tolerance * sizes).all():
                return flow
            flow, coarse = finer, fine
        raise NumericalError(
            f"The plant rings or grows too fast to be followed over a step of {dt:g}. Lower `dt`."
        )

    def _pade_flow(self, dt: float, count: int) -> Flow:
        """Padé's approximation of the exponential, in partial fractions."""
        h = dt / count
        terms = [
            (pole / h, 2 * weight / h, self.factorise_shift(pole / h))
            for pole, weight in _partial_fractions()
        ]

        def flow(x: Array, force: Array) -> Array:
            for _ in range(count):
                momentum = self.E @ x
                x = np.add(*((w * lu.solve(momentum + force / s)).real for s, w, lu in terms))
            return x

        return flow


@cache
def _partial_fractions() -> list[tuple[complex, complex]]:
    """One of each conjugate pair (p, w) in exp(z) ≈ Σ w / (p − z)."""
    top, bottom = (
        np.polynomial.Polynomial(
            [sign**k * math.comb(degree, k) / math.perm(sum(_PADE), k) for k in range(degree + 1)]
        )
        for sign, degree in zip((1, -1), _PADE, strict=True)
    )
    poles = bottom.roots().astype(complex)
    return [(p, -top(p) / bottom.deriv()(p)) for p in poles[poles.imag > 0]]


def sparse_system(A: Any, B: Array, E: Any, dt: float | None) -> SparseSystem:
    """From E dx/dt = A x + B u, or with a `dt` from E x⁺ = A x + B u. E may be None."""
    A = scipy.sparse.csc_array(A, dtype=float, copy=True)
    E = scipy.sparse.csc_array(scipy.sparse.eye_array(len(B)) if E is None else E, dtype=float)
    if dt is not None:
        A, B = (A - E) / dt, B / dt
    A.eliminate_zeros()
    system = SparseSystem(A, B, E, dt)
    require_invertible_mass(_mass_condition(system))
    return system


def factorise(matrix: Any) -> SuperLU:
    """Without pivoting if that proves accurate, since a mesh's matrix then has half the fill.

    An order that is made for the diagonal must not be pivoted: the fill can grow a hundredfold.
    """
    matrix = matrix.tocsc()
    if matrix.diagonal().all():
        lu = _factorise_unpivoted(matrix)
        b = np.random.default_rng(0).standard_normal(matrix.shape[0])
        x = lu.solve(b.astype(matrix.dtype))
        if (abs(matrix @ x - b) <= _BACKWARD_ERROR * (abs(matrix) @ abs(x) + abs(b))).all():
            return lu
    return splu(matrix)


def _factorise_unpivoted(matrix: Any) -> SuperLU:
    """A mesh gives a symmetric pattern, which this order suits, and small supernodes."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=1, options=options)


def _mass_condition(system: SparseSystem) -> float:
    """An estimate for E with scaled rows and columns."""
    try:
        E, lu = system.E, system.mass
    except RuntimeError:
        return math.inf
    rows = abs(E).max(axis=1).toarray().reshape(-1, 1)
    columns = abs(E.multiply(1 / rows)).max(axis=0).toarray().reshape(-1, 1)
    # One round of inverse iteration, which finds a nearly singular direction at once.
    x = columns * lu.solve(rows * np.random.default_rng(0).standard_normal(rows.shape))
    with np.errstate(all="ignore"):
        back = rows * lu.solve(columns * x / np.linalg.norm(x), "T")
    return float(np.linalg.norm(back))


def is_positive_definite(matrix: Any) -> bool:
    if abs(matrix - matrix.T).max() > 1e-12 * abs(matrix).max() or matrix.diagonal().min() <= 0:
        return False
    lu = _factorise_unpivoted(matrix)
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())
