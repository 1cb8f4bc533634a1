"""The ensemble Kalman update of a batch of plans: a Gauss–Newton step within the limits."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.inversion import Limits, kalman_weights
from robustenkf.control.planner.prediction import Prediction, Task
from robustenkf.control.planner.runs import Runs, run_plans

LENGTHS = np.array([1, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005, 0.0005])
"""The shares of the step that are tried, in one batch."""

FIRM = 300.0
"""Passing a state's limit by 1/FIRM of its distance, for one knot, costs a task's whole value."""

_SPREAD = 1e-3  # of the residual: within its linear range, and far above single-precision rounding
_TOUCHING = 1e-3  # an input this many of its own nudges from a limit is at that limit
_BATCH = 500_000  # numbers in the ensembles that are updated together, which bounds the memory


def batch_size(model: Prediction) -> int:
    """How many plans may be updated together."""
    members = max(1 + model.knots * model.spec.n_inputs, len(LENGTHS))
    knot = model.width + model.steps * len(model.limited) + sum(model.widths)
    held = model.knots if model.program or len(model.limited) else 1
    return max(1, _BATCH // (members * (held * knot + 4 * members)))


def improve_plans(
    model: Prediction, task: Task, plans: Array, firmness: float = FIRM
) -> tuple[Array, Array, Array]:
    """Plans that are no worse, and their costs before and after."""
    count, length, m = len(plans), plans.shape[1], model.spec.n_inputs
    nudges = np.minimum(_SPREAD * model.input_sizes(task.size), (model.high - model.low) / 100)
    runs = run_plans(model, task, plans[:, None], nudges)
    of_states = _state_limits(model, task, runs, firmness)
    cost = _costs(runs.squares[:, :1], runs.states[..., :1], of_states)[:, 0]
    low, high = np.tile([model.low, model.high], length)
    of_inputs = Limits(runs.openings, low, high, np.full((count, length * m), np.inf))
    weights = kalman_weights(runs.products, [of_inputs, of_states])

    def after_step(values: Array) -> Array:
        moves = np.where(weights[:, None] != 0, values[..., 1:] - values[..., :1], 0.0)
        return values[:, None, :, 0] + LENGTHS[:, None] * (moves @ weights[..., None])[:, None, :, 0]

    wanted, margin = after_step(runs.openings), _TOUCHING * np.tile(nudges, length)[:, None]
    v = wanted - after_step(runs.laws)
    v[wanted >= high - margin], v[wanted <= low + margin] = np.inf, -np.inf
    choices = plans[:, None].repeat(len(LENGTHS), axis=1)
    choices[..., :m] = v.reshape(count, -1, length, m)
    tried = run_plans(model, task, choices)
    costs = _costs(tried.squares, tried.states, of_states)
    best = np.arange(count), costs.argmin(axis=1)
    is_better = costs[best] < cost
    plans = np.where(is_better[:, None, None], choices[best], plans)
    return plans, cost, np.minimum(cost, costs[best])


def _state_limits(model: Prediction, task: Task, runs: Runs, firmness: float) -> Limits:
    times = runs.states.shape[1] // max(len(model.limited), 1)
    low, high, distances = np.tile([*model.state_bounds, model.limit_distances], times)
    weights = firmness * np.sqrt(task.value[:, None] / model.steps) / distances
    return Limits(runs.states, low, high, weights)


def _costs(squares: Array, states: Array, limits: Limits) -> Array:
    if states.size:
        excess = np.maximum(states - limits.high[:, None], limits.low[:, None] - states)
        squares = squares + np.sum((limits.weights[..., None] * np.maximum(excess, 0)) ** 2, axis=1)
    return np.where(squares < np.inf, squares, np.inf)
