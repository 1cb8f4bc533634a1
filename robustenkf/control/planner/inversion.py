"""One step of ensemble Kalman inversion, within limits.

Member 0 of an ensemble is the present guess, and the others are particles near it. The step is the
mix of the particles' differences from member 0 that leaves the least residual, to first order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array

_RIDGE = 1e-12  # keeps the covariance of nearly parallel particles positive definite
_ROUNDS = 8  # in each of which the limits that a step breaks most are added to those that it heeds
_HARD = 1e-9  # the slack of a limit of infinite weight, so that one that cannot be kept is no fault


class Limits(NamedTuple):
    """A quantity that passes low or high adds that excess, times its weight, to the residual."""

    values: Array  # (batch, quantities, members)
    low: Array  # (quantities,)
    high: Array
    weights: Array  # (batch, quantities)


def kalman_weights(products: Array, limits: Sequence[Limits] = ()) -> Array:
    """The mix (batch, particles), which leaves out any particle that is not finite.

    `products` (batch, members, members) are those of member 0's residual and of the particles'
    differences from it.
    """
    sizes = np.sqrt(np.einsum("bii->bi", products)[:, 1:])
    kept = (sizes > 0) & (sizes < np.inf) & np.isfinite(products[:, 0, :1])
    unit = np.where(kept, 1 / sizes, 0.0)
    covariance = unit[:, None] * products[:, 1:, 1:] * unit[..., None]
    covariance = np.where(kept[:, None] & kept[..., None], covariance, 0.0)
    np.einsum("bii->bi", covariance)[:] = 1 + _RIDGE * kept.shape[1]
    # In the coordinates y of mix = root · y, the residual's square grows as |y − free|².
    inverses = [scipy.linalg.lapack.dtrtri(c.T)[0] for c in np.linalg.cholesky(covariance)]
    root = unit[..., None] * np.array(inverses)
    free = -np.einsum("bi,bij->bj", np.where(kept, products[:, 0, 1:], 0.0), root)
    mix = np.einsum("bij,bj->bi", root, free)
    if not (limits := [each for each in limits if np.isfinite([each.low, each.high]).any()]):
        return mix

    values, low, high, weights = (
        np.concatenate(parts, axis=min(1, parts[0].ndim - 1)) for parts in zip(*limits, strict=True)
    )
    moves = np.where(kept[:, None], values[..., 1:] - values[..., :1], 0.0)
    reached = values[..., 0] + np.einsum("bij,bj->bi", moves, mix)
    for i in np.flatnonzero(((reached < low) | (reached > high)).any(axis=1) & kept.any(axis=1)):
        bounds = low - reached[i], high - reached[i]
        mix[i] += root[i] @ _nearest_within(moves[i] @ root[i], *bounds, weights[i])
    return mix


def _nearest_within(G: Array, low: Array, high: Array, weights: Array) -> Array:
    """The y with the least |y|² + |weights · (what G y lies outside low and high)|².

    Of many limits only a few bind, so they are taken in as they are found to be broken.
    """
    lengths = np.sqrt(np.einsum("ij,ij->i", G, G))
    slack = np.maximum(1 / weights, _HARD * lengths)
    lengths = np.where(lengths > 0, np.hypot(lengths, slack), np.inf)
    G, slack = np.vstack([G, -G]) / np.tile(lengths, 2)[:, None], np.tile(slack / lengths, 2)
    needs = np.nan_to_num(np.append(low / lengths, -high / lengths), nan=-np.inf)
    y, heeded = np.zeros(G.shape[1]), np.empty(0, int)
    for _ in range(_ROUNDS):
        lacks = needs - G @ y
        lacks[heeded] = 0.0
        if not len(broken := np.flatnonzero(lacks > 1e-7 * needs.max())):
            break
        heeded = np.append(heeded, broken[:: 1 + len(broken) // len(y)])
        y = _least_distance(np.hstack([G[heeded], np.diag(slack[heeded])]), needs[heeded])[: len(y)]
    return y


def _least_distance(G: Array, h: Array) -> Array:
    """The shortest y with G y ≥ h, by Lawson and Hanson's reduction to non-negative squares."""
    import scipy.optimize  # here, since it is slow to load and only a limit needs it

    system, target = np.vstack([G.T, h / h.max()]), np.append(np.zeros(G.shape[1]), 1.0)
    try:
        residual = system @ scipy.optimize.nnls(system, target, maxiter=30 * len(h))[0] - target
    except (RuntimeError, ValueError):  # the step is then clipped, and judged like any other
        return np.zeros(G.shape[1])
    return -h.max() * residual[:-1] / residual[-1]
