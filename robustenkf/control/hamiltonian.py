"""The optimal control: the minimiser of H(x, u) = (P x)ᵀS(x, u) + ½ (xᵀQ x + uᵀR u)."""

import numpy as np

from robustenkf.common.arrays import Array


def minimise_hamiltonian(b: Array, gradient: Array, R: Array) -> Array:
    """The paper's Algorithm 2, with its sign corrected: u = −R⁻¹b(x)ᵀP x.

    `b` is (batch, n, m), known or from `probe_input_matrix`; `gradient` is P x, (batch, n).
    """
    return -np.linalg.solve(R, np.einsum("inm,in->mi", b, gradient)).T
