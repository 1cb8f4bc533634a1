"""No estimator: the readings are the state."""

from dataclasses import dataclass

from robustenkf.common.arrays import Array
from robustenkf.control.estimators.base import Estimator


@dataclass(frozen=True)
class FullState(Estimator):
    file_format = 1
    has_memory = False
    obstacle = None

    def correct(self, estimate: Array, readings: Array) -> tuple[Array, Array]:
        return estimate, readings
