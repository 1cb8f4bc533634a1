"""How a target must shift to be a steady state again, once something unforeseen acts on x."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import squared_norms
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.cost import square_root

_CHEAP = 1e-8  # the inputs' weight beside the output's, so that it only chooses among equals
_ITERATIONS, _REMEMBERED = 20, 5
_SOUGHT, _ACCEPTED = 1e-7, 1e-3  # errors, of which single precision may not reach the first


class SteadyShifts(NamedTuple):
    """Matrices to a shift, which is a change of the target's x and input, side by side.

    Each leaves no offset in the integrated readings.
    """

    cheapest: Array  # from a disturbance of dx/dt and a bias of those, as integrators would do it
    nearest: Array  # from such a disturbance, so that the cost's output stays nearest
    metric: Array  # not to a shift: to a vector whose square is the value of the offset it leaves
    output: Array  # from x to q^½c
    has_spare: bool  # whether other inputs can take over from one that is at its limit


def steady_shifts(regulator: Regulator, integrands: Array, output: Array) -> SteadyShifts:
    model, K, R, C = regulator.sampled_model, regulator.gain, regulator.R, integrands
    (rank, m), p = model.B.shape, len(integrands)
    # At rest under u = v − K x, x is linear in v and in the disturbance.
    at_rest = np.linalg.lstsq(model.B @ K - model.A, np.hstack([model.B, np.eye(rank)]), rcond=None)
    of_v, free = np.hsplit(at_rest[0], [m])

    def shifts(curvature: Array, gradient: Array, offsets: Array) -> Array:
        """Of the v with the least vᵀ(curvature) v + 2 vᵀ gradient that removes the offsets."""
        system = np.block([[curvature, (C @ of_v).T], [C @ of_v, np.zeros((p, p))]])
        v = -np.linalg.solve(system, np.vstack([gradient, offsets]))[:m]
        x = of_v @ v + np.pad(free, ((0, 0), (0, v.shape[1] - rank)))
        return np.vstack([x, v - K @ x]).T

    G = output.T @ of_v
    cheap = _CHEAP * np.trace(np.linalg.solve(R, G.T @ G)) or 1.0
    return SteadyShifts(
        cheapest=shifts(R, np.zeros((m, rank + p)), np.hstack([C @ free, np.eye(p)])),
        nearest=shifts(G.T @ G + cheap * R, G.T @ output.T @ free, C @ free),
        metric=(square_root(regulator.P) @ free).T,
        output=output,
        has_spare=0 < p < m or np.linalg.matrix_rank(G.T @ G, cheap * np.trace(R) / m) < m,
    )


def find_zero(
    defect: Callable[[Array], Array], metric: Array, sizes: Array, is_rough: bool
) -> tuple[Array, Array]:
    """The d (…, n) with no defect, by Anderson's acceleration of d ← d + defect(d), and where
    |defect · metric|² became small beside the `sizes`. Elsewhere d is the best that was seen.

    It stops as soon as that is so if the answer `is_rough`, and else once it gains no more.
    """
    d = best = np.zeros((*sizes.shape, len(metric)))
    least, moved, errors = np.full(sizes.shape, np.inf), [], []
    for _ in range(_ITERATIONS):
        error = (remainder := defect(d)) @ metric
        is_better = (size := squared_norms(error)) < least
        best, least = np.where(is_better[..., None], d, best), np.where(is_better, size, least)
        if (least <= np.where(is_better & ~is_rough, _SOUGHT, _ACCEPTED) ** 2 * sizes).all():
            break
        moved.append(d + remainder)
        errors.append(error)
        recent = np.stack(errors[-_REMEMBERED:], axis=-2)
        products = np.nan_to_num(recent @ recent.swapaxes(-1, -2))
        diagonal = np.einsum("...ii->...i", products)
        diagonal += 1e-10 * diagonal + 1e-20 * sizes[..., None]  # they may be parallel, or zero
        shares = np.linalg.solve(products, np.ones((*products.shape[:-1], 1)))
        d = np.sum(shares * np.stack(moved[-_REMEMBERED:], axis=-2), axis=-2) / shares.sum(axis=-2)
    return best, least <= _ACCEPTED**2 * sizes
