"""The estimator's gain for point sensors, on the plant's state x and a drifting disturbance d."""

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


def kalman_gain(sensing: Sensing) -> tuple[Array, bool]:
    """The gain (n + m, sensors) on the linearisation, and whether it has settled.

    The filter's Riccati equation is that of the transposed model. It is run for a long time and
    not to its limit, since with fewer sensors than inputs the covariance of d has none, though the
    gain does.
    """
    model, C, dt = sensing.linearisation.sampled(sensing.dt), sensing.C, sensing.dt
    n, m = model.B.shape
    A, H = np.block([[model.A, model.B], [np.zeros((m, n + m))]]), np.pad(C, ((0, 0), (0, m)))
    of_states = sensing.process_noise**2 * sensing.basis @ sensing.basis.T
    W = scipy.linalg.block_diag(of_states, sensing.drift**2 * np.eye(m))  # gained in unit time
    V = sensing.noise**2 * np.eye(len(C))
    dual, S, gains = LinearSystem(A.T, H.T / dt, dt), W, []
    for _ in range(2):
        solution = solve_riccati(dual, Weights(W, V / dt, S), _STEPS * dt)
        if solution is None:
            raise NumericalError(
                "The estimator's covariance overflowed: the sensors miss an unstable mode. "
                "Change `sensors`."
            )
        S = solution.P
        gains.append(np.linalg.solve(H @ S @ H.T + V, H @ S).T)
    return gains[1], relative_error(*gains) < _TOLERANCE
