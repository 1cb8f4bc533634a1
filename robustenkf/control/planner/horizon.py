"""How far the planner looks ahead, and how finely, from the time scales of the linear loop."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError

_SLOW_MODES = 8  # their median sets the pace, so that neither a drift nor a stiff mode does
_TIME_CONSTANTS = 4.0  # in a lookahead: 2% of a state is then left to the learned value function
_UNKNOWNS, _FEWEST_INTERVALS = 40, 8  # the work grows with intervals × inputs
_HOLD = 0.3  # the loop's bandwidth times a plan's step; holding for it costs under 1%
_MOST_STEPS = 400  # in an automatic lookahead, for a loop with very fast and very slow modes


def choose_plan(
    regulator: Regulator, dt: float, lookahead: float | None, knots: int | None
) -> tuple[int, int]:
    """The number of intervals, and the samples in each. None stands for an automatic value."""
    usual = max(_UNKNOWNS // regulator.n_inputs, _FEWEST_INTERVALS)
    if lookahead is not None:
        if (total := round(lookahead / dt)) < (knots or 1):
            raise InputError(
                f"`lookahead={lookahead:g}` holds {total} samples of `dt={dt:g}`, and each of a "
                f"plan's intervals needs one. Raise it to {(knots or 1) * dt:g} or more"
                + (", or lower `knots`." if knots else ".")
            )
        samples = max(1, round(total / (knots or usual)))
        return knots or round(total / samples), samples
    stride = _longest_stride(regulator)
    span = min(_TIME_CONSTANTS / _pace(regulator) / dt, _MOST_STEPS * stride)
    samples = max(1, round(span / (knots or usual)))
    steps = int(np.ceil(samples / stride))
    return knots or usual, steps * min(round(samples / steps), int(stride))


def steps_in_interval(regulator: Regulator, knots: int, samples: int, has_limits: bool) -> int:
    """The fewest steps, of whole samples each, over which the linear law can bear to be held.

    Limits on the states are checked only after each step, so they get as many as are affordable.
    """
    stride = int(min(_longest_stride(regulator), samples))
    fewest = samples // next(size for size in range(stride, 0, -1) if samples % size == 0)
    counts = range(fewest, max(fewest, has_limits * _MOST_STEPS // knots) + 1)
    return max(count for count in counts if samples % count == 0)


def closed_loop(regulator: Regulator) -> Array:
    """The matrix that advances x by one sample under the linear law."""
    model = regulator.sampled_model
    return np.eye(regulator.rank) + (model.dt or 0.0) * (model.A - model.B @ regulator.gain)


def _pace(regulator: Regulator) -> float:
    """A typical rate of the loop's slow modes."""
    model = regulator.sampled_model
    rates = np.sort(abs(model.poles(regulator.gain)))
    moving = rates[rates > 1e-9 * rates[-1]][:_SLOW_MODES]
    return float(np.exp(np.median(np.log(moving)))) if len(moving) else 1.0


def _longest_stride(regulator: Regulator) -> float:
    model = regulator.sampled_model
    share = (model.dt or 0.0) * abs(np.linalg.eigvals(regulator.gain @ model.B)).max()
    return max(1.0, float(np.floor(_HOLD / max(share, 1e-6))))
