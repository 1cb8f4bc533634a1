"""ETDRK4 for any simulator, with its linearisation as the part that is solved exactly."""

import math

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array, Simulator, Stepper
from robustenkf.errors import InputError

_MOST_SUBSTEPS = 1000
_MOST_FOR_DECAY = 4


def exponential_stepper(rhs: Simulator, A: Array, dt: float) -> Stepper:
    """Substeps resolve oscillation and growth. Modes that merely decay may be of any speed."""
    poles = 2 * dt * np.linalg.eigvals(A)
    decay = min(abs(poles).max(), _MOST_FOR_DECAY)
    substeps = math.ceil(max(1, decay, poles.real.max(), poles.imag.max()))
    if substeps > _MOST_SUBSTEPS:
        raise InputError(
            f"The system oscillates or grows too fast for pde.dt={dt:g}: each step would need "
            f"{substeps} substeps. Lower pde.dt to {dt * _MOST_SUBSTEPS / substeps / 2:.1g}."
        )
    h = dt / substeps
    flow, phi1, phi2, phi3 = _phi_functions(h * A.T)  # transposed, since states are rows
    half_flow, half_phi1, _, _ = _phi_functions(h / 2 * A.T)
    half, first = h / 2 * half_phi1, h * (phi1 - 3 * phi2 + 4 * phi3)
    middle, last = h * (2 * phi2 - 4 * phi3), h * (4 * phi3 - phi2)

    def step(x: Array, u: Array) -> Array:
        def rest(x: Array) -> Array:
            return rhs(x, u) - x @ A.T

        for _ in range(substeps):
            half_way, n1 = x @ half_flow, rest(x)
            n2 = rest(a := half_way + n1 @ half)
            n3 = rest(half_way + n2 @ half)
            n4 = rest(a @ half_flow + (2 * n3 - n1) @ half)
            x = x @ flow + n1 @ first + (n2 + n3) @ middle + n4 @ last
        return x

    return step


def _phi_functions(M: Array) -> list[Array]:
    """exp(M) and φ₁(M) to φ₃(M), which are the top row of one larger exponential."""
    n = len(M)
    augmented = np.eye(4 * n, k=n)
    augmented[:n, :n] = M
    return np.hsplit(scipy.linalg.expm(augmented)[:n], 4)
