"""What an exploration has shown: the operating point, the held-out fit, and what to warn of."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from robustenkf.common.arrays import Validation
from robustenkf.identification.exploration.experiment import CHANCE, Exploration, Fit
from robustenkf.identification.input_output import identify
from robustenkf.identification.operating_point import Point
from robustenkf.identification.validation import hold_out, validate_outputs
from robustenkf.systems.point import OperatingPoint

_CLOSE = 0.1  # of each signal's deviation: so near to an equilibrium, a point counts as one
_MORE_DATA = (
    "Raise `steps`, or read more `outputs`. If the plant barely moves in one step, raise `dt` too."
)
_UNRELATED = 100 * (1 - 2**0.5)  # the fit of a forecast that has the data's size, and no more
_VISIBLE = 100.0  # the energy of an input's whole effect, which is then known to a tenth


def operating_point(exploration: Exploration, fit: Fit) -> OperatingPoint:
    """`first_guess`, unless the data denies that it is an equilibrium. What was given stays."""
    found, limits = fit.found, exploration.limits
    y, u = found.mean if found.imbalance(found.mean) < CHANCE else exploration.equilibrium(fit)
    readings = exploration.readings
    distances = np.linalg.norm((readings[:, fit.used] - y) / found.sizes.x, axis=1)
    y_eq = readings[np.argmin(distances)].copy()  # for the readings that the model leaves out
    y_eq[fit.used], u_eq = y, np.clip(u, limits.u_min, limits.u_max)
    return replace(
        limits,
        x_eq=y_eq if exploration.x_eq is None else exploration.x_eq,
        u_eq=u_eq if exploration.u_eq is None else exploration.u_eq,
    )


def validate(fit: Fit, names: Sequence[str], dt: float) -> Validation:
    """On the later half of the steps, since the first episodes may do little but fall."""
    ends = np.cumsum([len(run.inputs) for run in fit.runs])
    middle = int(np.searchsorted(ends, ends[-1] / 2))
    early, late = fit.runs[:middle], fit.runs[middle:]
    trial = identify(early + hold_out(late)[0], lags=fit.lags, near=fit.near[fit.used])
    return validate_outputs(late, trial, list(compress(names, fit.used)), dt)


def exploration_warnings(exploration: Exploration, fit: Fit, point: OperatingPoint) -> list[str]:
    warnings, lost = _operating_point_warnings(exploration, fit, point), exploration.lost
    for i in np.flatnonzero(exploration.signal_to_noise(fit) * fit.found.rows < _VISIBLE):
        warnings.append(
            f"The effect of input {i} hardly shows in the readings, so the model may be wrong "
            f"about it. {_MORE_DATA}"
        )
    if any(lost):
        warnings.append(
            f"In the last round of learning, {sum(lost)} of {len(lost)} episodes still ended early "
            "or ran away, so the controller may fail too. A linear law needs episodes that start "
            f"near `x_eq`. {_MORE_DATA}"
        )
    return warnings


def fit_warnings(held_out_fit: dict[str, float]) -> list[str]:
    if (best := max(held_out_fit.values())) > _UNRELATED:
        return []
    return [
        f"The model forecasts held-out episodes no better than chance (a fit of {best:.0f}%), "
        "so its margins may be far off. Try the controller with `evaluate`, over a long `horizon`. "
        f"{_MORE_DATA}"
    ]


def _operating_point_warnings(
    exploration: Exploration, fit: Fit, point: OperatingPoint
) -> list[str]:
    found, held = fit.found, Point(point.x_eq[fit.used], point.u_eq)
    shown = "`x_eq` = {} with `u_eq` = {}".format(*Point(point.x_eq, point.u_eq).shown())
    if found.miss(held) > _CLOSE and found.imbalance(held) > CHANCE:
        return [
            f"The environment's model does not rest at {shown}, so the controller will miss it. "
            "Choose an `x_eq` that inputs within their limits can hold, and omit `u_eq`. If the "
            "plant is far from linear, its episodes must also start near that point."
        ]
    reach = np.maximum(found.sizes.x, exploration.initial_readings[:, fit.used].std(axis=0))
    if (abs(held.x - found.mean.x) > reach).any() and exploration.x_eq is None:
        return [
            "The environment's episodes do not start at an equilibrium, so the operating point was "
            f"fitted: {shown}. The controller holds the plant there. Set `x_eq` to choose another."
        ]
    return []
