"""The forward ensemble Kalman filter, which learns the estimator's gain from simulator calls.

Its state is (x, d): the plant's state and a disturbance on the inputs, modelled as a random walk.
Like the deterministic dual filter, it uses the rows of a root of the covariance as particles.
"""

from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import relative_error
from robustenkf.synthesis.enkf.ensemble import Mirrored, analyse, triangular_root

_TOLERANCE = 1e-3
_DOUBLINGS = 6  # the first steps are 2⁶ dt long, to settle the slow modes cheaply
_MOST_LONG_STEPS, _MOST_STEPS = 256, 2048  # of each longer length, and of length dt


def forward_enkf(
    stepper: Callable[[float], Stepper],
    C: Array,
    n_inputs: int,
    *,
    dt: float,
    noise: Array | float,
    process_noise: float,
    drift: float,
    spread: float,
) -> tuple[Array, bool]:
    """The steady gain (n + m, sensors) for readings C x + noise, and whether it settled."""
    n = C.shape[1]
    observation = np.hstack([C, np.zeros((len(C), n_inputs))]) / np.reshape(noise, (-1, 1))
    wander = np.diag(np.repeat([process_noise, drift], [n, n_inputs]))

    def settle(root: Array, h: float) -> tuple[Array, Array, bool]:
        step, gain, taken = Mirrored(stepper(h), n, n_inputs, spread), np.zeros(()), 0
        while taken < (_MOST_LONG_STEPS if h > dt else _MOST_STEPS):
            for _ in range(window := max(4, taken // 2)):
                x, d = np.hsplit(root, [n])
                forecast = np.vstack([np.hstack([step(x, d), d]), wander * h**0.5])
                # One reading in a long step stands for all those that it spans.
                root = analyse(triangular_root(forecast), observation * (h / dt) ** 0.5)
            before, gain = gain, root.T @ (root @ observation.T) / noise
            taken += window
            if not np.isfinite(gain).all():
                raise np.linalg.LinAlgError
            if relative_error(before, gain) < _TOLERANCE:
                return root, gain, True
        return root, gain, False

    root = wander
    try:
        with np.errstate(all="ignore"):
            for doublings in range(_DOUBLINGS, -1, -1):
                root, gain, settled = settle(root, dt * 2**doublings)
    except np.linalg.LinAlgError:
        raise NumericalError(
            "The estimator's ensemble overflowed: the sensors may miss an unstable mode. "
            "Change `sensors`, or else lower `spread`."
        ) from None
    return gain, settled
