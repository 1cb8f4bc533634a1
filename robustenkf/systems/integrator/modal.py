"""An exponential method for stiff plants, in the eigenvectors of a remembered Jacobian.

It solves the linear part exactly, so the fast transient after each jump in u costs nothing, where
an implicit method would have to resolve it. It is of fourth order for any matrix. A stale Jacobian
therefore only shortens the substeps, and is renewed once that has cost as much as a new one.
"""

import math
from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.integrator.field import STRICTNESS, Attempt, Rows, VectorField, size

_FEW_STATES = 24  # up to here a Jacobian is cheap, and a stack of them is quicker than a loop
_MOST_MISFIT = 0.5  # near 1, a mode that is no longer fast would be frozen with no sign of error
_MOST_POWERS = 4  # evaluations spent on showing that the misfit is less
_WORST_CONDITION = 1e7  # of the eigenvectors; it multiplies the rounding error
_BLURS = (0, 1e-9, 1e-7, 1e-5, 1e-3)
_SERIES = [1 / math.factorial(k) for k in range(9, 2, -1)]  # of φ₃, for |z| under the next figure
_SERIES_RADIUS = 0.1
_NOISY_TERMS = 8  # the error estimate adds up several rates, each with its rounding
_MOST_GROWTH = 10  # e-folds in a substep, so that φ stays finite
_INSIDE = (3 - math.sqrt(3)) / 6  # irrational, so that no oscillation is in phase at every node
_NODES = np.array([_INSIDE, 1 / 2, 1])[:, None, None]


class Modal:
    """Krogstad's ETDRK4. Rows share one Jacobian until it holds them back."""

    order = 4

    def __init__(self) -> None:
        self._modes: list[Array] = []  # stacks of eigenvalues, eigenvectors and their inverses
        self._owner = np.empty(0, int)  # each row's place in those stacks
        self._waste = np.empty(0)  # each row's substeps that a new Jacobian might have saved

    def prepare(self, field: VectorField, rows: Rows, batch: int) -> None:
        if not self._modes:
            self._modes = _diagonalise(_jacobians(field, rows[np.array([0])]))
        if len(self._owner) != batch:
            self._owner, self._waste = np.zeros(batch, int), np.zeros(batch)

    def attempt(self, field: VectorField, rows: Rows) -> Attempt:
        y, u, n = rows.y, rows.u, rows.y.shape[1]
        if (due := self._waste[rows.index] >= n / 2).any():
            self._renew(field, rows[due])
        owner = self._owner[rows.index]
        owner = owner[:1] if (owner == owner[0]).all() else owner
        eigenvalues = self._modes[0][owner]
        rows.h = np.minimum(rows.h, _MOST_GROWTH / np.abs(eigenvalues.real.max(axis=1, initial=0)))
        h = rows.h[:1, None] if (rows.h == rows.h[0]).all() else rows.h[:, None]
        from_modes, to_modes = (_product(stack, owner) for stack in self._modes[1:])
        z = h * eigenvalues
        (q1, m1, e1), (q2, m2, e2), (q3, _, e3) = h * _phi(_NODES * z)  # inside, middle, end
        rate = to_modes(rows.rate)

        def rest(change: Array) -> Array:
            """What the linear part misses of the rate, after a change of the modes."""
            moved = y + from_modes(change).real
            return to_modes(field(moved, u) - rows.rate) - eigenvalues * change

        first = rest(m1 / 2 * rate)
        second = rest(m1 / 2 * rate + m2 * first)
        last = rest(e1 * rate + 2 * e2 * second)
        # Over the substep, the rest is taken to be a θ + b θ²/2, for θ from 0 to 1.
        a, b = 2 * (first + second) - last, 4 * (last - first - second)
        change = e1 * rate + e2 * a + e3 * b
        new = y + from_modes(change).real
        new_rate = field(new, u)

        # The error follows from how far that is untrue, at the end and between the stages.
        at_end = to_modes(new_rate - rows.rate) - eigenvalues * change - last
        t = _INSIDE
        inside = rest(t * (q1 * rate + t * (q2 * a + t * q3 * b))) - t * (a + t / 2 * b)
        # A mode that rings may resonate with the rest, and so gather its error over every cycle.
        cycles = np.maximum(size(z.imag / (1 + np.abs(z.real))), 1)[:, None]
        errors = from_modes(np.stack([STRICTNESS * (4 * e3 - e2) * at_end, cycles * e2 * inside]))
        noise = from_modes(e2 * to_modes(np.broadcast_to(field.noise * field.generic, y.shape)))
        rounding = _NOISY_TERMS * STRICTNESS * cycles * size(noise)[:, None]
        error_ratio = field.error_ratio(y, new, np.abs(errors).max(axis=0), rounding)

        def mistake(nudge: Array) -> Array:
            """What the Jacobian's error at the new state makes of a small change in one substep."""
            answer, nudged = to_modes(np.stack([field(new + nudge, u) - new_rate, nudge]))
            return from_modes(e1 * (answer - eigenvalues * nudged)).real

        misfit = _radius(mistake, field.nudge * (1 + np.abs(new)), field.generic) / _MOST_MISFIT
        error_ratio = np.maximum(error_ratio, misfit**self.order)

        held_back = (rows.h < rows.left) | ~(error_ratio <= 1)
        self._waste[rows.index] += held_back * (1 if n <= _FEW_STATES else np.minimum(misfit, 1))
        return Attempt(new, error_ratio, new_rate)

    def _renew(self, field: VectorField, rows: Rows) -> None:
        fresh = _diagonalise(_jacobians(field, rows))
        self._owner[rows.index] = len(self._modes[0]) + np.arange(len(rows))
        self._waste[rows.index] = 0
        used, self._owner = np.unique(self._owner, return_inverse=True)
        self._modes = [np.concatenate(both)[used] for both in zip(self._modes, fresh, strict=True)]


def _radius(operator: Callable[[Array], Array], unit: Array, direction: Array) -> Array:
    """Each row's spectral radius, from above: the norm alone is swollen by one-way coupling."""
    growth, radius = np.ones(len(unit)), np.full(len(unit), np.inf)
    for power in range(1, _MOST_POWERS + 1):
        image = operator(unit * direction) / unit
        norm = size(image)
        growth *= np.where(np.isfinite(norm), norm, 0)
        radius = np.minimum(radius, growth ** (1 / power))
        if radius.max() < _MOST_MISFIT / 2:
            break
        direction = image / norm[:, None]
    return radius


def _jacobians(field: VectorField, rows: Rows) -> Array:
    count, n = rows.y.shape
    nudges = field.nudge * (1 + np.abs(rows.y))[:, :, None]
    states = (rows.y[:, None] + nudges * np.eye(n)).reshape(-1, n)
    rates = field(states, np.repeat(rows.u, n, axis=0)).reshape(count, n, n)
    columns = (rates - rows.rate[:, None]) / nudges
    return np.where(np.isfinite(columns), columns, 0).swapaxes(1, 2)


def _diagonalise(J: Array) -> list[Array]:
    eigenvalues, V = np.linalg.eig(J)
    if (poor := np.flatnonzero(~_well_conditioned(V))).size:
        eigenvalues, V = eigenvalues.astype(complex), V.astype(complex)
        for i in poor:
            eigenvalues[i], V[i] = _nearby_modes(J[i])
    return [eigenvalues, V, np.linalg.inv(V)]


def _nearby_modes(J: Array) -> tuple[Array, Array]:
    """A matrix that lacks eigenvectors, such as a chain of equal lags, is blurred until it has."""
    import scipy.linalg  # here, so that a configuration can be checked without SciPy

    J, (units, _) = scipy.linalg.matrix_balance(J, permute=False, separate=True)
    rows, noise = size(J)[:, None], np.random.default_rng(0).standard_normal(J.shape)
    for blur in _BLURS:
        spread = blur * np.where(rows > 0, rows, blur * rows.max())
        eigenvalues, V = np.linalg.eig(J + spread * noise)
        if _well_conditioned(V):
            break
    return eigenvalues, units[:, None] * V


def _well_conditioned(V: Array) -> Array:
    return np.linalg.cond(V, 1).real < _WORST_CONDITION


def _product(stack: Array, owner: Array) -> Callable[[Array], Array]:
    """Multiplies each row of an array (…, batch, n) by its owner's matrix."""
    if len(owner) == 1:
        return lambda y: y @ stack[owner[0]].T
    if stack.shape[-1] <= _FEW_STATES:
        matrices = stack[owner]
        return lambda y: np.einsum("bij,...bj->...bi", matrices, y)
    return lambda y: np.stack([y[..., i, :] @ stack[k].T for i, k in enumerate(owner)], axis=-2)


def _phi(z: Array) -> Array:
    """φ₁, φ₂ and φ₃, where φ₀(z) = exp(z) and φₖ(z) = 1/k! + z φₖ₊₁(z)."""
    phi1 = (np.exp(z) - 1) / z
    phi2 = (phi1 - 1) / z
    near3 = np.polyval(_SERIES, z)
    near2 = 1 / 2 + z * near3
    near = np.abs(z) < _SERIES_RADIUS
    return np.where(near, [1 + z * near2, near2, near3], [phi1, phi2, (phi2 - 1 / 2) / z])
