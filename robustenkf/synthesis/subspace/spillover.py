"""Whether the loop is stable on the full plant, whose other modes the controller does not know."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.design import Design
from robustenkf.control.loop import law_on_readings
from robustenkf.control.robust import RobustLaw
from robustenkf.findings import found
from robustenkf.synthesis.cost import Cost
from robustenkf.synthesis.subspace.projection import state_units, without_dense_matrices
from robustenkf.synthesis.subspace.tangent import Tangent
from robustenkf.systems.spec import Spec

_VECTORS = 24  # of Arnoldi's method
_RESTARTS = 3
# Samples between two vectors, at first. Without sensors, the modes left out are fed back only
# through the hold, so what goes wrong does so within a few samples.
_STRIDE, _STRIDE_WITH_SENSORS = 2, 32
_CONVINCING = 1e-3  # a residual, as a share of the growth. A larger one may be a passing transient

Operator = Callable[[Array], Array]


def check_full_loop(
    spec: Spec, cost: Cost, design: Design, law: RobustLaw, idle: float
) -> tuple[list[str], int]:
    """What is wrong with the loop, if anything, and the simulator calls that it took to tell."""
    units, metric = state_units(spec := without_dense_matrices(spec), cost)
    tangent = Tangent(spec, units)
    if (rate := _growth(tangent, metric, design, law, idle)) is None:
        return [], tangent.calls
    kind = "spillover_estimator" if design.estimator else "spillover"
    if law.bound and _growth(tangent, metric, design, law.at_bound(0), idle) is None:
        kind = "spillover_term"
    return [found(kind, rate=rate, dt=law.dt)], tangent.calls


def _growth(
    tangent: Tangent, metric: Any, design: Design, law: RobustLaw, idle: float
) -> float | None:
    """Of the fastest mode of the sampled linear loop, if one faster than `idle` is found."""
    A, B, C, D = law_on_readings(design, law)
    n, read = len(tangent.units), slice(None) if design.sensors is None else design.sensors
    stride = _STRIDE if design.sensors is None else _STRIDE_WITH_SENSORS

    def leap(state: Array) -> Array:
        z, own = np.hsplit(state[None], [n])
        for _ in range(stride):
            u, own = own @ C.T + z[:, read] @ D.T, own @ A.T + z[:, read] @ B.T
            z = tangent.advance(z, u, law.dt)
        return np.append(z, own)

    def lowered(state: Array) -> Array:
        return state if metric is None else np.append(metric @ state[:n], state[n:])

    start = np.pad(tangent.units * np.random.default_rng(0).standard_normal(n), (0, len(A)))
    for _ in range(_RESTARTS):
        with np.errstate(all="ignore"):
            factor, residual, start = _leading_mode(leap, lowered, start)
        if (rate := math.log(factor or 1e-300) / (stride * law.dt)) <= idle:
            return None
        if residual <= _CONVINCING * (factor - 1):
            break
        stride *= 2
    return rate if residual < factor - 1 else None


def _leading_mode(apply: Operator, lowered: Operator, start: Array) -> tuple[float, float, Array]:
    """The largest modulus of a Ritz value, its residual, and its vector.

    The inner product of a and b is a · lowered(b).
    """

    def norm(state: Array) -> float:
        return float(np.sqrt(state @ lowered(state)))

    V, H = np.zeros((_VECTORS + 1, len(start))), np.zeros((_VECTORS + 1, _VECTORS))
    V[0] = start / norm(start)
    for k in range(_VECTORS):
        if not np.isfinite(size := norm(image := apply(V[k]))):
            return math.inf, 0.0, start
        for _ in range(2):
            H[:-1, k] += (parts := V[:-1] @ lowered(image))
            image = image - parts @ V[:-1]
        H[k + 1, k] = norm(image)
        if H[k + 1, k] <= 1e-12 * size:
            break
        V[k + 1] = image / H[k + 1, k]
    values, vectors = np.linalg.eig(H[: k + 1, : k + 1])
    mix = vectors[:, np.argmax(abs(values))]
    factor, residual = float(abs(values).max()), H[k + 1, k] * abs(mix[-1])
    return factor, residual, (mix.real + mix.imag) @ V[: k + 1]
