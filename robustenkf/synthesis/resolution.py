"""Whether an equation's grid resolves its control problem, judged by solving it on fewer points."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.errors import InputError
from robustenkf.synthesis.cost import Cost, Weights
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.pde.field import COARSER
from robustenkf.systems.spec import Spec

_NOTICEABLE = 0.01  # a share of the least cost
_STATES = 8  # initial ones, over which the cost is averaged

_Posed = tuple[LinearSystem, Weights, Array]


def resolution_warnings(problem: Problem) -> list[str]:
    """There are none for any other plant, or for one too large for a dense solution."""
    if (plant := problem.plant).regridded is None or plant.n_states > WHOLE_SPACE:
        return []
    [points], horizon = plant.grid_shape, problem.horizon
    counts = round(COARSER * points), points
    try:
        posed = [_pose(plant.regridded(count), problem) for count in counts]
        coarse, fine = stored_result(
            "resolution", (posed, horizon), lambda: [_least_cost(p, horizon) for p in posed]
        )
    except InputError:  # such as no steady state
        coarse, fine = None, 1.0
    if not fine or (coarse and abs(coarse / fine - 1) <= _NOTICEABLE):
        return []
    found = "the control problem could not be solved"
    if coarse:
        found = f"the least cost differs by {abs(coarse / fine - 1):.1%}"
    return [
        f"The grid may not resolve the result: on {counts[0]} points in place of {points}, "
        f"{found}. Raise `points`."
    ]


def _pose(plant: Spec, problem: Problem) -> _Posed:
    """Only the weights' diagonals can be moved to another grid, and an `output` cannot at all."""
    own, cost = problem.plant, problem.cost
    assert plant.grid and own.grid and plant.cell and own.cell
    new, old, widening = plant.grid.places, own.grid.places, plant.cell / own.cell

    def moved(weight: Array) -> Array:
        diagonal = np.diag(weight) if weight.ndim == 2 else np.broadcast_to(weight, own.n_states)
        fields = diagonal.reshape(-1, len(old))
        return widening * np.concatenate([np.interp(new, old, field) for field in fields])

    q = np.asarray(own.cell) if cost.output else cost.q
    weights = Cost(moved(q), cost.R, moved(cost.g)).along(np.eye(plant.n_states))
    return plant.linearisation.model, weights, plant.sample_states(_STATES)


def _least_cost(posed: _Posed, horizon: float | None) -> float | None:
    model, weights, states = posed
    solution = solve_riccati(model, weights, horizon)
    return float(np.sum(states @ solution.P * states)) if solution else None
