"""From a guess to a plan: repeated updates, over a horizon that grows where it has to."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.update import improve_plans

_DIVERGING = 3.0  # a guess that costs this many times what was expected is no place to start from
# Updates stop at this share of improvement, or at this count. Later plans go on where one stops.
_FIRST, _GROWING, _LATER = (1e-3, 30), (5e-2, 5), (1e-2, 5)
_OFFSETS = np.array([-9, -3, -1, -1 / 3, 1 / 3, 1, 3, 9])  # in units of `Prediction.input_sizes`
_MOST_OFFSETS = 3  # a plan that overflows again and again is only putting off the end


def shift_plans(plans: Array) -> Array:
    """The same plans a knot later. The linear law takes the new last knot."""
    return np.concatenate([plans[:, 1:], np.zeros_like(plans[:, :1])], axis=1)


def next_plans(model: Prediction, z: Array, plans: Array, earlier: Array) -> tuple[Array, Array]:
    """Plans from z and their costs, given the last ones. A cost is infinite where there is none."""
    costs, is_warm = np.full(len(z), np.inf), np.isfinite(earlier)
    plans = np.where(is_warm[:, None, None], plans, 0.0)
    plans[is_warm], costs[is_warm] = _optimise(model, z[is_warm], plans[is_warm], *_LATER)
    if len(cold := np.flatnonzero(~(costs < _DIVERGING * earlier))):
        fresh, cost = _first_plans(model, z[cold])
        wins = cost < costs[cold]
        plans[cold[wins]], costs[cold[wins]] = fresh[wins], cost[wins]
    return plans, costs


def _first_plans(model: Prediction, z: Array) -> tuple[Array, Array]:
    """Where the linear law diverges it is no guess, and the plan grows a knot at a time."""
    plans = np.zeros((len(z), model.knots, model.spec.n_inputs))
    growing = np.isinf(model.costs(z, plans[:, None], _DIVERGING * model.value(z)[:, None])[:, 0])
    offsets = np.zeros(len(z), int)
    for length in range(1, model.knots + 1):
        part, costs = _optimise(model, z[growing], plans[growing, :length], *_GROWING)
        offsets[growing] += np.isinf(costs)
        if (lost := np.isinf(costs) & (offsets[growing] <= _MOST_OFFSETS)).any():
            states = z[growing][lost]
            guesses = _with_offset(model, states, part[lost])
            part[lost], costs[lost] = _optimise(model, states, guesses, *_GROWING)
        plans[growing, :length] = part
        growing[growing] = np.isfinite(costs)
    return _optimise(model, z, plans, *_FIRST)


def _with_offset(model: Prediction, z: Array, plans: Array) -> Array:
    """A plan that overflows has no gradient. This is the best of it with one input offset."""
    offsets = (
        np.kron(_OFFSETS[:, None], np.eye(model.spec.n_inputs)) * model.input_sizes(z)[:, None]
    )
    choices = np.where(np.isfinite(plans), plans, 0.0)[:, None] + offsets[:, :, None]
    return choices[np.arange(len(z)), model.costs(z, choices).argmin(axis=1)]


def _optimise(
    model: Prediction, z: Array, plans: Array, share: float, most: int
) -> tuple[Array, Array]:
    costs, rows = np.empty(len(z)), np.arange(len(z))
    for _ in range(most):
        if len(rows):
            plans[rows], before, costs[rows] = improve_plans(model, z[rows], plans[rows])
            rows = rows[costs[rows] < (1 - share) * before]
    return plans, costs
