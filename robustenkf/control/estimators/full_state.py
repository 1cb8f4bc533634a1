"""No estimator: the readings are the state."""

from dataclasses import dataclass

from robustenkf.common.arrays import Array
from robustenkf.control.estimators.base import Estimator


@dataclass(frozen=True)
class FullState(Estimator):
    file_format = 1

    def correct(self, estimate: Array, readings: Array) -> tuple[Array, Array]:
        return estimate, readings
