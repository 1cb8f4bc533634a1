"""Flaws of logged data that a small held-out error can hide."""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.identification.regression import ROUND_OFF
from robustenkf.systems.base import ReducedModel

_FAINT_EXCITATION = 0.05  # share of the inputs that is not feedback, below which noise decides B
_LARGE_BIAS = 0.15  # of the poles' size, from which on the bias shows in a gain


def find_data_flaws(data: Sequence[Trajectory], fitted: ReducedModel) -> list[str]:
    """The first flaw found, since it would also show as the later one."""
    if fitted.fit["held_out_one_step_error"] < ROUND_OFF:
        return []
    if (share := fitted.fit["excitation"]) < _FAINT_EXCITATION:
        return [
            f"The logged inputs are state feedback but for {share:.1%}, so B cannot be identified "
            "reliably. Add a random signal to each input while recording."
        ]
    reduced = [(z @ fitted.basis.T, u[: len(z) - 1]) for z, u in data]
    if (bias := _noise_bias(reduced)) > _LARGE_BIAS:
        return [
            f"Noise in the logged states biases the model's poles by about {bias:.0%}. Filter the "
            "states and the inputs alike, or log at a lower rate."
        ]
    return []


def _noise_bias(data: list[tuple[Array, Array]]) -> float:
    """Least squares reads sensor noise as damping. Instrumental variables, the states of one step
    earlier, do not: this is the distance between the two fits' poles, relative to their size."""
    now = np.vstack([np.hstack([x[1:-1], u[1:]]) for x, u in data])
    earlier = np.vstack([np.hstack([x[:-2], u[:-1], u[1:]]) for x, u in data])
    change = np.vstack([x[2:] - x[1:-1] for x, _ in data])
    if len(now) < 2 * earlier.shape[1]:
        return 0.0
    span, n = np.linalg.qr(earlier)[0], change.shape[1]
    plain = np.linalg.lstsq(now, change, rcond=None)[0][:n]
    unbiased = np.linalg.lstsq(span.T @ now, span.T @ change, rcond=None)[0][:n]
    size = abs(np.linalg.eigvals(unbiased)).sum() + n / len(now)  # integrators have no size
    return float(np.trace(unbiased - plain) / size)
