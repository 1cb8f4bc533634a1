"""The ensemble Kalman update of a batch of plans: a Gauss–Newton step within the limits."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction, squared_norms

LENGTHS = np.array([1, 0.7, 0.45, 0.25, 0.1, 0.03, 0.005])
"""The shares of the step that are tried, in one batch."""

_SPREAD = 1e-3  # of the residual: within its linear range, and far above single-precision rounding
_RIDGE = 1e-12  # keeps the covariance of nearly parallel particles positive definite
_TOUCHING = 1e-3  # an input this many of its own nudges from a limit is at that limit
_BATCH = 2_000_000  # numbers in the ensembles that are updated together, which bounds the memory


class Ensemble(NamedTuple):
    """Member 0 follows the plan, and each particle nudges one input on one knot."""

    cost: Array  # of member 0, (batch,)
    products: Array  # of member 0's residual and the particles' differences from it
    openings: Array  # the inputs at the start of each knot, (batch, members, knots · m)
    laws: Array  # the linear law's part in them


def batch_size(model: Prediction) -> int:
    """How many plans may be updated together."""
    members = max(1 + model.knots * model.spec.n_inputs, len(LENGTHS))
    return max(1, _BATCH // (members * (model.width + 4 * members)))


def improve_plans(model: Prediction, z: Array, plans: Array) -> tuple[Array, Array, Array]:
    """Plans (batch, knots, m) that are no worse, and their costs before and after."""
    nudges = np.minimum(_SPREAD * model.input_sizes(z), (model.high - model.low) / 100)
    cost, products, openings, laws = _ensemble(model, z, plans, nudges)
    low, high = (np.tile(limit, plans.shape[1]) for limit in (model.low, model.high))
    kept = np.isfinite(np.einsum("bii->bi", products)[:, 1:])  # the others overflowed
    moves, answers = (np.where(kept[..., None], a[:, 1:] - a[:, :1], 0) for a in (openings, laws))
    weights = _weights(products, kept, moves, low - openings[:, 0], high - openings[:, 0])

    shares = LENGTHS[:, None] * weights[:, None]
    wanted = openings[:, :1] + shares @ moves
    choices = wanted - laws[:, :1] - shares @ answers
    margin = _TOUCHING * np.tile(nudges, plans.shape[1])[:, None]
    choices[wanted >= high - margin], choices[wanted <= low + margin] = np.inf, -np.inf
    choices = choices.reshape(len(z), -1, *plans.shape[1:])
    costs = model.costs(z, choices, ceiling=cost[:, None])
    best = np.arange(len(z)), costs.argmin(axis=1)
    is_better = costs[best] < cost
    plans = np.where(is_better[:, None, None], choices[best], plans)
    return plans, cost, np.minimum(cost, costs[best])


def _ensemble(model: Prediction, z: Array, plans: Array, nudges: Array) -> Ensemble:
    """A particle branches off at its own knot, which halves the simulator's work."""
    count, length, m = plans.shape
    products = np.zeros((count, 1 + length * m, 1 + length * m))
    openings, laws = np.empty((2, count, 1 + length * m, length, m))
    members = z[:, None]
    for k in range(length):
        members = np.concatenate([members, np.repeat(members[:, :1], m, axis=1)], axis=1)
        law, size = model.law(members), members.shape[1]
        wanted = law + plans[:, None, k]
        own = model.within_limits(wanted[:, :1])
        # At a limit there is no feedback, and the nudge is inward, where it has an effect.
        opening = np.where(own == wanted[:, :1], wanted, own)
        inward = np.where(model.high - own < own - model.low, -1.0, 1.0)
        opening[:, -m:] += inward * nudges[:, None] * np.eye(m)
        opening = model.within_limits(opening)
        openings[:, :size, k], openings[:, size:, k] = opening, own
        laws[:, :size, k], laws[:, size:, k] = law, law[:, :1]
        members, residual = model.cross(members, opening, k == length - 1)
        residual[:, 1:] -= residual[:, :1]
        products[:, :size, :size] += residual @ residual.swapaxes(1, 2)
    cost = np.nan_to_num(products[:, 0, 0], nan=np.inf, posinf=np.inf)
    return Ensemble(cost, products, *(a.reshape(count, -1, length * m) for a in (openings, laws)))


def _weights(products: Array, kept: Array, moves: Array, below: Array, above: Array) -> Array:
    """The mix w of particles with the least residual, for which below ≤ w · moves ≤ above."""
    sizes = np.sqrt(np.einsum("bii->bi", products)[:, 1:])
    kept = kept & (sizes > 0) & np.isfinite(products[:, 0, :1])
    unit = np.where(kept, 1 / sizes, 0.0)
    covariance = unit[:, None] * products[:, 1:, 1:] * unit[..., None]
    covariance = np.where(kept[:, None] & kept[..., None], covariance, 0.0)
    np.einsum("bii->bi", covariance)[:] = 1 + _RIDGE * kept.shape[1]
    # In the coordinates y of w = root · y, the residual's square grows as |y − free|².
    root = unit[..., None] * np.linalg.inv(np.linalg.cholesky(covariance)).swapaxes(1, 2)
    free = -np.einsum("bi,bij->bj", np.where(kept, products[:, 0, 1:], 0.0), root)
    effects = moves.swapaxes(1, 2) @ root
    move = np.einsum("bij,bj->bi", effects, free)
    for i in np.flatnonzero(((move < below) | (move > above)).any(axis=1)):
        needs = np.concatenate([below[i] - move[i], move[i] - above[i]])
        free[i] += _least_distance(np.vstack([effects[i], -effects[i]]), needs)
    return np.einsum("bij,bj->bi", root, free)


def _least_distance(G: Array, h: Array) -> Array:
    """The shortest y with G y ≥ h, by Lawson and Hanson's reduction to non-negative squares."""
    import scipy.optimize  # here, since it is slow to load and only a plan at a limit needs it

    lengths = np.sqrt(squared_norms(G))
    binds = np.isfinite(h) & (lengths > 0)
    G, h = G[binds] / lengths[binds, None], h[binds] / lengths[binds]
    system, target = np.vstack([G.T, h / h.max()]), np.eye(G.shape[1] + 1)[-1]
    try:
        residual = system @ scipy.optimize.nnls(system, target, maxiter=30 * len(h))[0] - target
    except (RuntimeError, ValueError):  # the step is then clipped, and judged like any other
        return np.zeros(G.shape[1])
    return -h.max() * residual[:-1] / residual[-1]
