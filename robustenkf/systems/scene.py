"""What a figure needs to know of a flow around a body."""

from dataclasses import dataclass

from robustenkf.common.arrays import Array


@dataclass(frozen=True)
class Scene:
    """Each place is a row (x, y)."""

    places: Array  # of the states
    scales: Array  # a state over its scale is the vorticity there
    body: Array  # the corners of its outline
    window: Array  # the lower left and the upper right corner of what is worth showing
    probes: Array
    actuators: Array
