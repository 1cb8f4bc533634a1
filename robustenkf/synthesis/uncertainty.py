"""How far a gain can be trusted, where the Jacobian behind it comes from finite differences."""

import math

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.problem import Value
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.linearisation import Linearisation

UNCERTAIN_GAIN = 0.01
"""The relative uncertainty from which a gain counts as not converged."""

_UNCERTAIN_IN_NOISE = 0.1  # the cost is flat at its optimum, so such a gain loses about 1% of it
_DRAWS = 32  # of Jacobians, which give the uncertainty to about an eighth of itself
_CONTRADICTED = 0.05  # by the secants. The kinks of an ordinary lookup table move a gain by less
ROUGH_SIMULATOR = (
    "If it calls an ODE solver or another iteration, tighten that solver's tolerances, as with "
    "rtol=1e-9 and atol=1e-12 for solve_ivp. If it has friction, a kink, a dead zone or coarse "
    "rounding, smooth it. If an input is at a limit, declare u_min and u_max. If it is a step that "
    "draws random numbers, set `noisy=True`."
)


def gain_uncertainty(
    linear: Linearisation, weights: Weights, horizon: float | None, hold: float | None, K: Array
) -> float:
    """How far K moves with the Jacobian's estimated errors, or with the secants' breaks.

    For a noisy plant it is a standard error: the root mean square over draws of those errors.
    """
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
    if linear.repeats:
        draws = np.random.default_rng(0).standard_normal((_DRAWS, *linear.errors.shape))
        return math.sqrt(np.mean([gain_change(draw * linear.errors) ** 2 for draw in draws]))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], linear.errors.shape)
    near, far = gain_change(signs * linear.errors), gain_change(linear.secant_errors)
    return max(near, far if far > _CONTRADICTED else 0.0)


def with_uncertainty(value: Value, uncertainty: float, repeats: int = 0) -> Value:
    """Reported, and warned of if it is large. `repeats` are those of a noisy plant's probes."""
    value = value.reporting(gain_uncertainty=uncertainty)
    if repeats:
        return _with_noise_warning(value.reporting(repeats=repeats), uncertainty, repeats)
    if not uncertainty > UNCERTAIN_GAIN:
        return value
    warning = (
        "The simulator has no clear Jacobian at the operating point: finite differences of "
        "different sizes disagree in a way that curvature does not explain. That leaves the gain "
        f"uncertain by {uncertainty:.0%}, and the margins with it. {ROUGH_SIMULATOR}"
    )
    return value.unconverged("the simulator has no clear Jacobian", warning)


def _with_noise_warning(value: Value, uncertainty: float, repeats: int) -> Value:
    if not uncertainty > _UNCERTAIN_IN_NOISE:
        return value
    # The error falls as the root of the repeats. Aim at half the limit, in a round number.
    needed = repeats * (2 * min(uncertainty, 1.0) / _UNCERTAIN_IN_NOISE) ** 2
    warning = (
        f"The simulator's noise leaves the gain uncertain by {min(uncertainty, 1.0):.0%}"
        f"{' or more' * (uncertainty > 1)}, and the margins with it. Raise `repeats` from "
        f"{repeats} to about {float(f'{needed:.1g}'):.0f}. Or let a step(x, u, rng) draw all noise "
        "from that generator: what it only adds to the state then cancels."
    )
    return value.unconverged("the simulator's noise hides its Jacobian", warning)
