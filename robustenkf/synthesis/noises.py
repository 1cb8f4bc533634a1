"""How noisy the estimator takes a plant to be, where its user has not said."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.problem import Model, Problem
from robustenkf.systems.spec import Spec

# Standard deviations: of a reading's noise, and of what a state or disturbance gains in unit time.
_NOISE, _PROCESS_NOISE = 0.01, 0.1
_LEAST, _MOST = 0.03, 3.0  # bounds on what it gains in a time constant, in its typical sizes
_FITTED_DRIFT = 0.01  # of an input's typical size in the data, in one sample
_QUIETEST = 0.01  # of the noisiest state's noise, so that no state is taken as known for good


@dataclass(frozen=True)
class Noises:
    """Standard deviations, as keywords of `learn`. Those that are None follow from the plant."""

    noise: Array | None
    process_noise: Array | None
    drift: float | None

    def sensing(self, model: Model, problem: Problem, moves: Array, time: float) -> Sensing:
        """`moves` are the inputs' typical sizes in the closed loop, and `time` is its time
        constant. They scale the defaults to the plant's units."""
        sensors, dt, plant = problem.sensors, problem.dt, problem.plant
        assert sensors is not None and dt is not None
        noise, process_noise = np.full(len(sensors), _NOISE), self._process_noise(plant, time)
        pace = np.where(moves > 0, moves, 1.0) / time**0.5
        drift = 10.0 ** np.round(np.log10(np.clip(_PROCESS_NOISE, _LEAST * pace, _MOST * pace)))
        W = (root := model.basis * process_noise) @ root.T
        if fitted := plant.fitted and plant.fitted.noise:
            noise = fitted.readings[sensors.indices]
            drift = _FITTED_DRIFT * fitted.input_sizes / dt**0.5
            W = fitted.process if self.process_noise is None else W
        linear = model.linearisation.model
        return Sensing(
            system=model.system if model.system.array_stepper(dt) else linear,
            linearisation=linear,
            basis=model.basis,
            sensors=sensors,
            C=sensors.matrix(model.modes),
            dt=dt,
            noise=noise if self.noise is None else self.noise,
            process_noise=process_noise,
            drift=np.full_like(drift, self.drift) if self.drift else drift,
            W=W,
        )

    def _process_noise(self, plant: Spec, time: float) -> Array:
        if self.process_noise is not None:
            return self.process_noise
        if (own := plant.system.process_noise) is None:
            return np.minimum(_PROCESS_NOISE, _MOST * plant.sizes / time**0.5)
        return np.maximum(own, _QUIETEST * plant.sizes * (own / plant.sizes).max())

    def warnings(self, problem: Problem) -> list[str]:
        plant, sensors, warnings = problem.plant, problem.sensors, []
        if sensors is None or plant.system.hides_state:
            return []
        if plant.measurement and not sensors.measurement:
            warnings.append(
                "The controller reads the states in `sensors`, and not the plant's `measurement`."
            )
        if self.noise is None and 0 < (usual := sensors.usual(plant.sizes).max()) < _NOISE:
            warnings.append(
                f"The readings usually move by {usual:.2g}, which is less than their default noise "
                f"of {_NOISE:g}. Give your sensors' own `noise`."
            )
        return warnings
