"""Predictor feedback: a law for late inputs acts on the state that they will meet.

That state follows from the present one and from the inputs that are still on their way (Artstein;
Manitius and Olbrot). On the model, the loop then has the poles that it would have with no delay.
"""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError

_MOST_PENDING = 2000  # each is a state of the loop, whose margins cost the cube of their number
_MOST_GROWTH = 1e8  # of a mode over the delay, beyond which rounding alone spoils the prediction


def check_delay(delay: int, n_inputs: int) -> None:
    if delay * n_inputs > _MOST_PENDING:
        raise InputError(
            f"`learn(delay={delay})` leaves {delay * n_inputs} inputs on their way, and the limit "
            f"is {_MOST_PENDING}. Raise `dt`, so that the dead time is fewer samples."
        )


def pass_through(pending: Array, u: Array) -> list[Array]:
    """The input that arrives now, and those still on their way, with u behind them."""
    return np.hsplit(np.hstack([pending, u]), [u.shape[1]])


def predicting(
    matrices: Sequence[Array], regulator: Regulator, scale: Array, delay: int, dt: float
) -> list[Array]:
    """A law's matrices (optimal, signal, drift, gradient), for inputs that are so late.

    They acted on (x, the integrals), and now also act on the pending inputs, the oldest first.
    """
    growth = regulator.sampled_model.poles().real.max()
    if growth * delay * dt > np.log(_MOST_GROWTH):
        raise InputError(
            f"The plant's unstable mode grows more than {_MOST_GROWTH:.0e} times within "
            f"`learn(delay={delay})`, so no feedback can catch it. The delay counts samples of "
            f"`dt={dt:g}`. Shorten it."
        )
    optimal, signal, drift, gradient = matrices
    step, n, m = regulator.with_integrals.held(dt), len(regulator.P), regulator.n_inputs
    now = np.eye(n, n + delay * m)
    ahead, passed = now, np.zeros_like(now)
    for first in range(n, n + delay * m, m):
        ahead, passed = step.A @ ahead, passed + ahead
        ahead[:, first : first + m] = step.B
    if not len(drift):
        return [optimal @ ahead, signal @ ahead, drift @ now, gradient @ ahead]

    # d̂ sums the drift of the real state, or an offset would stay, so it is predicted too.
    optimal, signal = optimal @ ahead, signal @ ahead + drift @ passed
    # The law takes d̂ off the pending inputs, so that at rest it predicts rest and d̂ is the
    # disturbance. That multiplies d̂'s effect by this matrix, which its drift makes up for.
    of_pending = (optimal / scale[:, None] - signal)[:, n:].reshape(m, delay, m).sum(axis=1)
    effect = np.eye(m) - of_pending * scale
    return [optimal, signal, np.linalg.lstsq(effect, drift @ now, rcond=None)[0], gradient @ ahead]
