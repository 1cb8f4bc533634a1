"""Integral action on chosen states, added to a learned law without learning it again.

Let ξ integrate the errors C x, and A_K = A − B K. Then η = ξ − C A_K⁻¹x obeys dη/dt = G v, where
v = u + K x and G = −C A_K⁻¹B is the loop's steady gain. Feeding back v = −ω G†η keeps the learned
poles and adds the new ones at −ω. This is forwarding (Mazenc and Praly), and the result is again
an optimal control: that of the old cost plus vᵀR v, with the value function xᵀP x + ηᵀΓη.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError
from robustenkf.synthesis.analysis import cost_to_go
from robustenkf.systems.linear import LinearSystem

_FASTEST = 0.05  # ω · dt, so that the integrals take little of the sampled loop's margins
_NEGLIGIBLE = 1e-4  # an input's share of the effort that an integral asks for
_ROUNDING = 1e-13  # of an entry of the model
_SLOWEST = 0.01  # of the loop's slowest decay, which must be left without an input


def with_integrators(
    regulator: Regulator,
    model: LinearSystem,
    states: Array,
    sensors: Array | None,
    C: Array,
    sizes: Array,
    dt: float,
) -> Regulator:
    """`model` is the one that the gain is for, C reads `states` from it, and `sizes` are theirs."""
    p, m, K = len(states), regulator.n_inputs, regulator.gain
    if len(set(states)) < p:
        raise InputError("`integrate` lists a state twice.")
    if p > m:
        raise InputError(
            f"`integrate` lists {p} states, and {m} inputs can hold no more than {m} against any "
            "disturbance. List fewer."
        )
    if sensors is not None and (unread := set(states) - set(sensors)):
        raise InputError(
            f"`integrate` lists state {min(unread)}, which no sensor reads, and the offset of an "
            "estimate cannot be removed. Add it to `sensors`."
        )
    if not model.poles(K).real.max() < 0:
        raise InputError(
            "`integrate` needs an optimal control under which every mode decays, and this one "
            "leaves a mode that does not. Let `q` weigh every state."
        )
    closed = model.A - model.B @ K
    ahead = -np.linalg.solve(closed.T, C.T).T  # η = ξ + ahead · x
    G, spread = ahead @ model.B, np.linalg.inv(regulator.R)
    _require_independent(closed, model.B, C / sizes[:, None], states)
    stiffness = np.linalg.inv(G @ spread @ G.T)
    inverse = spread @ G.T @ stiffness  # the cheapest inputs that hold given offsets

    # Each integral is as fast as the loop returns from an offset in its state: 1/ω = ∫ error² dt.
    offsets = -np.linalg.solve(closed, model.B @ inverse)
    lags = [x @ cost_to_go(model, K, np.outer(c, c)) @ x for x, c in zip(offsets.T, C, strict=True)]
    omega = min(1 / max(lags), _FASTEST / dt)
    to_eta = np.hstack([ahead, np.eye(p)])
    return replace(
        regulator,
        P=scipy.linalg.block_diag(regulator.P, np.zeros((p, p)))
        + omega * to_eta.T @ stiffness @ to_eta,
        gain=np.pad(K, ((0, 0), (0, p))) + omega * inverse @ to_eta,
        B=np.pad(regulator.B, ((0, p), (0, 0))),
        integrated=states,
    )


def input_reliance(regulator: Regulator) -> Array:
    """How much each integral needs each input, (inputs, integrals).

    An integral can do without any inputs whose entries sum to 1 or less: each is one that the
    loop stays stable without, and enough others are left.
    """
    model, C = regulator.sampled_model, regulator.lift.T[regulator.integrated]
    m, p = regulator.n_inputs, len(C)
    if m == p:
        return np.full((m, p), 2.0)
    A = np.block([[model.A, np.zeros((regulator.rank, p))], [C, np.zeros((p, p))]])
    whole = LinearSystem(A, np.pad(model.B, ((0, p), (0, 0))), model.dt)
    slowest = whole.poles(regulator.gain).real.max()
    without = (regulator.gain * (np.arange(m) != i)[:, None] for i in range(m))
    is_spare = np.array([whole.poles(K).real.max() < _SLOWEST * slowest < 0 for K in without])
    shares = np.diag(regulator.R)[:, None] * regulator.gain[:, regulator.rank :] ** 2
    answers = shares > _NEGLIGIBLE * shares.max(axis=0)
    most = np.minimum(m - p, answers.sum(axis=0) - 1)
    return answers * np.where(is_spare[:, None], 1 / (most + 0.5), 2.0)


def _require_independent(closed: Array, B: Array, C: Array, states: Array) -> None:
    """The loop's steady gain must have full rank, whatever the units of the states and inputs."""
    inverse = np.linalg.inv(closed)
    X = inverse @ B
    # An entry within its own bound of rounding error (Arioli, Demmel and Duff) is zero.
    rounding = abs(inverse) @ (abs(closed @ X - B) + _ROUNDING * (abs(closed) @ abs(X) + abs(B)))
    G = np.where(abs(C @ X) > 10 * abs(C) @ rounding, C @ X, 0.0)
    G = G / np.maximum(np.linalg.norm(G, axis=0), 1e-300)
    G = G / np.maximum(np.linalg.norm(G, axis=1, keepdims=True), 1e-300)
    if scipy.linalg.svdvals(G)[-1] < 1e-6:
        raise InputError(
            f"`integrate` lists the states {states.tolist()}, but at rest the inputs cannot set "
            "each of them freely: one is tied to the others, or is zero at every equilibrium, as "
            "a velocity is. List states that a constant input can hold."
        )
