"""The estimator's gain, on the plant's state x and a drifting disturbance d."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.synthesis.analysis import unreached_pole
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.problem import Model, Problem
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.base import System
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.sensors import Sensors

_TOLERANCE = 1e-3
_STEPS = 2**20  # doubling makes these cheap
# Where neither the user nor the plant says how noisy it is.
_NOISE, _PROCESS_NOISE, _DRIFT = 0.01, 0.1, 0.1
_QUIETEST = 0.01  # of the noisiest state's noise, so that no state is taken as known for good
_FITTED_DRIFT = 0.01  # of each input's usual deviation in the data, in one sample


@dataclass(frozen=True)
class Noises:
    """Standard deviations, as keywords of `learn`. Those that are None follow from the plant."""

    noise: Array | None  # of each reading
    process_noise: float | None  # of what each of the plant's states gains in unit time
    drift: float | None  # the same for the disturbance on each input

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


@dataclass(frozen=True)
class Sensing:
    """The estimation problem, in a model's coordinates x = basis · z."""

    system: System  # which the estimator predicts with
    linearisation: LinearSystem
    basis: Array
    sensors: Sensors
    C: Array  # from x to the readings
    dt: float
    noise: Array
    process_noise: Array | float
    drift: Array
    W: Array  # the covariance that x gains in unit time

    @classmethod
    def of(cls, model: Model, problem: Problem, given: Noises) -> Self:
        sensors, dt, plant, linear = (
            problem.sensors,
            problem.dt,
            problem.plant,
            model.linearisation.model,
        )
        assert sensors is not None and dt is not None
        noise, drift = np.full(len(sensors), _NOISE), np.full(plant.n_inputs, _DRIFT)
        process_noise: Array | float = given.process_noise or _PROCESS_NOISE
        if (
            not given.process_noise
            and (own := plant.system.process_noise) is not None
            and own.any()
        ):
            process_noise = np.maximum(own, _QUIETEST * plant.sizes * (own / plant.sizes).max())
        root = model.basis * process_noise
        W = root @ root.T
        if fitted := plant.fitted and plant.fitted.noise:
            noise = fitted.readings[sensors.indices]
            drift = _FITTED_DRIFT * fitted.input_sizes / dt**0.5
            W = W if given.process_noise else fitted.process
        return cls(
            system=model.system if model.system.array_stepper(dt) else linear,
            linearisation=linear,
            basis=model.basis,
            sensors=sensors,
            C=sensors.matrix(model.modes),
            dt=dt,
            noise=noise if given.noise is None else given.noise,
            process_noise=process_noise,
            drift=np.full_like(drift, given.drift) if given.drift else drift,
            W=W,
        )


def kalman_gain(sensing: Sensing) -> tuple[Array, bool]:
    """The gain (n + m, sensors) on the linearisation, and whether it has settled.

    The filter's Riccati equation is that of the transposed model. It is run for a long time and
    not to its limit, since with fewer sensors than inputs the covariance of d has none, though the
    gain does.
    """
    model, C, dt = sensing.linearisation.sampled(sensing.dt), sensing.C, sensing.dt
    n, m = model.B.shape
    A, H = np.block([[model.A, model.B], [np.zeros((m, n + m))]]), np.pad(C, ((0, 0), (0, m)))
    W, V = scipy.linalg.block_diag(sensing.W, np.diag(sensing.drift**2)), np.diag(sensing.noise**2)
    dual, S, gains = LinearSystem(A.T, H.T / dt, dt), W, []
    for _ in range(2):
        solution = solve_riccati(dual, Weights(W, V / dt, S), _STEPS * dt)
        if solution is None:
            raise NumericalError(
                "The estimator's covariance overflowed: the sensors miss an unstable mode. "
                f"Change `{sensing.sensors.argument}`."
            )
        S = solution.P
        gains.append(np.linalg.solve(H @ S @ H.T + V, H @ S).T)
    return gains[1], relative_error(*gains) < _TOLERANCE


def sensor_warnings(sensing: Sensing, has_settled: bool) -> list[str]:
    model, C, sensors, warnings = sensing.linearisation, sensing.C, sensing.sensors, []
    if unreached_pole(LinearSystem(model.A.T, C.T, model.dt), undamped_is_fine=False) is not None:
        warnings.append(
            f"{sensors.description} miss a mode that does not decay. Choose others, with "
            f"`{sensors.argument}`."
        )
    elif not has_settled:
        warnings.append(
            "The estimator's gain has not converged: the sensors barely see some undamped "
            f"mode. Change `{sensors.argument}`."
        )
    if len(C) < model.n_inputs:
        warnings.append(
            f"{len(C)} sensors cannot tell apart the disturbances on {model.n_inputs} inputs. "
            "Add sensors if those differ."
        )
    return warnings
