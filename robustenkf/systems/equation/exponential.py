"""Steps of an equation that is stiff in its linear part, which they take exactly."""

import math

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper, squared_norms
from robustenkf.systems.linear import LinearSystem

_MOST_SUBSTEPS = 64  # beyond which a method that renews its Jacobian is the quicker
_TINY, _TERMS = 0.25, 10  # the norm of hA at which so many terms of a series are exact to rounding
_UNKNOWN_MISS = 16.0  # of a row that overflowed, which then tries four times as many


class ExponentialStepper:
    """Cox and Matthews's ETDRK2 for dx/dt = A x + B u + remainder(x, u) + disturbance.

    Each row takes as many equal substeps as keep the second stage's correction within `tolerance`
    of the state, or of `floor` if that is larger. The error of a whole rollout is then about as
    large. A row that would need too many is left to the `fallback`.
    """

    def __init__(
        self,
        linear: LinearSystem,
        remainder: Simulator,
        dt: float,
        disturbance: Array | float,
        tolerance: float,
        floor: float,
        fallback: Stepper,
    ) -> None:
        self._linear, self._remainder, self._disturbance = linear, remainder, disturbance
        self._tolerance, self._floor, self._fallback = tolerance, floor, fallback
        with np.errstate(all="ignore"):
            self._matrices = _phi_functions(linear.A, dt)

    def __call__(self, x: Array, u: Array) -> Array:
        result, rows, count = np.full(x.shape, np.nan), np.flatnonzero(np.isfinite(x).all(1)), 1
        while len(rows) and count <= _MOST_SUBSTEPS:
            with np.errstate(all="ignore"):
                result[rows], miss = self._march(x[rows], u[rows], count)
            miss = np.where(np.isfinite(miss), miss, _UNKNOWN_MISS)
            rows, miss = rows[miss > 1], miss[miss > 1]
            if len(rows):  # the correction falls as the square of the substep
                count *= 2 ** int(np.ceil(np.log2(miss.min()) / 2))
        if len(rows):
            result[rows] = self._fallback(x[rows], u[rows])
        return result

    def _march(self, x: Array, u: Array, count: int) -> tuple[Array, Array]:
        """The states, and each row's largest correction over the one allowed."""
        flow, first, second = self._matrices[count]
        force, worst = u @ self._linear.B.T + self._disturbance, np.zeros(len(x))
        for _ in range(count):
            rest = self._remainder(x, u)
            x = x @ flow + (rest + force) @ first
            correction = (self._remainder(x, u) - rest) @ second
            worst = np.maximum(
                worst, squared_norms(correction) / (squared_norms(x) + self._floor**2)
            )
            x += correction
        return x, np.sqrt(worst) / self._tolerance


def _phi_functions(A: Array, dt: float) -> dict[int, tuple[Array, Array, Array]]:
    """exp(hA), h φ₁(hA) and h φ₂(hA), transposed, for each number of substeps h in dt.

    Doubling a tiny step gives them all, for far less than one exponential of the usual 3n × 3n.
    """
    doublings = math.ceil(math.log2(max(dt * np.linalg.norm(A, 1) / _TINY, _MOST_SUBSTEPS)))
    h, identity, found = dt / 2**doublings, np.eye(len(A)), {}
    second = identity / math.factorial(_TERMS + 1)
    for k in range(_TERMS, 1, -1):
        second = identity / math.factorial(k) + h * A.T @ second
    first = identity + h * A.T @ second
    flow, first, second = identity + h * A.T @ first, h * first, h * second
    for left in reversed(range(doublings + 1)):
        if 2**left <= _MOST_SUBSTEPS:
            found[2**left] = flow, first, second
        flow, first, second = (
            flow @ flow,
            first + flow @ first,
            (first + second + flow @ second) / 2,
        )
    return found
