"""From a user's matrices, which may be sparse, complex, discrete or have an E, to a system."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from robustenkf.common.arrays import Array, as_real
from robustenkf.readers.matrices import Matrices
from robustenkf.systems.base import WHOLE_SPACE, System, require_invertible_mass
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.outputs import LinearOutput


def matrix_system(matrices: Matrices) -> tuple[System, LinearOutput | None, list[str]]:
    given: list[Any] = [matrices.A, matrices.B, matrices.E, matrices.C]
    (A, B, E, C), warnings = given, list(matrices.warnings)
    if any(map(np.iscomplexobj, given)):
        warnings.append(
            f"The matrices are complex. The plant's states are the {len(B)} real parts and then "
            f"the {len(B)} imaginary parts, and its inputs likewise."
        )
        A, B, E, C = (None if matrix is None else as_real(matrix) for matrix in given)
    output = None if C is None else LinearOutput(C)
    if scipy.sparse.issparse(A) and len(B) > WHOLE_SPACE:
        from robustenkf.systems.sparse import sparse_system

        return sparse_system(A, B, E, matrices.dt), output, warnings
    A = _dense(A)
    if E is not None:
        A, B = np.hsplit(_solve_mass(_dense(E), np.hstack([A, B])), [len(A)])
    system = LinearSystem(A, B) if matrices.dt is None else LinearSystem.discrete(A, B, matrices.dt)
    return system, output, warnings


def _dense(matrix: Any) -> Array:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def _solve_mass(E: Array, matrix: Array) -> Array:
    """E⁻¹ · matrix. Rows and columns are scaled first, so that units do not look like a defect."""
    rows = np.maximum(abs(E).max(axis=1, keepdims=True), 1e-300)
    columns = np.maximum(abs(E / rows).max(axis=0), 1e-300)
    scaled = E / rows / columns
    require_invertible_mass(np.linalg.cond(scaled, 1))
    return scipy.linalg.solve(scaled, matrix / rows) / columns[:, None]
