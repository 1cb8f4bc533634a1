"""From a guess to a plan: repeated updates, and several guesses where the linear law is none."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import run_plans
from robustenkf.control.planner.task import Task
from robustenkf.control.planner.update import batch_size, improve_plans

_DIVERGING = 3.0  # a guess that costs this many times what was expected is no place to start from
# Updates stop at this share of improvement, or at this count. Later plans go on where one stops.
_FIRST, _GROWING, _LATER = (1e-3, 30), (5e-2, 5), (1e-2, 20)
_WAITS = np.linspace(0, 1, 5)  # shares of the lookahead for which a guess leaves the plant alone


def shift_plans(plans: Array) -> Array:
    """The same plans a knot later. The linear law takes the new last knot."""
    return np.concatenate([plans[:, 1:], np.zeros_like(plans[:, :1])], axis=1)


def next_plans(model: Prediction, task: Task, plans: Array, earlier: Array) -> tuple[Array, Array]:
    """Plans and their costs, given the last ones. A cost is infinite where there is no plan."""
    costs, warm = np.full(len(plans), np.inf), np.isfinite(earlier)
    plans[warm], costs[warm] = _optimise(model, task.take(warm), plans[warm], *_LATER)
    expected = np.where(warm, np.maximum(earlier, task.value), 0.0)
    if len(cold := np.flatnonzero(~(costs < _DIVERGING * expected))):
        # A limit that cannot be kept makes any plan dear, and is no reason to start again.
        cold = cold[_diverges(model, task.take(cold), plans[cold], expected[cold])]
    if len(cold):
        fresh, cost = _first_plans(model, task.take(cold))
        wins = cost < costs[cold]
        plans[cold[wins]], costs[cold[wins]] = fresh[wins], cost[wins]
    return plans, costs


def _diverges(model: Prediction, task: Task, plans: Array, expected: Array) -> Array:
    return ~(run_plans(model, task, plans[:, None]).squares[:, 0] < _DIVERGING * expected)


def _first_plans(model: Prediction, task: Task) -> tuple[Array, Array]:
    """The linear law is the guess, unless it diverges. Then the best plan may be of another kind,
    such as letting a pole swing through, on which that law's feedback would do harm.

    So each of several guesses opens the loop for a while, and from there grows a knot at a time.
    """
    plans = np.zeros((len(task.z), model.knots, model.spec.n_inputs + 1))
    is_far = _diverges(model, task, plans, task.value)
    choices = np.unique(np.round(_WAITS * model.knots))
    owners = np.repeat(np.arange(len(plans)), np.where(is_far, len(choices), 1))
    waits = np.concatenate([choices if far else [0] for far in is_far])
    task, plans, is_growing = task.take(owners), plans[owners], is_far[owners]
    plans[:, :, -1] = np.arange(model.knots) < waits[:, None]
    for length in range(1, model.knots):
        rows = np.flatnonzero(is_growing & (waits < length))
        part = task.take(rows), plans[rows, :length]
        plans[rows, :length], costs = _optimise(model, *part, *_GROWING)
        is_growing[rows] = np.isfinite(costs)
    plans, costs = _optimise(model, task, plans, *_FIRST)
    best = np.lexsort((costs, owners))[np.searchsorted(owners, np.unique(owners))]
    return plans[best], costs[best]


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
