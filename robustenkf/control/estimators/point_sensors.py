"""A model of the plant, corrected with a fixed gain by sensors that read some of its states."""

from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.estimators.base import Estimator, Observer
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.analysis import unreached_pole
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import Model
from robustenkf.systems.linear import LinearStepper, LinearSystem
from robustenkf.systems.pde.spectral import SpectralPDE

_EMPTY = np.empty((0, 0))
_UNDESIGNED = Observer(LinearStepper(_EMPTY, _EMPTY), _EMPTY, _EMPTY)


@dataclass(frozen=True)
class PointSensors(Estimator):
    sensors: Array = field()
    noise: Array | float = field()
    process_noise: float = 0.0
    drift: float = 0.0
    observer: Observer = _UNDESIGNED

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

    def design(self, model: Model, method: Method, dt: float) -> tuple[Self, list[str]]:
        """It predicts with the model itself if a file can hold that, or else its linearisation."""
        linear, C = model.linearisation.model, np.ascontiguousarray(model.modes.T[self.sensors])
        own_step = model.system.array_stepper(dt)
        system = model.system if own_step else linear
        sensing = Sensing(
            system, linear, model.basis, C, dt, self.noise, self.process_noise, self.drift
        )

        def design() -> tuple[Array, list[str]]:
            gain, has_settled = method.estimator_gain(sensing)
            return gain, self._warnings(linear, C, has_settled)

        gain, warnings = stored_result("estimator", (sensing, method.estimator_key), design)
        return replace(self, observer=Observer(own_step or linear.held(dt), C, gain)), warnings

    def _warnings(self, model: LinearSystem, C: Array, has_settled: bool) -> list[str]:
        warnings, dual = [], LinearSystem(model.A.T, C.T, model.dt)
        if unreached_pole(dual, undamped_is_fine=False) is not None:
            warnings.append(
                f"The sensors, at the states {self.sensors.tolist()}, miss a mode that does not "
                "decay. Choose others, with `sensors`."
            )
        elif not has_settled:
            warnings.append(
                "The estimator's gain has not converged: the sensors barely see some undamped "
                "mode. Change `sensors`."
            )
        if len(C) < model.n_inputs:
            warnings.append(
                f"{len(C)} sensors cannot tell apart the disturbances on {model.n_inputs} inputs. "
                "Add sensors if those differ."
            )
        return warnings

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
        own = {"sensors": self.sensors, "noise": self.noise, "C": C, "L": gain}
        return own | {f"model_{name}": array for name, array in model.arrays().items()}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "sensors" not in stored:
            return None
        if "model_A" in stored:
            observer = Observer(
                LinearStepper(stored["model_A"], stored["model_B"]), stored["C"], stored["L"]
            )
        else:
            pde = SpectralPDE(*(stored[f"model_{part.name}"] for part in fields(SpectralPDE)))
            observer = Observer(pde.array_stepper(float(stored["dt"])), stored["C"], stored["L"])
        return cls(stored["sensors"], stored["noise"], observer=observer)


def sensor_positions(n_states: int, count: int, grid_shape: tuple[int, ...] = ()) -> Array:
    """The index of the state in the middle of each of `count` equal parts.

    On a 2-D grid they are shared among a few evenly spaced rows, so that a square count gives a
    square lattice.
    """
    if len(grid_shape) < 2:
        return (2 * np.arange(count) + 1) * n_states // (2 * count)
    width = grid_shape[1]
    height = n_states // width
    rows = np.clip(round((count * height / width) ** 0.5), -(-count // width), min(count, height))
    shares = np.diff(np.arange(rows + 1) * count // rows)
    lines = zip(sensor_positions(height, rows), shares, strict=True)
    return np.concatenate([row * width + sensor_positions(width, share) for row, share in lines])
