"""Linear-quadratic preview control (Tomizuka), which steers the model along a reference r.

The cost is Σ |C x − r|²_q + |u − u_s(r)|²_R / κ, where u_s(r) is the constant input that comes
closest to r. The optimal input is u = −K x + Σⱼ Fⱼ r(k + j). It inverts the model where that is
cheap, and needs no more of its zeros than of its poles.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import Weights, square_root, weigh
from robustenkf.synthesis.riccati import input_weight, solve_riccati
from robustenkf.systems.linear import LinearSystem

_CHEAPER = 100.0  # κ. The model has no noise to amplify, but a step should take a moderate input
_CHEAPEST = 1e8  # to which κ may be raised, short of spoiling the Riccati equation's accuracy
_FORGOTTEN = 1e-4  # what is left of the loop's answer to an impulse at the end of the preview
_LONGEST, _MOST_GAINS = 20_000, 2_000_000  # samples and numbers, so that a sample stays quick
_NO_GAIN = 1e-7  # a steady gain, relative to what the weights would pay for, that is rounding


class Preview(NamedTuple):
    """Its matrices act on columns."""

    K: Array
    reduce: Array  # from r to the few numbers that matter of it
    gains: Array  # all Fⱼ side by side, on those numbers. The last is for all later samples too
    closest: Array  # from r to the equilibrium that comes closest, in coordinates with no units
    steady_x: Array  # from those
    steady_u: Array
    drifts: bool  # whether a state that costs nothing may move on there, as an angle with a speed

    @property
    def length(self) -> int:
        return self.gains.shape[1] // len(self.reduce)


def design_preview(regulator: Regulator, cheaper: float = _CHEAPER) -> Preview:
    """Weights under which a steady input costs more than it gains would leave the path as slow and
    as little damped as the plant. κ is then raised, as if the two were equal."""
    model, C, R = regulator.sampled_model, regulator.followed, regulator.R / cheaper
    dt = model.dt
    assert dt is not None
    Cq = weigh(C.T, regulator.q)
    weights = Weights(Cq @ C, R, 0 * model.A)
    # A mode that neither decays nor answers to the inputs leaves only a finite horizon's solution.
    found = solve_riccati(model, weights, None) or solve_riccati(model, weights, _LONGEST * dt)
    if found is None:
        raise NumericalError(
            "No path along a `reference` can be found, since the controller's model has an "
            "unstable mode that the inputs cannot move. Add an input that acts on it."
        )
    P, K, H = found.P, found.K, input_weight(model, R, found.P)
    free = _free_states(model.A, weights.Q)
    closed = LinearSystem(model.A - model.B @ K, model.B, dt)
    closest, steady_x, V, share = _closest_equilibrium(regulator, closed, H, free)
    raised = _CHEAPER**2 * (1 - share) / share if share > _NO_GAIN**2 else 0.0
    if cheaper == _CHEAPER < raised:
        return design_preview(regulator, min(raised, _CHEAPEST))
    steady_u, steady_v = V - K @ steady_x, V @ closest

    drive = Cq - K.T @ R @ steady_u @ closest  # of the costate, which runs backward in time
    reduce = np.linalg.qr(np.vstack([drive, closest]).T)[0].T
    most = min(_LONGEST, max(2, _MOST_GAINS // (len(R) * len(reduce))))
    gains = [R @ steady_u @ closest @ reduce.T]
    gains += _costate_gains(closed, P, drive @ reduce.T, most)
    stacked = np.linalg.solve(H, np.array(gains))
    stacked[-1] += steady_v @ reduce.T - stacked.sum(axis=0)
    return Preview(
        K, reduce, np.hstack(list(stacked)), closest, steady_x, steady_u, bool(free.size)
    )


def _costate_gains(closed: LinearSystem, P: Array, drive: Array, most: int) -> list[Array]:
    """Bᵀ(A_Kᵀ)ʲ · drive, until each input's impulse has no cost left to cause."""
    assert closed.dt is not None
    step = closed.held(closed.dt)
    answer, gains = step.B, list[Array]()
    faded = _FORGOTTEN**2 * np.sum(answer * (P @ answer), axis=0)
    while not gains or (len(gains) < most and (np.sum(answer * (P @ answer), 0) > faded).any()):
        gains.append(answer.T @ drive)
        answer = step.A @ answer
    return gains


def _free_states(A: Array, Q: Array) -> Array:
    """Directions, as columns, on which neither the dynamics nor the cost depend."""
    both = np.vstack([A / (abs(A).max() or 1.0), Q / (abs(Q).max() or 1.0)])
    units = np.maximum(np.linalg.norm(both, axis=0), 1e-6)
    free = scipy.linalg.svd(both / units, full_matrices=False)
    return np.linalg.qr(free[2][free[1] < 1e-10].T / units[:, None])[0]


def _closest_equilibrium(
    regulator: Regulator, closed: LinearSystem, H: Array, free: Array
) -> tuple[Array, Array, Array, float]:
    """The matrices from r to its coordinates, and from those to x and to v = u + K x. Last comes
    the largest share that the outputs have in the cost of any equilibrium.

    Inputs that are left over serve the states that q does not weigh, if r gives those, and are
    otherwise the cheapest.
    """
    q, C = regulator.q, regulator.followed
    root = square_root(q) if q.ndim == 2 else np.sqrt(q)
    # At rest vᵀH v is the cost of x and u, so in these units no steady gain is above 1.
    V = np.linalg.inv(np.linalg.cholesky(H)).T
    settling = closed.A - abs(closed.A).max() * free @ free.T
    X = -np.linalg.lstsq(settling, closed.B @ V, rcond=None)[0]
    X -= free @ (free.T @ X)
    reach = weigh((C @ X).T, root.T).T
    inverse = scipy.linalg.pinv(reach, atol=_NO_GAIN, rtol=0)
    chosen = weigh(inverse, root)
    if regulator.output is None and not regulator.is_hidden:
        spare = X @ (np.eye(len(H)) - inverse @ reach)
        inverse = scipy.linalg.pinv(spare, atol=_NO_GAIN * abs(X).max(), rtol=0)
        chosen += inverse @ regulator.basis - inverse @ X @ chosen
    return chosen, X, V, float(np.linalg.norm(reach, 2)) ** 2
