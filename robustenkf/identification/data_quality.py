"""Flaws of logged data that a small held-out error can hide."""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.findings import found
from robustenkf.systems.base import Surrogate

_FAINT_EXCITATION = 0.05
_LARGE_BIAS = 0.15


def data_flaws(data: Sequence[Trajectory], fitted: Surrogate) -> list[str]:
    """The first flaw found, since it would also show as the later one."""
    if fitted.fit["held_out_one_step_error"] < 1e-9:
        return []
    if (share := fitted.fit["excitation"]) < _FAINT_EXCITATION:
        return [found("faint_excitation", share=share)]
    reduced = [(z @ fitted.basis.T, u[: len(z) - 1]) for z, u in data]
    if (bias := _noise_bias(reduced)) > _LARGE_BIAS:
        return [found("noise_bias", bias=bias)]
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
