"""Predictor feedback: a law for late inputs acts on the state that they will meet.

That state follows from the present one and from the inputs that are still on their way (Artstein;
Manitius and Olbrot). On the model, the loop then has the poles that it would have with no delay.
"""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError

_MOST_GROWTH = 1e8  # of a mode over the delay, beyond which rounding alone spoils the prediction


def predictor(regulator: Regulator, delay: int, dt: float) -> Array:
    """From (x, the integrals, the pending inputs with the oldest first) to the x and the integrals
    of `delay` samples later."""
    growth = regulator.sampled_model.poles().real.max()
    if growth * delay * dt > np.log(_MOST_GROWTH):
        raise InputError(
            f"The plant's unstable mode grows more than {_MOST_GROWTH:.0e} times within "
            f"`learn(delay={delay})`, so no feedback can catch it. The delay counts samples of "
            f"`dt={dt:g}`. Shorten it."
        )
    step, ahead = regulator.with_integrals.held(dt), np.eye(len(regulator.P))
    for _ in range(delay):
        ahead = np.hstack([step.A @ ahead, step.B])
    return ahead
