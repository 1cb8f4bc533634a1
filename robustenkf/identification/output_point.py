"""The equilibrium around which a log of outputs is controlled. Its model holds around any."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.identification.input_output import Identified
from robustenkf.identification.operating_point import (
    Point,
    fitted_point_warning,
    no_equilibrium_warning,
)

_SIGNIFICANT = 4.0  # standard errors, by which the data must deny that a point is an equilibrium
_CLOSE = 0.05  # of each signal's deviation: so near to an equilibrium, a point counts as one
_FAR = 5.0  # deviations from zero, at which a signal is in physical units


def find_output_point(
    found: Identified, x_eq: Array | None, u_eq: Array | None
) -> tuple[Point, list[str]]:
    """What is not given is zero if the data agrees with that, and is fitted otherwise."""
    sizes, mean = np.concatenate(found.sizes), np.concatenate(found.mean)

    def filled(other: Point) -> Point:
        return Point(other.x if x_eq is None else x_eq, other.u if u_eq is None else u_eq)

    def is_equilibrium(point: Point) -> bool:
        by_chance = (len(point.x) - 1) ** 0.5  # which each further output adds
        return found.imbalance(point) < _SIGNIFICANT + by_chance or found.miss(point) < _CLOSE

    zero = filled(Point(*map(np.zeros_like, found.mean)))
    is_given = np.repeat([x_eq is not None, u_eq is not None], list(map(len, zero)))
    if np.all(is_given | (abs(mean) < _FAR * sizes)) and is_equilibrium(zero):
        return zero, []
    point = filled(found.equilibrium(x_eq, u_eq))
    # A pole near 1, of an integrator or a drift, puts the model's equilibrium far from the data.
    if np.any(abs(np.concatenate(point) - mean) > _FAR * sizes):
        near = filled(found.mean)
        if not is_given.any() or is_equilibrium(near):
            return near, [fitted_point_warning(near)]
    if is_equilibrium(point):
        return point, [fitted_point_warning(point)]
    fitted = found.equilibrium(x_eq if u_eq is None else None, u_eq)
    return point, [no_equilibrium_warning(point, fitted, "will leave a steady error")]
