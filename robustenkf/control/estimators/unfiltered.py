"""No estimator, and no whole state: a static law acts on the readings as they are."""

from dataclasses import dataclass
from typing import Self

from robustenkf.common.arrays import Array
from robustenkf.control.block import Stored
from robustenkf.control.estimators.base import Estimator


@dataclass(frozen=True)
class Unfiltered(Estimator):
    """The regulator's x is then the readings."""

    sensors: Array | None = None
    noise: Array | float = 0.0
    y_eq: Array | None = None

    has_memory = False
    obstacle = None

    def correct(self, estimate: Array, readings: Array) -> tuple[Array, Array]:
        return estimate, readings

    def arrays(self, dt: float) -> Stored:
        return {"sensors": self.sensors, "noise": self.noise, "y_eq": self.y_eq, "unfiltered": True}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "unfiltered" not in stored:
            return None
        return cls(stored["sensors"], stored["noise"], stored.get("y_eq"))
