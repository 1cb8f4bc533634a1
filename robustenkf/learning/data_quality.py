"""Flaws of logged data that a small held-out error can hide."""

from collections.abc import Sequence

import numpy as np

from robustenkf.arrays import Array
from robustenkf.plants.base import Surrogate, Trajectory

_FAINT_EXCITATION = 0.05
_LARGE_BIAS = 0.15


def data_notes(data: Sequence[Trajectory], fitted: Surrogate) -> list[str]:
    """The first flaw found, since it would also show as the later ones."""
    if fitted.fit["held_out_one_step_error"] < 1e-9:
        return []
    reduced = [(z @ fitted.basis.T, u[: len(z) - 1]) for z, u in data]
    if _has_offset(reduced):
        return [
            "The data seems to be logged around an operating point, but the model's equilibrium "
            "is x = 0, u = 0. Subtract the operating point from the states and the inputs."
        ]
    if (share := fitted.fit["excitation"]) < _FAINT_EXCITATION:
        return [
            f"The logged inputs are state feedback but for {share:.1%}, so B cannot be identified "
            "reliably. Add a random signal to each input while recording."
        ]
    if (bias := _noise_bias(reduced)) > _LARGE_BIAS:
        return [
            f"Noise in the logged states biases the model's poles by about {bias:.0%}. "
            "Filter the states and the inputs alike, or log at a lower rate."
        ]
    return []


def _has_offset(data: list[tuple[Array, Array]]) -> bool:
    """Whether the states stay far from zero, or a constant term halves the fit's residual."""
    regressors = np.vstack([np.hstack([x[:-1], u]) for x, u in data])
    after = np.vstack([x[1:] for x, _ in data])
    if np.any(abs(after.mean(axis=0)) > 5 * after.std(axis=0)):
        return True

    def residual(known: Array) -> float:
        span = np.linalg.qr(known)[0]
        return float(np.linalg.norm(after - span @ (span.T @ after)))

    return residual(np.column_stack([regressors, np.ones(len(after))])) < residual(regressors) / 2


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
