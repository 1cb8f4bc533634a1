"""How far a gain can be trusted, where the Jacobian behind it comes from finite differences."""

import math
from dataclasses import replace

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.problem import Value
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.linearisation import Linearisation

UNCERTAIN_GAIN = 0.01
"""The relative uncertainty from which a gain counts as not converged."""

_CONTRADICTED = 0.05  # by the secants. The kinks of an ordinary lookup table move a gain by less
ROUGH_SIMULATOR = (
    "If it calls an ODE solver or another iteration, tighten that solver's tolerances, as with "
    "rtol=1e-9 and atol=1e-12 for solve_ivp. If it has friction, a kink, a dead zone or coarse "
    "rounding, smooth it. If an input is at a limit, declare u_min and u_max."
)


def gain_uncertainty(
    linear: Linearisation, weights: Weights, horizon: float | None, hold: float | None, K: Array
) -> float:
    """How far K moves with the Jacobian's estimated errors, or with the secants' breaks."""
    model, sizes = linear.model, linear.sizes  # which weigh the columns of K

    def gain_change(changes: Array | None) -> float:
        if changes is None or not changes.any():
            return 0.0
        A, B = np.hsplit(np.hstack([model.A, model.B]) + changes, [model.n_states])
        moved = LinearSystem(A, B, model.dt)
        with np.errstate(all="ignore"):
            other = solve_riccati(moved.sampled(hold), weights, horizon)
        return math.inf if other is None else relative_error(other.K * sizes, K * sizes)

    if linear.errors is None:
        return 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], linear.errors.shape)
    near, far = gain_change(signs * linear.errors), gain_change(linear.secant_errors)
    return max(near, far if far > _CONTRADICTED else 0.0)


def with_uncertainty(value: Value, uncertainty: float) -> Value:
    """Reported, and warned of if it is large."""
    value = value.reporting(gain_uncertainty=uncertainty)
    if not uncertainty > UNCERTAIN_GAIN:
        return value
    warning = (
        "The simulator has no clear slope at the operating point: probes of different sizes "
        "disagree in a way that curvature does not explain. That leaves the gain uncertain by "
        f"{uncertainty:.0%}, and the margins with it. {ROUGH_SIMULATOR}"
    )
    value = value.reporting(converged=False, shortfall="the simulator has no clear slope")
    return replace(value, warnings=[*value.warnings, warning])
