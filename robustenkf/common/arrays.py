"""Array types shared by the whole package. A batch has one member to a row."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Simulator = Callable[[Array, Array], Array]
"""The paper's S(x, u) = a(x) + b(x)u: (batch, n) and (batch, m) to time derivatives (batch, n)."""

Stepper = Callable[[Array, Array], Array]
"""States (batch, n) and inputs (batch, m), held for one time step, to the next states."""


class Trajectory(NamedTuple):
    """inputs[k] is held from states[k] to states[k + 1]; a last, unused row is allowed."""

    states: Array
    inputs: Array


def as_real(matrix: Any) -> Any:
    """The real matrix that acts on (real parts, imaginary parts) as this complex one does."""
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    if isinstance(matrix, np.ndarray):
        return np.block(blocks)
    import scipy.sparse  # here, since the command line starts without SciPy

    return scipy.sparse.block_array(blocks, format="csc")
