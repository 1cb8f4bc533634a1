"""A steady state near a guess, by Newton–Krylov. It may be unstable, and no Jacobian is formed."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array

_ITERATIONS = 40
_FORCING = 0.03  # each linear solve cuts the residual to this share
_CYCLE, _KEPT = 60, 40  # Krylov vectors in a cycle of GCROT, and those kept between cycles
_MOST_CYCLES = 300
_NOISY = 1.1  # with exact products, no cycle could leave so many times an earlier residual
_LENGTHS = 0.5 ** np.arange(10)  # the shares of a Newton step that are tried in turn
_GAIN = 0.01  # the least share of the residual that a step must remove
_ARRIVED = 1e-3  # of the typical sizes: after so short a step, the next is far shorter still
_PROBES = 1e-6 * 8.0 ** np.arange(7)  # of the typical sizes, for double to single precision

Rates = Callable[[Array], Array]
"""dx/dt, or (x⁺ − x)/dt, of one state."""


@dataclass(frozen=True)
class Steady:
    x: Array  # the best that was found. The caller judges whether it is steady enough
    calls: int


def newton_krylov(rates: Rates, guess: Array, sizes: Array, tolerance: Array) -> Steady:
    """It stops once each rate is within `tolerance` and x has settled, or when it gains no more.

    `sizes` are the states' typical sizes. SciPy's function of this name solves each step so
    loosely that it creeps on a flow, so only the linear solver is SciPy's.
    """
    calls = 0

    def residual(v: Array) -> Array:
        nonlocal calls
        calls += 1
        return rates(guess + sizes * v) / sizes

    v = np.zeros(len(guess))
    r = residual(v)
    probe = _choose_probe(residual, r)
    for _ in range(_ITERATIONS):
        step = _solve(partial(_product, residual, v, r, probe), -r)
        trials = ((v + length * step, residual(v + length * step)) for length in _LENGTHS)
        most = (1 - _GAIN) * np.linalg.norm(r)
        if (better := next((t for t in trials if np.linalg.norm(t[1]) < most), None)) is None:
            break
        v, r = better
        if abs(step).max() < _ARRIVED and (abs(sizes * r) <= tolerance).all():
            break
    return Steady(guess + sizes * v, calls)


def _solve(product: Rates, b: Array) -> Array:
    """Cycles of GCROT, until they reach `_FORCING` or the products' own error stops them."""
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    best, least = np.zeros_like(b), np.linalg.norm(b)

    def keep_best(x: Array) -> None:
        nonlocal best, least
        if (left := np.linalg.norm(b - product(x))) < least:
            best, least = x.copy(), left
        elif left > _NOISY * least:
            raise StopIteration

    J = LinearOperator((len(b), len(b)), product, dtype=float)
    with contextlib.suppress(StopIteration):
        gcrotmk(J, b, rtol=_FORCING, m=_CYCLE, k=_KEPT, maxiter=_MOST_CYCLES, callback=keep_best)
    return best


def _product(f: Rates, v: Array, at_v: Array, probe: float, direction: Array) -> Array:
    """The Jacobian of f at v times a direction, from one call."""
    if not 0 < (largest := abs(direction).max()) < np.inf:
        return np.zeros_like(v)
    return np.nan_to_num(f(v + probe / largest * direction) - at_v) * (largest / probe)


def _choose_probe(f: Rates, at_zero: Array) -> float:
    """That whose quotient is nearest to the next one's: between rounding and curvature."""
    direction = np.random.default_rng(0).standard_normal(len(at_zero))
    quotients = np.array([_product(f, 0 * at_zero, at_zero, h, direction) for h in _PROBES])
    gaps = np.linalg.norm(np.diff(quotients, axis=0), axis=1)
    return float(_PROBES[np.argmin(np.where(quotients[:-1].any(axis=1), gaps, np.inf))])
