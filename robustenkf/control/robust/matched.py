"""u_d = −clip(λ BᵀP x / r, ±λ), input by input."""

from robustenkf.common.arrays import Array
from robustenkf.control.robust.base import RobustLaw


class MatchedLaw(RobustLaw):
    name = "matched"
    file_format = 1

    def readout(self, b: Array, P: Array, dt: float) -> Array:
        return self.bound / self.width * b.swapaxes(-1, -2)
