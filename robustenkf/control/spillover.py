"""Whether the loop is stable on the full plant, whose other modes the controller does not know."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.control.law import Law
from robustenkf.control.loop import as_it_arrives, law_on_readings
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.subspace.projection import state_units, without_dense_matrices
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.tangent import Tangent

_VECTORS = 24  # of Arnoldi's method
_RESTARTS = 3
# Samples between two vectors, at first. Without sensors, the modes left out are fed back only
# through the hold, so what goes wrong does so within a few samples.
_STRIDE, _STRIDE_WITH_SENSORS = 2, 32
_CONVINCING = 1e-3  # a residual, as a share of the growth. A larger one may be a passing transient

Operator = Callable[[Array], Array]


def check_full_loop(problem: Problem, law: Law, neutral_rate: float) -> tuple[list[str], int]:
    """What is wrong with the loop, if anything, and the simulator calls that it took to tell."""
    sensors, (rate, calls) = problem.sensors, full_loop_growth(problem, law, neutral_rate)
    if rate is None:
        return [], calls
    without = full_loop_growth(problem, law.at_bound(0), neutral_rate) if law.robust.bound else None
    plain, more = without or (rate, 0)
    if plain is None:
        advice = " and without the robust term. Lower `bound` or `dt`, or use another `robust` law."
    elif sensors:
        advice = (
            ": the sensors miss that mode, or read modes that the subspace leaves out. Choose "
            f"others with `{sensors.argument}`, or else raise `noise` or `r`."
        )
    else:
        advice = ". Raise `r`, or add an input that reaches that mode."
    warning = (
        f"On the full plant, sampled at `dt={law.dt:g}`, a mode grows at the rate {rate:.3g}, "
        f"though the loop is stable in the subspace{advice}"
    )
    return [warning], calls + more


def full_loop_growth(problem: Problem, law: Law, neutral_rate: float) -> tuple[float | None, int]:
    """The rate of the sampled linear loop's fastest mode, if one above `neutral_rate` is found, and
    the simulator calls."""

    def compute() -> tuple[float | None, int]:
        units, metric = state_units(spec := without_dense_matrices(problem.plant), problem.cost)
        tangent = Tangent(spec, units)
        return _growth(tangent, metric, problem.sensors, neutral_rate, law), tangent.calls

    key = problem.plant.system, problem.plant.sizes, problem.sensors, law, neutral_rate
    return stored_result("assessment", key, compute)


def _growth(
    tangent: Tangent, metric: Any, sensors: Sensors | None, neutral_rate: float, law: Law
) -> float | None:
    A, B, C, D = as_it_arrives(law_on_readings(law), law.delay)
    n = len(tangent.units)
    stride = _STRIDE_WITH_SENSORS if sensors or law.delay else _STRIDE

    def leap(state: Array) -> Array:
        z, own = np.hsplit(state[None], [n])
        for _ in range(stride):
            y = sensors.linear(z) if sensors else z
            u, own = own @ C.T + y @ D.T, own @ A.T + y @ B.T
            z = tangent.advance(z, u, law.dt)
        return np.append(z, own)

    def apply_metric(state: Array) -> Array:
        return state if metric is None else np.append(metric @ state[:n], state[n:])

    start = np.pad(tangent.units * np.random.default_rng(0).standard_normal(n), (0, len(A)))
    for _ in range(_RESTARTS):
        with np.errstate(all="ignore"):
            factor, residual, start = _leading_mode(leap, apply_metric, start)
        if (rate := math.log(factor or 1e-300) / (stride * law.dt)) <= neutral_rate:
            return None
        if residual <= _CONVINCING * (factor - 1):
            break
        stride *= 2
    return rate if residual < factor - 1 else None


def _leading_mode(
    apply: Operator, apply_metric: Operator, start: Array
) -> tuple[float, float, Array]:
    """The largest modulus of a Ritz value, its residual, and its vector.

    The inner product of a and b is a · apply_metric(b).
    """

    def norm(state: Array) -> float:
        return float(np.sqrt(state @ apply_metric(state)))

    V, H = np.zeros((_VECTORS + 1, len(start))), np.zeros((_VECTORS + 1, _VECTORS))
    V[0] = start / norm(start)
    for k in range(_VECTORS):
        if not np.isfinite(size := norm(image := apply(V[k]))):
            return math.inf, 0.0, start
        for _ in range(2):
            H[:-1, k] += (parts := V[:-1] @ apply_metric(image))
            image = image - parts @ V[:-1]
        H[k + 1, k] = norm(image)
        if H[k + 1, k] <= 1e-12 * size:
            break
        V[k + 1] = image / H[k + 1, k]
    values, vectors = np.linalg.eig(H[: k + 1, : k + 1])
    mix = vectors[:, np.argmax(abs(values))]
    factor, residual = float(abs(values).max()), H[k + 1, k] * abs(mix[-1])
    return factor, residual, (mix.real + mix.imag) @ V[: k + 1]
