"""The estimator's gain, on the plant's state x and a drifting disturbance d."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.synthesis.analysis import unreached_pole
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.base import System
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.sensors import Sensors

_TOLERANCE = 1e-3
_STEPS = 2**20  # doubling makes these cheap


@dataclass(frozen=True)
class Sensing:
    """The estimation problem, in a model's coordinates x = basis · z."""

    system: System  # which the estimator predicts with
    linearisation: LinearSystem
    basis: Array
    sensors: Sensors
    C: Array  # from x to the readings
    dt: float
    noise: Array  # the standard deviation of each reading
    process_noise: Array  # and of what each of the plant's states gains in unit time
    drift: Array  # the same for the disturbance on each input
    W: Array  # the covariance that x gains in unit time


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
    if len(C) < model.n_inputs and sensors.argument != "outputs":  # only those are weighed
        warnings.append(
            f"{len(C)} sensors cannot tell apart the disturbances on {model.n_inputs} inputs. "
            "Add sensors if those differ."
        )
    return warnings
