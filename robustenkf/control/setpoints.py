"""A law's target at one sample, and the constant input that holds a set-point on its model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.preview import design_preview
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError
from robustenkf.synthesis.cost import weigh
from robustenkf.systems.outputs import FunctionOutput

if TYPE_CHECKING:
    from robustenkf.control.law import Law

NOTICEABLE_MISS = 0.1  # the share of a set-point's move that the plant may miss without a warning
NOTICEABLE_EXCESS = 0.01  # of an input's typical size, beyond its limit

WITHOUT_PLANT = (
    "This controller is without its plant, so at a `{}` it uses the linearised `{}`. If that is "
    "not linear, use load_controller(path, plant=…)."
)


class Target(NamedTuple):
    """Where the loop should be at one sample, in deviations: one row, or one for each loop."""

    z: Array
    x: Array  # the same in the regulator's coordinates
    inputs: Array  # that keep the model there: for this sample, and for each of the next `delay`
    readings: Array  # what the law is given there
    ahead: Callable[[int], tuple[Array, Array]] | None = None
    """If it moves, its x and its input at so many samples from this one on, one to a row."""
    shortfall: Array | float = 0.0
    """What the integrators are to add to their readings, to reach a reference that z misses."""

    def arrays(self) -> list[Array]:
        """Those of its one row."""
        return [np.ravel(part) for part in (*self[:4], self.shortfall)]

    @staticmethod
    def of(arrays: list[Array]) -> "Target":
        z, x, inputs, readings, shortfall = arrays
        return Target(z, x, inputs, readings, shortfall=shortfall)


class SteadyStates(NamedTuple):
    """Matrices on a set-point's x."""

    inputs: Array  # which hold it best
    errors: Array  # which are left once any integrators have settled
    settled: Array  # the inputs by then
    spare: Array  # not on x: directions in which those can move and leave the integrated states


def make_target(
    law: "Law", z: Array, x: Array, inputs: Array, measurement: FunctionOutput | None
) -> Target:
    """A law that reads a measurement takes it as linear if it is given none."""
    if not law.is_measured:
        return Target(z, x, inputs, z[:, law.read])
    if measurement is None:
        return Target(z, x, inputs, x @ law.linear_sensors.T)
    readings = measurement.function(law.point.x_eq + z) - law.y_eq
    if not np.isfinite(readings).all():
        raise InputError(
            "The plant's `measurement` is not finite at this `setpoint` or `reference`."
        )
    return Target(z, x, inputs, readings)


def make_setpoint(law: "Law", z: Array, measurement: FunctionOutput | None) -> Target:
    x = z @ law.setpoint_map.T
    inputs = np.tile(x @ law.steady_states.inputs.T, law.delay + 1)
    return make_target(law, z, x, inputs, measurement)


def steady_states(regulator: Regulator) -> SteadyStates:
    if (model := regulator.model) is None:
        raise InputError(
            "This controller was stored with no model to find a `setpoint` or a `reference` on. "
            "Learn it again."
        )
    K, of_integrals = np.hsplit(regulator.gain, [regulator.rank])
    offsets = np.linalg.lstsq(model.A - model.B @ K, np.hstack([model.A, model.B]), rcond=None)[0]
    of_target, of_input = np.hsplit(offsets, [regulator.rank])
    inputs = -np.linalg.lstsq(of_input, of_target, rcond=None)[0]
    added, spare = inputs, inputs[:, :0]
    if len(regulator.integrated):
        C = regulator.integrands
        left = C @ (of_target + of_input @ inputs)
        added = inputs - of_integrals @ np.linalg.solve(C @ of_input @ of_integrals, left)
        spare = scipy.linalg.svd(C @ of_input)[2][len(C) :].T
        spare = spare + K @ of_input @ spare
    errors = -(of_target + of_input @ added)
    return SteadyStates(inputs, errors, added - K @ errors, spare)


def setpoint_map(regulator: Regulator) -> Array:
    """From a set-point's z to its x. Readings do not determine a hidden state, so that is the
    equilibrium which comes closest to them as q weighs it, as for a constant reference."""
    if not regulator.is_hidden:
        return regulator.basis
    preview = design_preview(regulator)
    return preview.steady_x @ preview.closest @ regulator.followed @ regulator.basis


def share_out(law: "Law", u: Array, spare: Array) -> tuple[Array, Array]:
    """One input, moved along the `spare` directions to lie within its limits if it can, and which
    of its entries are still noticeably beyond them."""
    (low, high), stuck = law.input_bounds, np.zeros(len(u), bool)
    while True:
        excess = u - np.minimum(np.maximum(u, low), high)
        if not (spare.size and excess[~stuck].any()):
            break
        stuck |= excess != 0
        u = u - spare @ np.linalg.lstsq(spare[stuck], excess[stuck], rcond=None)[0]
    return u, abs(excess) > (NOTICEABLE_EXCESS * law.point.input_sizes if excess.any() else 0)


def _share_missed(law: "Law", z: Array, x: Array) -> float:
    """Of the move to each set-point z, whose state is x, the most that the model misses."""
    regulator = law.regulator
    if regulator.is_hidden:  # as q weighs the readings. What their noise hides does not count
        errors = x @ regulator.modes - z
        errors = np.where(abs(errors) > law.estimator.noise, errors, 0.0)
        errors, move = (y @ regulator.basis.T @ regulator.followed.T for y in (errors, z))
        weight = regulator.q
    else:  # by the value function, to which the states' units make no difference
        errors, move = x @ law.steady_states.errors.T, x
        weight = regulator.P[: regulator.rank, : regulator.rank]
    missed, whole = (abs(np.sum(weigh(rows, weight) * rows, 1)) for rows in (errors, move))
    return float(np.sqrt(missed / np.maximum(whole, 1e-300)).max())


def setpoint_warnings(law: "Law", z: Array) -> list[str]:
    """For set-points, one to a row, of which the model cannot hold some."""
    regulator, steady = law.regulator, law.steady_states
    x = z @ law.setpoint_map.T
    if (miss := _share_missed(law, z, x)) > NOTICEABLE_MISS:
        remedy = ", or list the states that matter in `integrate`."
        if len(regulator.integrated):
            remedy = ", unless only the states in `integrate` matter. Those will reach theirs."
        return [
            f"No constant input holds this `setpoint`: the plant will miss it by about {miss:.0%} "
            f"of the move. Give an equilibrium{remedy}"
        ]
    for u in x @ steady.settled.T if law.point.is_limited else ():
        if (beyond := share_out(law, u, steady.spare)[1]).any():
            return [
                f"No input within the limits holds this `setpoint`: input {beyond.argmax()} would "
                "have to stay beyond them. Choose a nearer one, or widen `u_min` and `u_max`."
            ]
    return []
