"""Array types shared by the whole package. A batch has one member to a row."""

from collections.abc import Callable
from typing import Any, NamedTuple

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
