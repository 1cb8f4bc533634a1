"""Whether a black box keeps to its tangent at the deviations that it usually sees.

Small probes can agree on a derivative that holds for them alone. An adaptive ODE solver crosses a
tiny motion in one inaccurate step, and takes finer steps for a larger one. Curvature bends a graph
away from its tangent gradually, so we look for a sudden departure, and in it for a jump or a kink.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.jacobian import Derivatives, Function

_RUNGS = 14  # sizes of probe, each a quarter of the last
_NEGLIGIBLE = 1e-3  # a departure, as a share of the largest term in its output
_SUDDEN = 32  # from one rung to the next. Curvature multiplies a departure by 16
_SHARE = 0.25  # of a departure, that a break must explain. A table of a curve has many small ones
_HALVINGS = 20  # a bend that is still sharp in an interval halved so often is a kink
_BLURRED = 1e-2  # if rounding stops the halving above this, a kink cannot be told from a curve

Departure = Callable[[Array], Array]
"""From the logarithms of the probes' sizes to their secants less the tangent."""


def secant_errors(
    f: Function,
    directions: Array,
    reach: Array,
    tangent: Derivatives,
    noise: Array,
    is_smooth: Array | bool = False,
) -> Array:
    """By how much jumps and kinks move the secants of f off its tangent, (directions, outputs).

    Each row of `directions` is tried out to its `reach` on both sides of zero, unless that is 0
    or it is known that f `is_smooth` there. `tangent` holds the derivatives along those rows, and
    `noise` (outputs,) is f's rounding error.
    """
    errors = np.zeros_like(tangent.values)
    changes, uncertainties = (reach[:, None] * part for part in tangent)
    floors = _NEGLIGIBLE * abs(changes).max(axis=0) + 10 * uncertainties
    with np.errstate(all="ignore"):
        for i in np.flatnonzero(np.where(is_smooth, 0, reach)):
            departure = partial(_departure, f, reach[i] * directions[i], changes[i])
            errors[i] = _departure_at_break(departure, floors[i], 10 * noise) / reach[i]
    return errors


def _departure(f: Function, probe: Array, tangent: Array, logs: Array) -> Array:
    shares = np.exp(logs)[:, None]
    try:
        ahead, behind = np.vsplit(f(np.vstack([shares * probe, -shares * probe])), 2)
    except InputError:  # a large probe may leave the function's domain
        return np.full((len(logs), len(tangent)), np.nan)
    return (ahead - behind) / (2 * shares) - tangent


def _departure_at_break(departure: Departure, floor: Array, noise: Array) -> Array:
    """The farthest secant's departure if it begins at a break, and otherwise zero."""
    logs, ladder = -np.log(4) * np.arange(_RUNGS), list[Array]()
    for log in logs:
        ladder.append(departure(log[None])[0])
        if (abs(ladder[-1]) <= floor + noise / np.exp(log)).all():
            break
    gaps, logs = abs(np.array(ladder)), logs[: len(ladder)]
    units = floor + noise / np.exp(logs[:-1, None]) + 1e-300
    suddenness = np.nan_to_num((gaps[:-1] - _SUDDEN * gaps[1:]) / units, nan=0.0)
    if not (suddenness > 1).any():
        return 0 * floor
    rung, output = np.unravel_index(suddenness.argmax(), suddenness.shape)
    farthest = np.nan_to_num(next(row for row in ladder if np.isfinite(row[output])))
    already, size = _sharpest_break(
        lambda logs: departure(logs)[:, output], logs[rung + 1], logs[rung], float(noise[output])
    )
    return farthest if already < _SHARE * abs(farthest[output]) < size else 0 * floor


def _sharpest_break(
    departure: Departure, low: float, high: float, noise: float
) -> tuple[float, float]:
    """Close in on one output's sharpest bend near two rungs: the departure before it, and its size.

    Over the logarithm of the probe's size, a jump J at a distance a shows as a step of J/a, and a
    kink as a corner as large as its change of derivative. A smooth bend flattens out.
    """
    logs = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 5)
    values, rounding = departure(logs), noise / np.exp(logs[0])
    for _ in range(_HALVINGS):
        bends = np.nan_to_num(abs(np.diff(values, 2)))
        first, step = int(bends.argmax()), (logs[1] - logs[0]) / 2
        if bends[first] <= 10 * rounding:  # any closer, only rounding would show
            break
        kept, logs = values[first : first + 3], logs[first] + step * np.arange(5)
        values = np.insert(kept, [1, 2], departure(logs[1::2]))
    if (step := logs[1] - logs[0]) > _BLURRED:
        return 0.0, 0.0
    around = departure(logs[2] + step * np.array([-16.5, -15.5, -8.5, -7.5, 7.5, 8.5, 15.5, 16.5]))
    far_before, _, before, inside, after, _, far_after = np.diff(around)
    jump = abs(inside - 7.5 * (before + after))
    corner = abs(2 * (after - before) - (far_after - far_before))  # curvature cancels in this
    return abs(around[0]), max(jump - rounding, (corner - rounding) / step)
