"""What an equation does to short waves, with its coefficients frozen at a point.

That decides how many conditions each end needs, and how much dissipation the grid does. Here
`frozen[k, f, g]` is the coefficient of field g's k-th derivative in the equation of field f.
"""

import numpy as np
from numpy.polynomial import polynomial

from robustenkf.common.arrays import Array

_UPWIND = 1 / 3  # of the shortest wave's frequency, which damps it as fifth-order upwinding does
_VERY_SHORT = 1e4  # times the grid's highest wavenumber, where the highest derivative decides
_ROUNDING = 1e-8  # of the fastest rate


def coupled_groups(frozen: Array) -> list[Array]:
    """The fields that derivatives tie together, at any of the points of (points, k, f, g)."""
    linked, count = frozen[:, 1:].any(axis=(0, 1)), frozen.shape[-1]
    reach = np.linalg.matrix_power(linked | linked.T | np.eye(count, dtype=bool), count)
    return [np.flatnonzero(row) for row in np.unique(reach, axis=0)[::-1]]


def _rates(frozen: Array, wavenumber: float) -> Array:
    """The s of the waves exp(st + ikx)."""
    powers = (1j * wavenumber) ** np.arange(frozen.shape[-3])
    return np.linalg.eigvals(np.einsum("k,...kfg->...fg", powers, frozen))


def damping(frozen: Array, cell: float) -> float:
    """The rate to add on the grid's shortest wave, where the equation damps it too little.

    Without it, central differences keep waves that never travel, and that no input could reach.
    """
    if not frozen[..., 1:, :, :].any():
        return 0.0
    rates = _rates(frozen, np.pi / cell)
    return max(0.0, float((_UPWIND * abs(rates.imag) + np.minimum(rates.real, 0)).max()))


def is_ill_posed(frozen: Array, cell: float) -> Array:
    """At each point, whether ever shorter waves grow ever faster."""
    short, shorter = (_rates(frozen, times * _VERY_SHORT / cell) for times in (1, 16))
    floor = np.maximum(2 * short.real.max(axis=-1), _ROUNDING * abs(shorter).max(axis=-1))
    return shorter.real.max(axis=-1) > floor


def conditions_needed(frozen: Array, cell: float) -> tuple[int, int]:
    """At a left end and at a right one: how many solutions exp(st + κx) fade away from it, for an
    s beyond every rate of growth. For transport these are the characteristics that enter."""
    waves = np.pi / cell * np.geomspace(1 / _VERY_SHORT, _VERY_SHORT, 33)
    growth = max(_rates(frozen, k).real.max() for k in waves)
    s = 2 * max(growth, 0) + abs(_rates(frozen, np.pi / cell)).max() or 1.0
    matrix = frozen / s / cell ** np.arange(len(frozen))[:, None, None]
    matrix[0] -= np.eye(frozen.shape[1])
    roots = polynomial.polyroots(_determinant(matrix))
    return int(np.sum(roots.real < 0)), int(np.sum(roots.real > 0))


def _determinant(matrix: Array) -> Array:
    """Of a matrix of polynomials, by cofactors, so that what should vanish does so exactly."""
    if not matrix.shape[1]:
        return np.ones(1)
    total: Array = np.zeros(1)
    for j in np.flatnonzero(matrix[:, 0].any(axis=0)):
        minor = _determinant(np.delete(matrix[:, 1:], j, axis=2))
        total = polynomial.polyadd(total, (-1) ** j * polynomial.polymul(matrix[:, 0, j], minor))
    return total
