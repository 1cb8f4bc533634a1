"""Round by round: project the problem, solve it, try the gain on the plant, add what was missed."""

import math
from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.progress import progress_bar
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.findings import found
from robustenkf.synthesis.analysis import require_stabilisable
from robustenkf.synthesis.cost import Cost, Weights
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
from robustenkf.synthesis.value import BLANK_REPORT, NO_EFFECT, UNCERTAIN_GAIN, Value
from robustenkf.systems.base import DENSE_LIMIT, Surrogate
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.sparse import SparseSystem
from robustenkf.systems.spec import Spec

MOST_RANK = 600
"""At 100,000 states such a basis takes half a gigabyte."""

_MOST_ROUNDS = 16
_MOST_FAILURES = 3  # rounds in a row whose problem has no solution


def grow_subspace(
    spec: Spec,
    cost: Cost,
    *,
    dt: float | None,
    sampled: bool,
    horizon: float | None,
    seed: int,
    sensors: Array | None,
    progress: bool,
) -> tuple[Surrogate, Value]:
    """The projected plant, and the value function in its coordinates."""
    held = dt if sampled or spec.system.dt else None
    with progress_bar("subspace", " steps", shown=progress) as bar:
        rng = generator(seed, Stream.PARTICLES)
        explorer = _explorer(spec, cost, sensors, horizon is not None, rng, bar.update)
        if not len(space := explorer.space):
            raise InputError(NO_EFFECT)
        failures = 0
        for rounds in range(1, _MOST_ROUNDS + 1):
            bar.set_postfix_str(f"rank {len(space)}", refresh=False)
            problem = _solved(*explorer.project(), held, None)
            if not problem.solution:
                model = without_false_growth(problem.model, explorer)
                problem = _solved(model, problem.weights, held, None)
            if horizon and not problem.solution:
                problem = _solved(problem.model, problem.weights, held, horizon)
            room, failures = MOST_RANK - len(space), 0 if problem.solution else failures + 1
            is_last = room <= 0 or rounds == _MOST_ROUNDS
            verdict = explorer.judge(problem, is_last)
            if verdict.distance <= 1 or is_last or failures == _MOST_FAILURES:
                break
            explorer.grow(problem, room)

    model = problem.model
    if sampled and not held:
        model = model.sampled(held := choose_timing(model, problem.gain)[0])
    if horizon or model is not problem.model:
        problem = _solved(model, problem.weights, held, horizon)
    dual = None if space.metric is None else space.modes
    return Surrogate(model, space.basis, dual=dual), _value(explorer, problem, verdict, horizon)


def _explorer(
    spec: Spec,
    cost: Cost,
    sensors: Array | None,
    is_finite: bool,
    rng: np.random.Generator,
    on_step: Callable[[], object],
) -> Explorer:
    """Where the matrices are known, so are their transposes, and those find the gain sooner."""
    system = (spec := without_dense_matrices(spec)).system
    if isinstance(system, SparseSystem) and not isinstance(cost.output, FunctionOutput):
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
    warnings, shortfall = [] if solution.decays else [found("unweighted_mode")], ""
    is_known, doubt = math.isfinite(verdict.cost_to_gain), explorer.doubt(problem)
    if verdict.distance > 1:
        shortfall = f"the subspace stopped growing at rank {rank}"
        kind = "subspace_short" if is_known else "subspace_unsettled"
        warnings.append(found(kind, rank=rank, share=verdict.cost_to_gain if is_known else None))
        warnings += [found("whole_space_fits", states=n)] * (n <= DENSE_LIMIT)
    if doubt > UNCERTAIN_GAIN:
        shortfall = "the simulator has no clear slope"
        warnings.append(found("no_plateau", doubt=doubt))
    report = BLANK_REPORT | {
        "converged": not shortfall,
        "shortfall": shortfall,
        "horizon": horizon,
        "rank": rank,
        "simulator_calls": explorer.calls,
        "cost_to_gain": verdict.cost_to_gain if is_known and doubt <= UNCERTAIN_GAIN else None,
        "gain_uncertainty": doubt,
    }
    return Value(solution.P, solution.K, report, warnings)
