"""Judging a problem and a learned gain on a linear model. None of this feeds the dual EnKF."""

import math
import warnings

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.synthesis.riccati import Solution, input_weight
from robustenkf.systems.linear import LinearSystem

# What SciPy says of such poles. Threads can leave a filter in place, so it must match nothing else.
_NEARLY_UNDAMPED = r'Input "a" has an eigenvalue pair|.*[iI]ll-conditioned matrix'


def unreached_pole(system: LinearSystem, undamped_is_fine: bool) -> complex | None:
    """The Popov–Belevitch–Hautus test: a pole s that does not decay, with rank [A − sI, B] < n."""
    A, (scaling, _) = scipy.linalg.matrix_balance(system.A, permute=False, separate=True)
    size = np.linalg.norm(A, 1) or 1.0
    B = system.B / scaling[:, None]
    B = size * B / np.maximum(np.linalg.norm(B, axis=0), 1e-300)
    values, margin = np.linalg.eigvals(A), 1e-13 * size
    poles = system.as_rates(values)
    lasting = (poles.real > (margin if undamped_is_fine else -margin)) & (poles.imag >= 0)
    for i in sorted(np.flatnonzero(lasting), key=lambda i: -poles[i].real):
        if scipy.linalg.svdvals(np.hstack([A - values[i] * np.eye(len(A)), B]))[-1] <= margin:
            parts = (poles[i].real, poles[i].imag)
            return complex(*(part if part > margin else 0 for part in parts))
    return None


def require_stabilisable(system: LinearSystem, undamped_is_fine: bool) -> None:
    if (pole := unreached_pole(system, undamped_is_fine)) is None:
        return
    if pole.real:
        mode = f"unstable mode with eigenvalue {pole if pole.imag else pole.real:.4g}"
        remedy = ""
    else:
        mode = f"undamped mode of frequency {pole.imag:.4g}"
        remedy = " Or leave out any constant state, or set a finite `learn(horizon=…)`."
    raise InputError(
        f"The system is not stabilisable near its operating point: no input reaches its {mode}. "
        f"Add an input or an actuator that does.{remedy}"
    )


def cost_to_go(model: LinearSystem, K: Array, Q: Array) -> Array:
    """The X for which xᵀX x is ∫ xᵀQ x dt under u = −K x, which must be stable."""
    # The solvers' error is relative to the whole matrix, so the states are brought to one size.
    closed, (units, _) = scipy.linalg.matrix_balance(model.A - model.B @ K, False, separate=True)
    Q = Q * (products := np.outer(units, units))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NEARLY_UNDAMPED)
        if model.dt is None:
            return scipy.linalg.solve_continuous_lyapunov(closed.T, -Q) / products
        flow = np.eye(len(Q)) + model.dt * closed
        return scipy.linalg.solve_discrete_lyapunov(flow.T, model.dt * Q) / products


def cost_ratio(model: LinearSystem, R: Array, K: Array, optimal: Solution) -> float:
    """The expected cost of u = −K x from x ~ N(0, I), over the least possible. inf if unstable."""
    if model.poles(K).real.max() >= 0:
        return math.inf
    # Solving for the excess over the optimum keeps its digits on a badly scaled system.
    miss = K - optimal.K
    excess = cost_to_go(model, K, miss.T @ input_weight(model, R, optimal.P) @ miss)
    return float(1 + abs(np.trace(excess)) / (np.trace(optimal.P) or 1.0))
