"""How a target must shift to be a steady state again, once something unforeseen acts on x."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.synthesis.cost import square_root

_UNWEIGHED = 1e-6  # the least effect that a disturbance is taken to have, beside the largest
_CHEAP = 1e-8  # the inputs' weight beside the output's, so that it only chooses among equals


class SteadyShifts(NamedTuple):
    """Matrices to a shift, which is a change of the target's x and input, side by side.

    Each leaves no offset in the integrated readings.
    """

    cheapest: Array  # from a disturbance of dx/dt and a bias of those, as integrators would do it
    nearest: Array  # from such a disturbance, so that the cost's output stays nearest
    units: Array  # for each entry of such a disturbance, what leaves an offset of unit xᵀP x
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
    effects = np.linalg.norm(square_root(regulator.P) @ free, axis=0)
    return SteadyShifts(
        cheapest=shifts(R, np.zeros((m, rank + p)), np.hstack([C @ free, np.eye(p)])),
        nearest=shifts(G.T @ G + cheap * R, G.T @ output.T @ free, C @ free),
        units=1 / np.maximum(effects, _UNWEIGHED * (effects.max() or 1.0)),
        output=output,
        has_spare=0 < p < m or np.linalg.matrix_rank(G.T @ G, cheap * np.trace(R) / m) < m,
    )
