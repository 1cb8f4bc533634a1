"""What an estimator provides."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import Model
from robustenkf.systems.base import ArrayStepper


class Observer(NamedTuple):
    """A fixed-gain observer of (x, d): the model's state, and a disturbance on the inputs."""

    model: ArrayStepper
    C: Array  # (sensors, n): the readings that the model expects
    gain: Array  # (n + m, sensors)


class Estimator(Block, ABC):
    """An estimate is an array with one loop to a row, whose columns are the estimator's own."""

    sensors: Array | None = None
    """The plant's states that it reads, or None if the law is given the whole state."""

    noise: Array | float = 0.0
    """The standard deviation of each reading, as it was designed for."""

    observer: Observer | None = None
    """Its part of the law's tables, if it is of that form."""

    @abstractmethod
    def correct(self, estimate: Array, readings: Array) -> tuple[Array, Array]:
        """The new estimate, and the state to feed back. With sensors that is the regulator's x."""

    def predict(self, estimate: Array, u: Array) -> Array:
        """The estimate a sample later."""
        return estimate

    def start(self, count: int) -> Array:
        return np.zeros((count, 0))

    def design(self, model: Model, method: Method, dt: float) -> tuple[Self, list[str]]:
        """Made ready to run on this model, and any warnings."""
        return self, []

    def linearised(self, regulator: Regulator, dt: float) -> "Estimator":
        """As it acts near the operating point, for the margins."""
        return self
