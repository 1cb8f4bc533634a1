"""Judging a problem and a learned gain on the linearisation. None of this feeds the dual EnKF."""

import math
import warnings

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.learning.weights import Weights
from robustenkf.plants.linear import LinearSystem


def unreached_pole(system: LinearSystem, undamped_is_fine: bool) -> complex | None:
    """The Popov–Belevitch–Hautus test: a pole s that does not decay, with rank [A − sI, B] < n."""
    A, (scaling, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    size = np.linalg.norm(A, 1) or 1.0
    B = system.B / scaling[:, None]
    B = size * B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    poles, margin = np.linalg.eigvals(A), 1e-13 * size
    poles = poles[(poles.real > (margin if undamped_is_fine else -margin)) & (poles.imag >= 0)]
    for pole in sorted(poles, key=lambda s: -s.real):
        if scipy.linalg.svdvals(np.hstack([A - pole * np.eye(len(A)), B]))[-1] <= margin:
            return complex(*(part if part > margin else 0 for part in (pole.real, pole.imag)))
    return None


def require_stabilisable(system: LinearSystem, undamped_is_fine: bool) -> None:
    if (pole := unreached_pole(system, undamped_is_fine)) is None:
        return
    if pole.real:
        mode = f"unstable mode with eigenvalue {pole if pole.imag else pole.real:.4g}"
        remedy = ""
    else:
        mode = f"undamped mode of frequency {pole.imag:.4g}"
        remedy = " Or leave out any constant state, or set a finite enkf.horizon."
    raise InputError(
        f"The system is not stabilisable near the origin: no input reaches its {mode}. "
        f"Add one that does, in B or with pde.actuators.{remedy}"
    )


def cost_ratio(system: LinearSystem, weights: Weights, K: Array, optimal_P: Array) -> float:
    """The expected cost of u = −K x from x ~ N(0, I), over the least possible. inf if unstable."""
    closed = system.A - system.B @ K
    if np.linalg.eigvals(closed).real.max() >= 0:
        return math.inf
    # Solving for the excess over the optimum keeps its digits on a badly scaled system.
    miss = K - weights.gain(system.B, optimal_P)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # SciPy perturbs nearly undamped poles
        excess = scipy.linalg.solve_continuous_lyapunov(closed.T, -miss.T @ weights.R @ miss)
    return float(1 + abs(np.trace(excess)) / (np.trace(optimal_P) or 1.0))


def growth_rates(system: LinearSystem, K: Array, dt: float) -> tuple[float, float]:
    """The fastest growth under u = −K x: in continuous time, and with u held for dt."""
    continuous = np.linalg.eigvals(system.A - system.B @ K).real.max()
    held = system.stepper(dt)
    if not np.isfinite(held.A).all():
        return float(continuous), math.inf
    radius = float(abs(np.linalg.eigvals(held.A - held.B @ K)).max())
    return float(continuous), math.log(max(radius, 1e-300)) / dt
