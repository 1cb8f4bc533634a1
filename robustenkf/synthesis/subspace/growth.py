"""Round by round: project the problem, solve it, try the gain on the plant, add what was missed."""

import math
from collections.abc import Callable
from dataclasses import replace

from robustenkf.common.progress import progress_bar
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.synthesis.analysis import require_stabilisable
from robustenkf.synthesis.baseline import UNWEIGHTED_MODE
from robustenkf.synthesis.cost import Weights
from robustenkf.synthesis.problem import NO_EFFECT, Problem, Value, new_report
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.synthesis.subspace.projection import (
    Explorer,
    Projected,
    Verdict,
    without_dense_matrices,
    without_false_growth,
)
from robustenkf.synthesis.subspace.rollouts import Rollouts
from robustenkf.synthesis.subspace.shifts import Shifts
from robustenkf.synthesis.timing import choose_timing
from robustenkf.synthesis.uncertainty import UNCERTAIN_GAIN, with_uncertainty
from robustenkf.systems.base import DENSE_LIMIT, ReducedModel
from robustenkf.systems.linear import LinearSystem

MOST_RANK = 600
"""At 100,000 states such a basis takes half a gigabyte, and so do its rates from forward calls."""

_MOST_ROUNDS = 16
_MOST_FAILURES = 3  # rounds in a row whose problem has no solution


def grow_subspace(problem: Problem) -> tuple[ReducedModel, Value]:
    """The projected plant, and the value function in its coordinates."""
    hold, horizon = problem.hold, problem.horizon
    with progress_bar("subspace", " steps", shown=problem.progress) as bar:
        explorer = _choose_explorer(problem, bar.update)
        if not len(space := explorer.space):
            raise InputError(NO_EFFECT)
        failures = 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            bar.set_postfix_str(f"rank {len(space)}", refresh=False)
            projected = _solve(*explorer.project(), hold, None)
            if not projected.solution:
                model = without_false_growth(projected.model, explorer)
                projected = _solve(model, projected.weights, hold, None)
            if horizon and not projected.solution:
                projected = _solve(projected.model, projected.weights, hold, horizon)
            failures = 0 if projected.solution else failures + 1
            is_last = len(space) >= MOST_RANK or rounds == _MOST_ROUNDS
            verdict = explorer.assess_gain(projected, is_last)
            if verdict.distance <= 1 or is_last or failures == _MOST_FAILURES:
                break
            explorer.grow(projected, MOST_RANK - len(space))

    model = projected.model
    if problem.sampled and not hold:
        model = model.sampled(hold := choose_timing(model, projected.gain)[0])
    if horizon or model is not projected.model:
        projected = _solve(model, projected.weights, hold, horizon)
    dual = None if space.metric is None else space.modes
    reduced = ReducedModel(model, space.basis, dual=dual)
    return reduced, _report_value(explorer, projected, verdict, horizon)


def _choose_explorer(problem: Problem, on_step: Callable[[], object]) -> Explorer:
    """Where the matrices are known, so are their transposes, and those find the gain sooner."""
    problem = replace(problem, plant=without_dense_matrices(problem.plant))
    rng, output = generator(problem.seed, Stream.PARTICLES), problem.cost.output
    measurement = problem.sensors and problem.sensors.measurement
    has_functions = measurement or (output and output.C is None)
    if not has_functions and (system := problem.plant.system.sparse()):
        return Shifts(problem, system, rng, on_step)
    return Rollouts(problem, rng, on_step)


def _solve(
    model: LinearSystem, weights: Weights, hold: float | None, horizon: float | None
) -> Projected:
    designed_for = model.sampled(hold)
    return Projected(model, weights, designed_for, solve_riccati(designed_for, weights, horizon))


def _report_value(
    explorer: Explorer, projected: Projected, verdict: Verdict, horizon: float | None
) -> Value:
    solution, (rank, n) = projected.solution, explorer.space.modes.shape
    if solution is None or not solution.decays:
        require_stabilisable(projected.designed_for, undamped_is_fine=horizon is not None)
    if solution is None:
        raise InputError(
            f"No gain was found that stabilises the plant, in a subspace of rank {rank}: the "
            "inputs may barely reach an unstable mode. Add an input, or let `q` weigh every state."
        )
    uncertainty = explorer.uncertainty(projected)
    is_known = math.isfinite(verdict.cost_to_gain) and uncertainty <= UNCERTAIN_GAIN
    report = new_report(
        horizon=horizon,
        rank=rank,
        simulator_calls=explorer.calls,
        cost_to_gain=verdict.cost_to_gain if is_known else None,
    )
    value = Value(solution.P, solution.K, report, [] if solution.decays else [UNWEIGHTED_MODE])
    if verdict.distance > 1:
        warnings = [_shortfall_warning(rank, verdict.cost_to_gain)]
        if n <= DENSE_LIMIT:
            warnings.append(f'With {n} states, `method="lqr"` can still solve the whole problem.')
        value = value.unconverged(f"the subspace stopped growing at rank {rank}", *warnings)
    return with_uncertainty(value, uncertainty)


def _shortfall_warning(rank: int, cost_to_gain: float) -> str:
    if math.isfinite(cost_to_gain):
        return (
            f"The subspace stopped growing at rank {rank}, before the gain had settled. At least "
            f"{cost_to_gain:.2%} of the cost may still be gained. Plants with many lightly damped "
            "modes, or with little diffusion, need more directions than that. Judge the gain by "
            "its rollouts."
        )
    return (
        f"The subspace stopped growing at rank {rank}, and the gain was not seen to stabilise the "
        "full plant: some of its modes grow, or barely decay. Add an input that reaches them, or "
        "judge the gain by its rollouts."
    )
