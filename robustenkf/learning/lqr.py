"""The model-based baseline: the Riccati equation of a linear system."""

import contextlib
import math

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array
from robustenkf.learning.weights import Weights, relative_error

_LARGE = 64  # states, beyond which doubling is many times faster than SciPy's QZ iteration


def steady_riccati(A: Array, B: Array, weights: Weights) -> Array | None:
    """The stabilising P of AᵀP + P A − P B R⁻¹BᵀP + Q = 0, or None if there is none."""

    def stabilises(P: Array) -> bool:
        poles = np.linalg.eigvals(A - B @ weights.gain(B, P))
        return bool(poles.real.max() < -1e-13 * abs(poles).max())

    if len(A) > _LARGE:
        with contextlib.suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            P = riccati_over(A, B, weights, None)
            control = P @ B @ weights.gain(B, P)
            if relative_error(A.T @ P + P @ A + weights.Q, control) < 1e-7 and stabilises(P):
                return P
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        if stabilises(P := scipy.linalg.solve_continuous_are(A, B, weights.Q, weights.R)):
            return P
    return None


def hamiltonian_matrix(A: Array, B: Array, weights: Weights) -> Array:
    """Its eigenvalues are the poles under optimal control, and their negatives."""
    return np.block([[A, -B @ np.linalg.solve(weights.R, B.T)], [-weights.Q, -A.T]])


def riccati_over(A: Array, B: Array, weights: Weights, horizon: float | None) -> Array:
    """P at `horizon` before the end, where P = G; for None, its limit.

    Over any interval the equation maps P to H + FᵀP(I + W P)⁻¹F. A short interval's F, W and H
    come from a matrix exponential, and composing the map with itself doubles the interval.
    """
    n, hamiltonian = len(A), hamiltonian_matrix(A, B, weights)
    h, doublings = 1 / np.linalg.norm(hamiltonian, 1), 80
    if horizon is not None:
        doublings = max(0, math.ceil(math.log2(horizon / h)))
        h = horizon / 2**doublings
    flow = scipy.linalg.expm(-h * hamiltonian)
    F = np.linalg.inv(flow[:n, :n])
    W, H = F @ flow[:n, n:], flow[n:, :n] @ F
    for _ in range(doublings):
        damped_F, damped_W = np.hsplit(np.linalg.solve(np.eye(n) + W @ H, np.hstack([F, W])), 2)
        before, (F, W, H) = H, (F @ damped_F, W + F @ damped_W @ F.T, H + F.T @ H @ damped_F)
        if horizon is None and relative_error(before, H) < 1e-13:
            break
    P = H + F.T @ weights.G @ np.linalg.solve(np.eye(n) + W @ weights.G, F)
    return (P + P.T) / 2
