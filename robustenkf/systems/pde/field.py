"""A built-in PDE on its grid, whatever the domain."""

from typing import NamedTuple

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw, System


class Grid(NamedTuple):
    """Unevenly spaced points. A state there is √weight times the field's value, so that the
    Euclidean norm of the states is the field's L² norm."""

    places: Array
    weights: Array  # of a quadrature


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
