"""The ensemble algebra that the dual and the forward filter share.

An ensemble is an array Y with one particle to a row, scaled so that its covariance is S = YᵀY.
Each particle has a mirror twin at −Y, so the mean is zero and twins are never stored.
"""

import numpy as np
from scipy.linalg import blas, lapack

from robustenkf.common.arrays import Array, Simulator


def triangular_root(ensemble: Array) -> Array:
    """The upper triangular U with UᵀU = YᵀY: the smallest ensemble with this covariance."""
    covariance = ensemble.T @ ensemble
    root, failed = lapack.dpotrf(covariance)
    # Cholesky is several times faster than QR, but loses twice as many digits.
    if not failed and np.all(np.diag(root) ** 2 > 1e-7 * np.diag(covariance)):
        return root
    return np.asarray(np.linalg.qr(ensemble, mode="r"))


def analyse(root: Array, observation: Array) -> Array:
    """The Kalman analysis in square-root form: takes S to (S⁻¹ + CᵀC)⁻¹, for C = observation."""
    innovation = triangular_root(np.vstack([observation @ root.T, np.eye(len(root))]))
    return blas.dtrsm(1.0, innovation, root, trans_a=True)


class Mirrored:
    """Evaluates f(x, u) on an ensemble and its twins, both shrunk by `spread`.

    Half the difference between twins cancels the even powers of a nonlinearity, and the small
    spread suppresses the others. Where f proves to be odd, as a linear f is, twins are skipped.
    """

    def __init__(self, f: Simulator, n: int, m: int, spread: float) -> None:
        self._f, self._spread = f, spread
        rng = np.random.default_rng(0)
        x, u = spread * rng.standard_normal((2, n)), spread * rng.standard_normal((2, m))
        self._odd = np.array_equal(f(x, u), -f(-x, -u))
        self.calls = 4

    def __call__(self, x: Array, u: Array, scale: float = 1.0) -> Array:
        """scale · f(x, u). The scale spares the caller a pass over the result."""
        x, u = self._spread * x, self._spread * u
        self.calls += len(x) if self._odd else 2 * len(x)
        if self._odd:
            return self._f(x, u) * (scale / self._spread)
        difference = self._f(x, u) - self._f(-x, -u)
        difference *= scale / (2 * self._spread)
        return difference
