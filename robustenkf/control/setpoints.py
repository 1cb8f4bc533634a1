"""The constant input that holds a set-point, on the regulator's linear model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError

_NOTICEABLE_MISS = 0.1  # the share of a set-point's move that the plant may miss without a warning


class Target(NamedTuple):
    """Where the loop should be at one sample, in deviations: one row, or one for each loop."""

    z: Array
    x: Array  # the same in the regulator's coordinates
    inputs: Array  # that keep the model there: for this sample, and for each of the next `delay`
    readings: Array  # what the law is given there
    ahead: Callable[[int], tuple[Array, Array]] | None = None
    """If it moves, its x and its input at so many samples from this one on, one to a row."""


class SteadyStates(NamedTuple):
    """Matrices on a set-point's x."""

    inputs: Array  # which hold it best
    errors: Array  # which they leave


def steady_states(regulator: Regulator) -> SteadyStates:
    if (model := regulator.model) is None:
        raise InputError("This controller was stored with no model to find a `setpoint` on.")
    closed = model.A - model.B @ regulator.gain[:, : regulator.rank]
    offsets = np.linalg.lstsq(closed, np.hstack([model.A, model.B]), rcond=None)[0]
    of_target, of_input = np.hsplit(offsets, [regulator.rank])
    inputs = -np.linalg.lstsq(of_input, of_target, rcond=None)[0]
    return SteadyStates(inputs, of_target + of_input @ inputs)


def setpoint_warnings(regulator: Regulator, steady: SteadyStates, targets: Array) -> list[str]:
    """For set-points z, one to a row, of which the model cannot hold some."""
    if len(regulator.integrated):  # those states are held, and the others follow
        return []
    # Measured by the value function, to which the states' units make no difference.
    moves = targets @ regulator.basis.T
    missed, whole = (abs(np.sum(x @ regulator.P * x, 1)) for x in (moves @ steady.errors.T, moves))
    if (miss := np.sqrt(missed / np.maximum(whole, 1e-300)).max()) > _NOTICEABLE_MISS:
        return [
            f"No constant input holds this `setpoint`: the plant will miss it by about {miss:.0%} "
            "of the move. Give an equilibrium, or list the states that matter in `integrate`."
        ]
    return []
