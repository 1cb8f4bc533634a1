"""From a guess to a plan: repeated updates, and several guesses where the linear law is none."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import nan_to_infinity, run_plans
from robustenkf.control.planner.task import Task
from robustenkf.control.planner.update import batch_size, improve_plans

_DIVERGING = 3.0  # a guess that costs this many times what was expected is no place to start from
# Updates stop at this share of improvement, or at this count. Later plans go on where one stops.
_FIRST, _GROWING, _LATER = (1e-3, 30), (5e-2, 5), (1e-2, 20)
_WAITS = np.linspace(0, 1, 5)  # shares of the lookahead for which a guess leaves the plant alone
_OFFSETS = np.geomspace(1 / 3, 81, 11)  # in units of `Prediction.input_sizes`


def shift_plans(plans: Array) -> Array:
    """The same plans an interval later. The linear law takes the new last interval."""
    return np.concatenate([plans[:, 1:], np.zeros_like(plans[:, :1])], axis=1)


def next_plans(model: Prediction, task: Task, plans: Array, earlier: Array) -> tuple[Array, Array]:
    """Plans and their costs, given the last ones. A cost is infinite where there is no plan."""
    costs, warm = np.full(len(plans), np.inf), np.isfinite(earlier)
    plans[warm], costs[warm] = _optimise(model, task.take(warm), plans[warm], *_LATER)
    usual = model.usual_value if model.limits else 0.0  # at a limit, mere noise makes a plan dear
    expected = np.where(warm, np.maximum(earlier, task.value + usual), 0.0)
    if len(cold := np.flatnonzero(~(costs < _DIVERGING * expected))):
        # A limit that cannot be kept makes any plan dear, and is no reason to start again.
        cold = cold[_diverges(model, task.take(cold), plans[cold], expected[cold])]
    if len(cold):
        fresh, cost = _first_plans(model, task.take(cold), warm[cold])
        wins = cost < costs[cold]
        plans[cold[wins]], costs[cold[wins]] = fresh[wins], cost[wins]
    return plans, costs


def _squares(model: Prediction, task: Task, plans: Array) -> Array:
    """The costs of (batch, members) plans without the limits' penalty, and ∞ for an overflow."""
    return nan_to_infinity(run_plans(model, task, plans).squares)


def _diverges(model: Prediction, task: Task, plans: Array, expected: Array) -> Array:
    return _squares(model, task, plans[:, None])[:, 0] >= _DIVERGING * expected


def _first_plans(model: Prediction, task: Task, is_under_way: Array) -> tuple[Array, Array]:
    """The linear law is the guess, unless it diverges or the limits make its plan as dear."""
    plans = np.zeros((len(task.z), model.knots, model.spec.n_inputs + 1))
    costs, near = np.full(len(plans), np.inf), ~_diverges(model, task, plans, task.value)
    plans[near], costs[near] = _optimise(model, task.take(near), plans[near], *_FIRST)
    squares = np.where(near, _squares(model, task, plans[:, None])[:, 0], np.inf)
    # A search is slow. It cannot keep a limit that is broken already, and noise would repeat it.
    is_free = ~is_under_way & (model.limits.violations(task.z) <= 0).all(axis=1)
    is_dear = squares > _DIVERGING * (task.value + model.usual_value)
    if len(far := np.flatnonzero(~near | (is_free & is_dear))):
        other, cost = _search(model, task := task.take(far))
        # It must be cheaper without the penalty too, so that no limit is kept by giving up.
        wins = (cost < costs[far]) & (_squares(model, task, other[:, None])[:, 0] < squares[far])
        plans[far[wins]], costs[far[wins]] = other[wins], cost[wins]
    return plans, costs


def _search(model: Prediction, task: Task) -> tuple[Array, Array]:
    """The best plan may be of another kind, such as letting a pole swing through, on which the
    linear law's feedback would do harm.

    So each of several guesses opens the loop for a while, and then grows an interval at a time.
    """
    count, choices = len(task.z), np.unique(np.round(_WAITS * model.knots))
    task, waits = task.take(np.arange(count).repeat(len(choices))), np.tile(choices, count)
    plans = np.zeros((len(waits), model.knots, model.spec.n_inputs + 1))
    plans[:, :, -1] = np.arange(model.knots) < waits[:, None]
    costs = np.zeros(len(plans))
    for length in range(1, model.knots + 1):
        rows = np.flatnonzero(np.isfinite(costs) & (waits < length))
        part = task.take(rows), plans[rows, :length]
        plans[rows, :length], costs[rows] = _optimise(model, *part, *_GROWING)
        if len(rows := rows[np.isinf(costs[rows]) & (waits[rows] == 0)]):
            for row in rows[:, None]:
                plans[row, :length] = _with_offset(model, task.take(row), plans[row[0], :length])
            part = task.take(rows), plans[rows, :length]
            plans[rows, :length], costs[rows] = _optimise(model, *part, *_GROWING)
    plans, costs = _optimise(model, task, plans, *_FIRST)
    best = np.arange(count) * len(choices) + costs.reshape(count, -1).argmin(axis=1)
    return plans[best], costs[best]


def _with_offset(model: Prediction, task: Task, plan: Array) -> Array:
    """One task's plan overflows, and so has no gradient. This is the best of it with an offset of
    one input, on the last interval or on all."""
    m, intervals = model.spec.n_inputs, np.arange(len(plan))
    offsets = np.kron(np.append(-_OFFSETS, _OFFSETS)[:, None], np.eye(m, m + 1))
    offsets[:, :m] *= model.input_sizes(task.value)
    spans = np.array([intervals == intervals[-1], intervals >= 0])[:, None, :, None]
    choices = np.where(np.isfinite(plan), plan, 0.0) + np.vstack(spans * offsets[:, None])
    return choices[_squares(model, task, choices[None]).argmin()]


def _optimise(
    model: Prediction, task: Task, plans: Array, share: float, most: int
) -> tuple[Array, Array]:
    costs, size = np.empty(len(plans)), batch_size(model)
    for first in range(0, len(plans), size):
        rows = np.arange(first, min(first + size, len(plans)))
        for _ in range(most):
            improved = improve_plans(model, task.take(rows), plans[rows])
            plans[rows], before, costs[rows] = improved
            gains = before - costs[rows] > share * (costs[rows] + model.least_value)
            if not len(rows := rows[gains]):
                break
    return plans, costs
