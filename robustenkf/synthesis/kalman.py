"""The estimator's gain for point sensors, on the plant's state x and a wandering disturbance d."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.base import System
from robustenkf.systems.linear import LinearSystem

_TOLERANCE = 1e-3
_STEPS = 2**20  # doubling makes these cheap


@dataclass(frozen=True)
class Sensing:
    """The estimation problem, in a model's coordinates x = basis · z."""

    system: System  # which the estimator predicts with
    linearisation: LinearSystem
    basis: Array
    C: Array  # from x to the readings
    dt: float
    noise: Array | float  # the standard deviation of each reading
    process_noise: float  # and of what each state gains in unit time
    drift: float  # the same for the disturbance


def kalman_gain(
    model: LinearSystem, C: Array, wander: Array, noise: Array | float, drift: float
) -> tuple[Array, bool]:
    """The gain (n + m, sensors) for a discrete model, and whether it has settled.

    `wander` is the covariance that x gains in unit time. The filter's Riccati equation is that of
    the transposed model. It is run for a long time and not to its limit, since with fewer sensors
    than inputs the covariance of d has none, though the gain does.
    """
    assert model.dt is not None
    (n, m), dt, gains = model.B.shape, model.dt, []
    A, H = np.block([[model.A, model.B], [np.zeros((m, n + m))]]), np.pad(C, ((0, 0), (0, m)))
    W, V = scipy.linalg.block_diag(wander, drift**2 * np.eye(m)), noise**2 * np.eye(len(C))
    S = W
    for _ in range(2):
        solution = solve_riccati(
            LinearSystem(A.T, H.T / dt, dt), Weights(W, V / dt, S), _STEPS * dt
        )
        if solution is None:
            raise NumericalError(
                "The estimator's covariance overflowed: the sensors miss an unstable mode. "
                "Change `sensors`."
            )
        S = solution.P
        gains.append(np.linalg.solve(H @ S @ H.T + V, H @ S).T)
    return gains[1], relative_error(*gains) < _TOLERANCE
