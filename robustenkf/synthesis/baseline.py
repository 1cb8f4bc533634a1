"""The Riccati solution on a model's linearisation, and a learned gain's distance from it."""

from typing import Any

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.errors import InputError
from robustenkf.synthesis.analysis import cost_ratio, require_stabilisable
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.problem import Model, Problem, Value, new_report
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.synthesis.uncertainty import UNCERTAIN_GAIN, gain_uncertainty, with_uncertainty
from robustenkf.systems.linearisation import Linearisation

UNWEIGHTED_MODE = (
    "`q` puts no weight on a mode that does not decay, so the optimal control leaves it alone. "
    "Weigh every state that should return."
)


def riccati_value(model: Model, problem: Problem, weights: Weights, stage: str = "value") -> Value:
    """By doubling, unless the model has it already. `stage` is its name in the cache."""
    is_held = bool(problem.hold or model.linearisation.model.dt)
    if is_held not in model.solutions:
        inputs = model.linearisation, weights, problem.horizon, problem.hold
        model.solutions[is_held] = stored_result(stage, inputs, lambda: _solve(*inputs))
    return model.solutions[is_held]


def _solve(
    linear: Linearisation, weights: Weights, horizon: float | None, hold: float | None
) -> Value:
    system = linear.model.sampled(hold)
    solution = solve_riccati(system, weights, horizon)
    if solution is None or not solution.decays or horizon is not None:
        require_stabilisable(system, undamped_is_fine=horizon is not None)
    if solution is None:
        raise InputError(
            "The Riccati equation has no stabilising solution that could be computed: the inputs "
            "may barely reach an unstable mode. Add an input, or let `q` weigh every state."
        )
    report = new_report(
        horizon=horizon,
        simulator_calls=linear.calls,
        rank=system.n_states,
        doublings=solution.doublings,
        residual=None if horizon else solution.residual,
    )
    value = Value(solution.P, solution.K, report, [] if solution.decays else [UNWEIGHTED_MODE])
    uncertainty = gain_uncertainty(linear, weights, horizon, hold, solution.K)
    return with_uncertainty(value, uncertainty, linear.repeats)


def with_distance(value: Value, model: Model, weights: Weights, horizon: float | None) -> Value:
    """Reporting its distance from the steady solution, and from that of any finite horizon."""
    inputs = model.linearisation, weights, value.gain, horizon
    return value.reporting(**stored_result("assessment", inputs, lambda: _distances(*inputs)))


def _distances(
    linear: Linearisation, weights: Weights, gain: Array, horizon: float | None
) -> dict[str, Any]:
    """The solutions rest on probes of their own, and say nothing where those are uncertain."""
    figures: dict[str, Any] = dict.fromkeys(("gain_error", "cost_ratio", "horizon_gain_error"))
    for span in {None, horizon}:
        exact = solve_riccati(linear.model, weights, span)
        if not exact or gain_uncertainty(linear, weights, span, None, exact.K) > UNCERTAIN_GAIN:
            continue
        if span is not None:
            figures["horizon_gain_error"] = relative_error(gain, exact.K)
        elif exact.decays:
            figures["gain_error"] = relative_error(gain, exact.K)
            figures["cost_ratio"] = cost_ratio(linear.model, weights.R, gain, exact)
    return figures
