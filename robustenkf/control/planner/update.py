"""The ensemble Kalman update of a batch of plans: a Gauss–Newton step within the limits."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.inversion import kalman_mix
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import Runs, nan_to_infinity, run_plans
from robustenkf.control.planner.task import Task

LENGTHS = np.array([1, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005, 0.0005])
"""The shares of the step that are tried, in one batch."""

# With v² the squared violations of the states' limits, summed over the intervals, the penalty is
# _PRICE · (√(v² + _CORNER²) − _CORNER) times a task's value. If it grew as v², a limit that cannot
# be kept would swamp the terminal cost, and the plan would give up the plant's stability for it.
_PRICE, _CORNER = 100.0, 5e-4
_SPREAD = 1e-3  # of the residual: within its linear range, and far above single-precision rounding
_SETTLED = 1e-5  # a step that promises less than this share of the cost is not tried
_TOUCHING = 1e-3  # an input this many of its own nudges from a limit is at that limit
_BATCH = 500_000  # numbers in the ensembles that are updated together, which bounds the memory


def batch_size(model: Prediction) -> int:
    """How many plans may be updated together."""
    members = max(1 + model.knots * model.spec.n_inputs, len(LENGTHS))
    at_once = model.knots if model.program else 1
    numbers = at_once * (model.width + sum(model.widths)) + model.n_violations + 4 * members
    return max(1, _BATCH // (members * numbers))


def improve_plans(model: Prediction, task: Task, plans: Array) -> tuple[Array, Array, Array]:
    """Plans that are no worse, and their costs before and after."""
    count, length, m = len(plans), plans.shape[1], model.spec.n_inputs
    nudges = np.minimum(_SPREAD * model.input_sizes(task.size), (model.high - model.low) / 100)
    runs = run_plans(model, task, plans[:, None], nudges)
    price, broken = _PRICE * task.value[:, None], _broken(model, runs, 1)
    low, high = np.tile([model.low, model.high], length)
    of_inputs = np.hstack([low[:, None] - runs.openings, runs.openings - high[:, None]])
    excesses = np.hstack([runs.violations, of_inputs[:, np.isfinite(np.append(low, high))]])
    weights = np.full(excesses.shape[:2], np.inf)
    # Of the square that touches the penalty at the present violations, and lies above it.
    weights[:, : runs.violations.shape[1]] = np.sqrt(price / (2 * broken * model.steps))
    mix = kalman_mix(runs.products, excesses, weights)
    cost = nan_to_infinity(runs.squares[:, :1] + price * (broken - _CORNER))[:, 0]
    whole = np.hstack([np.ones((count, 1)), mix])
    promised = cost - np.einsum("bi,bij,bj->b", whole, runs.products, whole)
    is_settled = (abs(promised) < _SETTLED * cost) & (runs.violations[..., 0] <= 0).all(axis=1)
    if is_settled.all():
        return plans, cost, cost

    def after_step(values: Array) -> Array:
        moves = np.where(mix[:, None] != 0, values[..., 1:] - values[..., :1], 0.0)
        return values[:, None, :, 0] + LENGTHS[:, None] * (mix[:, None] @ moves.swapaxes(1, 2))

    wanted, margin = after_step(runs.openings), _TOUCHING * np.tile(nudges, length)[:, None]
    v = wanted - after_step(runs.laws)
    v[wanted >= high - margin], v[wanted <= low + margin] = np.inf, -np.inf
    choices = plans[:, None].repeat(len(LENGTHS), axis=1)
    choices[..., :m] = v.reshape(count, -1, length, m)
    tried = run_plans(model, task, choices)
    costs = nan_to_infinity(tried.squares + price * (_broken(model, tried) - _CORNER))
    costs[is_settled] = np.inf
    best = np.arange(count), costs.argmin(axis=1)
    plans = np.where((costs[best] < cost)[:, None, None], choices[best], plans)
    return plans, cost, np.minimum(cost, costs[best])


def _broken(model: Prediction, runs: Runs, members: int | None = None) -> Array:
    """√(v² + _CORNER²), for the first members."""
    excess = np.maximum(runs.violations[..., :members], 0)
    return np.sqrt(np.einsum("bij,bij->bj", excess, excess) / model.steps + _CORNER**2)
