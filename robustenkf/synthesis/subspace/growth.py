"""Round by round: project the problem, solve it, try the gain on the plant, add what was missed."""

import math
from collections.abc import Callable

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
"""At 100,000 states such a basis takes half a gigabyte."""

_MOST_ROUNDS = 16
_MOST_FAILURES = 3  # rounds in a row whose problem has no solution


def grow_subspace(problem: Problem) -> tuple[ReducedModel, Value]:
    """The projected plant, and the value function in its coordinates."""
    held, horizon = problem.hold, problem.horizon
    with progress_bar("subspace", " steps", shown=problem.progress) as bar:
        explorer = _explorer(problem, bar.update)
        if not len(space := explorer.space):
            raise InputError(NO_EFFECT)
        failures = 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            bar.set_postfix_str(f"rank {len(space)}", refresh=False)
            projected = _solved(*explorer.project(), held, None)
            if not projected.solution:
                model = without_false_growth(projected.model, explorer)
                projected = _solved(model, projected.weights, held, None)
            if horizon and not projected.solution:
                projected = _solved(projected.model, projected.weights, held, horizon)
            room, failures = MOST_RANK - len(space), 0 if projected.solution else failures + 1
            is_last = room <= 0 or rounds == _MOST_ROUNDS
            verdict = explorer.judge(projected, is_last)
            if verdict.distance <= 1 or is_last or failures == _MOST_FAILURES:
                break
            explorer.grow(projected, room)

    model = projected.model
    if problem.sampled and not held:
        model = model.sampled(held := choose_timing(model, projected.gain)[0])
    if horizon or model is not projected.model:
        projected = _solved(model, projected.weights, held, horizon)
    dual = None if space.metric is None else space.modes
    return ReducedModel(model, space.basis, dual=dual), _value(
        explorer, projected, verdict, horizon
    )


def _explorer(problem: Problem, on_step: Callable[[], object]) -> Explorer:
    """Where the matrices are known, so are their transposes, and those find the gain sooner."""
    spec, cost, sensors = without_dense_matrices(problem.plant), problem.cost, problem.sensors
    rng, is_finite = generator(problem.seed, Stream.PARTICLES), problem.horizon is not None
    if (system := spec.system.sparse()) and (cost.output is None or cost.output.C is not None):
        return Shifts(spec, system, cost, sensors, is_finite, rng, on_step)
    return Rollouts(spec, cost, sensors, rng, on_step)


def _solved(
    model: LinearSystem, weights: Weights, held: float | None, horizon: float | None
) -> Projected:
    designed_for = model.sampled(held) if held else model
    return Projected(model, weights, designed_for, solve_riccati(designed_for, weights, horizon))


def _value(
    explorer: Explorer, problem: Projected, verdict: Verdict, horizon: float | None
) -> Value:
    solution, (rank, n) = problem.solution, explorer.space.modes.shape
    if solution is None or not solution.decays:
        require_stabilisable(problem.designed_for, undamped_is_fine=horizon is not None)
    if solution is None:
        raise InputError(
            f"No gain was found that stabilises the plant, in a subspace of rank {rank}: the "
            "inputs may barely reach an unstable mode. Add an input, or let `q` weigh every state."
        )
    warnings = [] if solution.decays else [UNWEIGHTED_MODE]
    uncertainty = explorer.doubt(problem)
    is_known = math.isfinite(verdict.cost_to_gain) and uncertainty <= UNCERTAIN_GAIN
    report = new_report(
        horizon=horizon,
        rank=rank,
        simulator_calls=explorer.calls,
        cost_to_gain=verdict.cost_to_gain if is_known else None,
    )
    if verdict.distance > 1:
        report |= {"converged": False, "shortfall": f"the subspace stopped growing at rank {rank}"}
        warnings.append(_stopped_short(rank, verdict.cost_to_gain))
        if n <= DENSE_LIMIT:
            warnings.append(f'With {n} states, `method="lqr"` can still solve the whole problem.')
    return with_uncertainty(Value(solution.P, solution.K, report, warnings), uncertainty)


def _stopped_short(rank: int, cost_to_gain: float) -> str:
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
