"""The forward ensemble Kalman filter, which learns the estimator's gain from simulator calls.

Its state is (x, d): the plant's state and a disturbance on the inputs, modelled as a random walk.
Like the deterministic dual filter, it uses the rows of a root of the covariance as particles.
"""

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import relative_error, square_root
from robustenkf.synthesis.enkf.ensemble import Mirrored, analyse, triangular_root
from robustenkf.synthesis.kalman import Sensing

_TOLERANCE = 1e-3
_DOUBLINGS = 6  # the first steps are 2⁶ dt long, to settle the slow modes cheaply
_MOST_LONG_STEPS, _MOST_STEPS = 256, 2048  # of each longer length, and of length dt


def forward_enkf(sensing: Sensing, spread: float) -> tuple[Array, bool]:
    """The steady gain (n + m, sensors), and whether it settled. It reads no linearisation."""
    system, C, dt, noise = sensing.system, sensing.C, sensing.dt, sensing.noise
    n, m = system.n_states, system.n_inputs
    observation = np.hstack([C, np.zeros((len(C), m))]) / np.reshape(noise, (-1, 1))
    process_root = scipy.linalg.block_diag(square_root(sensing.W), np.diag(sensing.drift))

    def settle(root: Array, h: float) -> tuple[Array, Array, bool]:
        step, gain, taken = Mirrored(system.stepper(h), n, m, spread), np.zeros(()), 0
        while taken < (_MOST_LONG_STEPS if h > dt else _MOST_STEPS):
            for _ in range(window := max(4, taken // 2)):
                x, d = np.hsplit(root, [n])
                forecast = np.vstack([np.hstack([step(x, d), d]), process_root * h**0.5])
                # One reading in a long step stands for all those that it spans.
                root = analyse(triangular_root(forecast), observation * (h / dt) ** 0.5)
            before, gain = gain, root.T @ (root @ observation.T) / noise
            taken += window
            if not np.isfinite(gain).all():
                raise np.linalg.LinAlgError
            if relative_error(before, gain) < _TOLERANCE:
                return root, gain, True
        return root, gain, False

    root = process_root
    try:
        with np.errstate(all="ignore"):
            for doublings in range(_DOUBLINGS, -1, -1):
                root, gain, settled = settle(root, dt * 2**doublings)
    except np.linalg.LinAlgError:
        raise NumericalError(
            "The estimator's ensemble overflowed: the sensors may miss an unstable mode. "
            f"Change `{sensing.sensors.argument}`, or else lower `spread`."
        ) from None
    return gain, settled
