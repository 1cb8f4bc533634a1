"""One step of ensemble Kalman inversion, within limits.

Member 0 of an ensemble is the present guess, and the others are particles near it. The step is the
mix of the particles' differences from member 0 that leaves the least residual, to first order.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, squared_norms

_RIDGE = 1e-12  # keeps the covariance of nearly parallel particles positive definite
_ROUNDS = 8  # in each of which some limits that the step breaks are added to those that it heeds
_HARD = 1e-9  # the slack of a limit of infinite weight, so that one that cannot be kept is no fault


def kalman_mix(products: Array, excesses: Array, weights: Array) -> Array:
    """The mix (batch, particles), which leaves out any particle that is not finite.

    `products` (batch, members, members) are those of member 0's residual and of the particles'
    differences from it. Each of the `excesses` (batch, limits, members) that is positive adds to
    the residual, times its entry of `weights` (batch, limits).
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

    moves = np.where(kept[:, None], excesses[..., 1:] - excesses[..., :1], 0.0)
    left = excesses[..., 0] + np.einsum("bij,bj->bi", moves, mix)
    for i in np.flatnonzero((left > 0).any(axis=1) & kept.any(axis=1)):
        mix[i] += root[i] @ _least_change(-moves[i] @ root[i], left[i], weights[i])
    return mix


def load_solver() -> Callable[..., tuple[Array, float]]:
    """It is slow to load, and only a limit needs it."""
    from scipy.optimize import nnls

    return nnls


def _least_change(G: Array, h: Array, weights: Array) -> Array:
    """The y with the least |y|² + |weights · max(h − G y, 0)|².

    Of many limits only a few bind, so they are taken in as they are found to be broken.
    """
    lengths = np.sqrt(squared_norms(G))
    slack = np.maximum(1 / weights, _HARD * lengths)
    lengths = np.where(lengths > 0, np.hypot(lengths, slack), np.inf)
    G, slack, h = G / lengths[:, None], slack / lengths, h / lengths
    y, heeded = np.zeros(G.shape[1]), np.empty(0, int)
    for _ in range(_ROUNDS):
        is_broken = h - G @ y > 1e-7 * abs(h.max())
        is_broken[heeded] = False
        if not len(broken := np.flatnonzero(is_broken)):
            break
        heeded = np.append(heeded, broken[:: 1 + len(broken) // len(y)])
        y = _least_distance(np.hstack([G[heeded], np.diag(slack[heeded])]), h[heeded])[: len(y)]
    return y


def _least_distance(G: Array, h: Array) -> Array:
    """The shortest y with G y ≥ h, by Lawson and Hanson's reduction to non-negative squares."""
    system, target = np.vstack([G.T, h / h.max()]), np.append(np.zeros(G.shape[1]), 1.0)
    try:
        residual = system @ load_solver()(system, target, maxiter=30 * len(h))[0] - target
    except (RuntimeError, ValueError):  # the step is then clipped, and judged like any other
        return np.zeros(G.shape[1])
    return -h.max() * residual[:-1] / residual[-1]
