"""Array types shared by the whole package. A batch has one member to a row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

Simulator = Callable[[Array, Array], Array]
"""The paper's S(x, u) = a(x) + b(x)u: (batch, n) and (batch, m) to time derivatives (batch, n)."""

Stepper = Callable[[Array, Array], Array]
"""States (batch, n) and inputs (batch, m), held for one time step, to the next states."""

DIVERGED = 1e6
"""A rollout has diverged once it is so many times as far from its operating point as it began."""


class Trajectory(NamedTuple):
    """inputs[k] is held from states[k] to states[k + 1]; a last, unused row is allowed."""

    states: Array
    inputs: Array


def squared_norms(rows: Array) -> Array:
    return np.einsum("...i,...i->...", rows, rows)


def abridged(vector: Array) -> str:
    """For a message: one line, with a few digits of a few entries."""
    return np.array2string(vector, 200, 3, threshold=8)


def as_real(matrix: Any) -> Any:
    """The real matrix that acts on (real parts, imaginary parts) as this complex one does."""
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    if isinstance(matrix, np.ndarray):
        return np.block(blocks)
    import scipy.sparse  # here, since the command line starts without SciPy

    return scipy.sparse.block_array(blocks, format="csc")


@dataclass(frozen=True)
class Validation:
    """A fitted model's simulation beside its data, with the runs one after another."""

    names: tuple[str, ...]  # of the outputs or states that are compared
    fits: Array  # of each, in percent: 100 (1 − the held-out error / its standard deviation)
    steps: int | None  # after which the simulation starts again from the data, if ever
    times: Array  # of the rows that are kept below
    measured: Array  # (times, names)
    simulated: Array  # the same, with NaN where a run begins
    is_held_out: Array  # at each time

    def diagnostics(self) -> dict[str, Any]:
        fits = dict(zip(self.names, self.fits.tolist(), strict=True))
        return {"held_out_fit": fits, "forecast_steps": self.steps}
