"""A model of the plant, which the readings correct with the steady Kalman gain."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.estimators.base import Estimator, Observer
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.kalman import Sensing, sensor_warnings
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.pde.spectral import SpectralPDE

_EMPTY = np.empty((0, 0))
_UNDESIGNED = Observer(LinearStepper(_EMPTY, _EMPTY), _EMPTY, _EMPTY)


@dataclass(frozen=True)
class FixedGain(Estimator):
    sensors: Array | None = None
    noise: Array | float = 0.0
    y_eq: Array | None = None
    observer: Observer = _UNDESIGNED

    name = "fixed"
    file_format = 1

    def correct(self, estimate: Array, readings: Array) -> tuple[Array, Array]:
        _, C, gain = self.observer
        n = C.shape[1]
        estimate = estimate + (readings - estimate[:, :n] @ C.T) @ gain.T
        return estimate, estimate[:, :n]

    def predict(self, estimate: Array, u: Array) -> Array:
        x, d = np.hsplit(estimate, [self.observer.C.shape[1]])
        return np.hstack([self.observer.model(x, u + d), d])

    def start(self, count: int) -> Array:
        return np.zeros((count, len(self.observer.gain)))

    def design(self, sensing: Sensing, problem: Problem, method: Method) -> tuple[Self, list[str]]:
        """It predicts with the model itself if a file can hold that, or else its linearisation."""

        def design() -> tuple[Array, list[str]]:
            gain, has_settled = method.estimator_gain(sensing)
            return gain, sensor_warnings(sensing, has_settled)

        gain, warnings = stored_result("estimator", (sensing, method.estimator_key), design)
        step, sensors = sensing.system.array_stepper(sensing.dt), sensing.sensors
        assert step is not None
        y_eq = sensors.measurement.at_rest if sensors.measurement else None
        return type(self)(
            sensors.indices, sensing.noise, y_eq, Observer(step, sensing.C, gain)
        ), warnings

    def linearised(self, regulator: Regulator, dt: float) -> Self:
        linear = regulator.sampled_model.held(dt)
        return replace(self, observer=self.observer._replace(model=linear))

    @property
    def obstacle(self) -> Obstacle | None:
        remedy = 'Learn it with `simulator="dmdc"`, whose estimator is linear.'
        return (
            None if self.observer.model.is_linear else Obstacle("a nonlinear PDE estimator", remedy)
        )

    def arrays(self, dt: float) -> Stored:
        model, C, gain = self.observer
        own = {"sensors": self.sensors, "noise": self.noise, "y_eq": self.y_eq, "C": C, "L": gain}
        return own | {f"model_{name}": array for name, array in model.arrays().items()}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "sensors" not in stored or "prior" in stored:
            return None
        return cls.stored_in(stored)

    @classmethod
    def stored_in(cls, stored: Stored) -> Self:
        if "model_A" in stored:
            observer = Observer(
                LinearStepper(stored["model_A"], stored["model_B"]), stored["C"], stored["L"]
            )
        else:
            pde = SpectralPDE(*(stored[f"model_{part.name}"] for part in fields(SpectralPDE)))
            observer = Observer(pde.array_stepper(float(stored["dt"])), stored["C"], stored["L"])
        return cls(stored["sensors"], stored["noise"], stored.get("y_eq"), observer)
