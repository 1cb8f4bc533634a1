"""What an estimator provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.base import ArrayStepper
from robustenkf.systems.spec import Spec


class Observer(NamedTuple):
    """A fixed-gain observer of (x, d): the model's state, and a disturbance on the inputs."""

    model: ArrayStepper
    C: Array  # (sensors, n): the readings that the model expects
    gain: Array  # (n + m, sensors)


class Estimator(Block, ABC):
    """An estimate is its memory for a batch of loops. A linear one's has a row for each."""

    name: ClassVar[str]

    sensors: Array | None = None
    """Which of the plant's states it reads, or of its measurement. None if it has no work to do."""

    y_eq: Array | None = None
    """If it reads the plant's measurement, that at the operating point."""

    noise: Array | float = 0.0
    """The standard deviation of each reading, as it was designed for."""

    observer: Observer | None = None
    """Its part of the law's tables, if it is of that form."""

    @abstractmethod
    def correct(self, estimate: Any, readings: Array) -> tuple[Any, Array]:
        """The new estimate, and the state to feed back. With sensors that is the regulator's x."""

    def predict(self, estimate: Any, u: Array) -> Any:
        """The estimate a sample later."""
        return estimate

    def start(self, count: int) -> Any:
        return np.zeros((count, 0))

    def check(self, plant: Spec) -> None:
        """Refuse, before any work, a plant that it cannot take."""

    def design(self, sensing: Sensing, problem: Problem, method: Method) -> tuple[Self, list[str]]:
        """Made ready to run, and any warnings."""
        return self, []

    def linearised(self, regulator: Regulator, dt: float) -> "Estimator":
        """As it acts near the operating point, for the margins."""
        return self
