"""From a guess to a plan: repeated updates, over a horizon that grows where it has to."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.model import Model
from robustenkf.control.planner.update import improved

_ASTRAY = 3.0  # a guess that costs this many times what was expected is no place to start from
# Updates stop at this share of improvement, or at this count. Later plans go on where one stops.
_FIRST, _GROWING, _LATER = (1e-3, 30), (5e-2, 5), (1e-2, 5)
_PUSHES = np.array([-9, -3, -1, -1 / 3, 1 / 3, 1, 3, 9])  # in units of `Model.input_sizes`
_MOST_PUSHES = 3  # a plan that overflows again and again is only putting off the end


def shifted(plans: Array) -> Array:
    """The same plans a knot later. The linear law takes the new last knot."""
    return np.concatenate([plans[:, 1:], np.zeros_like(plans[:, :1])], axis=1)


def next_plans(model: Model, z: Array, plans: Array, earlier: Array) -> tuple[Array, Array]:
    """Plans from z and their costs, given the last ones. A cost is infinite where there is none."""
    costs, is_warm = np.full(len(z), np.inf), np.isfinite(earlier)
    plans = np.where(is_warm[:, None, None], plans, 0.0)
    plans[is_warm], costs[is_warm] = _converged(model, z[is_warm], plans[is_warm], *_LATER)
    if len(cold := np.flatnonzero(~(costs < _ASTRAY * earlier))):
        fresh, cost = _first_plans(model, z[cold])
        wins = cost < costs[cold]
        plans[cold[wins]], costs[cold[wins]] = fresh[wins], cost[wins]
    return plans, costs


def _first_plans(model: Model, z: Array) -> tuple[Array, Array]:
    """Where the linear law goes astray it is no guess, and the plan grows a knot at a time."""
    plans = np.zeros((len(z), model.knots, model.spec.n_inputs))
    growing = np.isinf(model.costs(z, plans[:, None], _ASTRAY * model.value(z)[:, None])[:, 0])
    pushes = np.zeros(len(z), int)
    for length in range(1, model.knots + 1):
        part, costs = _converged(model, z[growing], plans[growing, :length], *_GROWING)
        pushes[growing] += np.isinf(costs)
        if (lost := np.isinf(costs) & (pushes[growing] <= _MOST_PUSHES)).any():
            starts = z[growing][lost]
            guesses = _pushed(model, starts, part[lost])
            part[lost], costs[lost] = _converged(model, starts, guesses, *_GROWING)
        plans[growing, :length] = part
        growing[growing] = np.isfinite(costs)
    return _converged(model, z, plans, *_FIRST)


def _pushed(model: Model, z: Array, plans: Array) -> Array:
    """A plan that overflows has no slope. This is the best with a steady push on one input."""
    pushes = np.kron(_PUSHES[:, None], np.eye(model.spec.n_inputs)) * model.input_sizes(z)[:, None]
    choices = np.where(np.isfinite(plans), plans, 0.0)[:, None] + pushes[:, :, None]
    return choices[np.arange(len(z)), model.costs(z, choices).argmin(axis=1)]


def _converged(
    model: Model, z: Array, plans: Array, share: float, most: int
) -> tuple[Array, Array]:
    costs, rows = np.empty(len(z)), np.arange(len(z))
    for _ in range(most):
        if len(rows):
            plans[rows], before, costs[rows] = improved(model, z[rows], plans[rows])
            rows = rows[costs[rows] < (1 - share) * before]
    return plans, costs
