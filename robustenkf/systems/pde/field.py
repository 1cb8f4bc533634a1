"""A built-in PDE on its grid, whatever the domain."""

from typing import NamedTuple

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw, System

COARSER = 2 / 3
"""The share of the points on which an equation is checked. At second order, a result then changes
by about its own error."""


class Grid(NamedTuple):
    """A state is √weight times the field's value at its place."""

    places: Array
    weights: Array  # on uneven points those of a quadrature, so that |x| is the field's L² norm


class Field(NamedTuple):
    system: System
    draw: Draw
    grid_shape: tuple[int, ...]  # of each field, where the state is several one after another
    length: float  # of each side of the domain
    grid: Grid | None = None  # None if the points are evenly spaced


def require_points_for(actuators: int, points: int) -> None:
    if actuators > points:
        raise InputError(
            f"`actuators={actuators}` is more than `points={points}`. "
            "Lower the first or raise the second."
        )
