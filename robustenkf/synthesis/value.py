"""The value function and its gain on the whole space, by each method, with its self-checks."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.common.progress import progress_bar
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.findings import found
from robustenkf.kernels import if_available
from robustenkf.synthesis.analysis import cost_ratio, require_stabilisable
from robustenkf.synthesis.cost import FLOOR, Weights, relative_error, square_root
from robustenkf.synthesis.enkf.dual import dual_enkf
from robustenkf.synthesis.riccati import Solution, solve_riccati
from robustenkf.systems.base import System
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.linearisation import Linearisation
from robustenkf.systems.pde.spectral import SpectralPDE

_POOR_COST = 1.01
_POOR_GAIN = 0.1
UNCERTAIN_GAIN = 0.01
_CONTRADICTED = 0.05  # by the secants. The kinks of an ordinary lookup table move a gain by less
_SMALL_SPREAD = 1e-4
NO_EFFECT = (
    "Small changes of the inputs have no effect at the operating point, as in a dead zone, "
    "beyond a limit or with u². Set u_eq where they have one."
)
BLANK_REPORT: dict[str, Any] = {"converged": True, "shortfall": ""} | dict.fromkeys(
    (
        "step",
        "horizon",
        "steps",
        "simulator_calls",
        "sampling_error",
        "gain_error",
        "cost_ratio",
        "horizon_gain_error",
    )
)


class Value(NamedTuple):
    P: Array
    gain: Array
    report: dict[str, Any]
    warnings: list[str]


def by_doubling(
    linear: Linearisation, weights: Weights, horizon: float | None, dt: float | None, sizes: Array
) -> Value:
    """The subspace filter at full rank: finite differences and a Riccati solver.

    With a `dt`, the design is for inputs that are held so long. `sizes` are the states' usual ones.
    """
    model = linear.model.sampled(dt) if dt else linear.model
    solution = solve_riccati(model, weights, horizon)
    if solution is None or not solution.decays or horizon is not None:
        require_stabilisable(model, undamped_is_fine=horizon is not None)
    if solution is None:
        raise InputError(
            "The Riccati equation has no stabilising solution that could be computed: the inputs "
            "may barely reach an unstable mode. Add an input, or let `q` weigh every state."
        )
    doubt = _uncertainty(linear, weights, horizon, dt, solution, sizes)
    warnings = [] if solution.decays else [found("unweighted_mode")]
    report = BLANK_REPORT | {
        "horizon": horizon,
        "simulator_calls": linear.calls,
        "rank": model.n_states,
        "doublings": solution.doublings,
        "residual": None if horizon else solution.residual,
        "gain_uncertainty": doubt,
    }
    if doubt > UNCERTAIN_GAIN:
        warnings.append(found("no_plateau", doubt=doubt))
        report |= {"converged": False, "shortfall": "the simulator has no clear slope"}
    return Value(solution.P, solution.K, report, warnings)


def _uncertainty(
    linear: Linearisation,
    weights: Weights,
    horizon: float | None,
    dt: float | None,
    solution: Solution,
    sizes: Array,
) -> float:
    """How far the gain moves with the slopes' estimated errors, or with the secants' breaks."""
    model = linear.model

    def gain_change(changes: Array | None) -> float:
        if changes is None or not changes.any():
            return 0.0
        A, B = np.hsplit(np.hstack([model.A, model.B]) + changes, [model.n_states])
        moved = LinearSystem(A, B, model.dt)
        with np.errstate(all="ignore"):
            other = solve_riccati(moved.sampled(dt) if dt else moved, weights, horizon)
        return math.inf if other is None else relative_error(other.K * sizes, solution.K * sizes)

    if linear.errors is None:
        return 0.0
    signs = np.random.default_rng(0).choice([-1.0, 1.0], linear.errors.shape)
    near, far = gain_change(signs * linear.errors), gain_change(linear.secant_errors)
    return max(near, far if far > _CONTRADICTED else 0.0)


def by_filter(
    system: System,
    weights: Weights,
    particles: int | None,
    seed: int,
    options: dict[str, Any],
    progress: bool,
) -> Value:
    """The dual EnKF, from calls of the simulator alone. With no `particles` it is deterministic."""
    simulator = (isinstance(system, SpectralPDE) and _compiled_rhs(system)) or system.rhs
    rng = generator(seed, Stream.PARTICLES)
    with progress_bar("dual EnKF", " steps", shown=progress) as bar:
        P, B, convergence = dual_enkf(
            simulator, weights, particles=particles, rng=rng, on_step=bar.update, **options
        )
    warnings = [] if convergence.converged else [found("unconverged", why=convergence.shortfall)]
    if convergence.horizon < (1 - 1e-9) * (horizon := options["horizon"] or 0.0):
        warnings.append(found("long_horizon", horizon=horizon, most=options["max_steps"]))
    return Value(P, weights.gain(B, P), dataclasses.asdict(convergence), warnings)


@if_available
def _compiled_rhs(system: System) -> Simulator:
    from robustenkf.systems.compiled import fast_simulator

    return fast_simulator(system)


def require_filter_can(model: LinearSystem, weights: Weights, horizon: float | None) -> None:
    """Refuse at once what the dual EnKF would only fail on, or get wrong."""
    require_stabilisable(model, undamped_is_fine=horizon is not None)
    C = square_root(weights.Q, FLOOR)
    if np.array_equal(C, square_root(weights.Q)):
        return
    exact, floored = (
        solve_riccati(model, dataclasses.replace(weights, Q=Q), None) for Q in (weights.Q, C.T @ C)
    )
    if not (exact and exact.decays):  # the floor is then what makes every mode decay
        return
    if floored is None or not cost_ratio(model, weights.R, floored.K, exact) < _POOR_COST:
        raise InputError(
            "`q` is singular, and the dual EnKF must put a small weight on the states that it "
            "leaves out. In this plant's units that weight would decide the gain. "
            'Use `method="subspace"`, which needs none, or weigh every state.'
        )


def judged(
    linear: Linearisation,
    weights: Weights,
    gain: Array,
    horizon: float | None,
    sizes: Array,
) -> dict[str, Any]:
    """Against the steady Riccati solution, and against that of a finite horizon if one is set.

    These come from probes of their own, and say nothing where those found no clear slope.
    """
    figures: dict[str, Any] = dict.fromkeys(("gain_error", "cost_ratio", "horizon_gain_error"))
    for span in {None, horizon}:
        exact = solve_riccati(linear.model, weights, span)
        if not exact or _uncertainty(linear, weights, span, None, exact, sizes) > UNCERTAIN_GAIN:
            continue
        if span is not None:
            figures["horizon_gain_error"] = relative_error(gain, exact.K)
        elif exact.decays:
            figures["gain_error"] = relative_error(gain, exact.K)
            figures["cost_ratio"] = cost_ratio(linear.model, weights.R, gain, exact)
    return figures


def quality_warnings(report: dict[str, Any], horizon: float | None, spread: float) -> list[str]:
    error, ratio = report["horizon_gain_error"], report["cost_ratio"]
    if (ratio if horizon is None else error) is None:
        return [found("unchecked")]
    if horizon is not None:
        poor = [found("off_horizon", error=error)] * (error > _POOR_GAIN and report["converged"])
    elif ratio == math.inf:
        poor = [found("unstable_gain")]
    else:
        is_poor = ratio > _POOR_COST or report["gain_error"] > 2 * _POOR_GAIN
        poor = [found("costly_gain", ratio=ratio, error=report["gain_error"])] * is_poor
    return poor + [found("wide_spread")] * (bool(poor) and spread > _SMALL_SPREAD)
