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
from robustenkf.systems.sensors import Sensors, usual_deviations
from robustenkf.systems.spec import Spec

_FASTEST = 0.05  # ω · dt, so that the integrals take little of the sampled loop's margins
_NEGLIGIBLE = 1e-4  # an input's share of the effort that an integral asks for
_MIXED = 1e-3  # a share of a reading that is more than its probes' error
_BARELY = 0.02  # of an output's deviation in the data, for such a deviation of all the rest
_ROUNDING = 1e-13  # of an entry of the model
_SLOWEST = 0.01  # of the loop's slowest decay, which must be left without an input


def choose_integrated(
    states: Array, plant: Spec, sensors: Sensors | None
) -> tuple[Sensors, list[str]]:
    """What is integrated to hold these states, and any warnings. It must be among the readings."""
    p, m = len(states), plant.n_inputs
    if len(set(states)) < p:
        raise InputError("`integrate` lists a state twice.")
    if p > m:
        raise InputError(
            f"`integrate` lists {p} states, and {m} inputs can hold no more than {m} against any "
            "disturbance. List fewer."
        )
    if p and sensors and sensors.measurement:
        return _readings_of(states, sensors, plant.sizes)
    if sensors and (unread := set(states) - set(sensors.indices)):
        raise _unread(min(unread), sensors)
    warnings = _unheld_warnings(states, plant) if p and plant.system.hides_state else []
    return Sensors(states), warnings


def _unheld_warnings(outputs: Array, plant: Spec) -> list[str]:
    """A fit is never exactly singular, so `_require_independent` cannot refuse it."""
    assert plant.fitted is not None and plant.fitted.noise is not None
    model, C = plant.fitted.system, plant.fitted.modes.T / plant.sizes[:, None]
    equilibria = scipy.linalg.null_space(
        np.hstack([model.A, model.B * plant.fitted.noise.input_sizes])
    )
    if scipy.linalg.svdvals(C[outputs] @ equilibria[: model.n_states])[-1] > _BARELY:
        return []
    return [
        "At rest the inputs can barely set the outputs in `integrate`: one seems to be tied to the "
        "others, or to be zero at every equilibrium, as a velocity is. Its offset will stay. List "
        "outputs that a constant input can hold."
    ]


def _readings_of(states: Array, sensors: Sensors, sizes: Array) -> tuple[Sensors, list[str]]:
    """For each state, the reading that depends least on the others at their usual `sizes`."""
    z = usual_deviations(sizes)
    whole, chosen, warnings = sensors.linear(z), list[int](), []
    for state in states:
        own = sensors.linear(z * (np.arange(len(sizes)) == state))
        alone, others = (np.linalg.norm(part, axis=0) for part in (own, whole - own))
        shares = alone / np.maximum(alone + others, 1e-300)
        shares[chosen] = 0.0
        chosen.append(best := int(np.argmax(shares)))
        if shares[best] < _MIXED:
            raise _unread(state, sensors)
        if shares[best] < 1 - _MIXED:
            warnings.append(
                f"`integrate` lists state {state}, which `measurement` gives only mixed with "
                f"others. Reading {best} is held in its place. To hold the state itself, add it to "
                "`measurement`."
            )
    return replace(sensors, indices=np.array(chosen)), warnings


def _unread(state: int, sensors: Sensors) -> InputError:
    return InputError(
        f"`integrate` lists state {state}, which no sensor reads, and the offset of an estimate "
        f"cannot be removed. Add it to `{sensors.argument}`."
    )


def with_integrators(
    regulator: Regulator,
    model: LinearSystem,
    integrated: Sensors,
    modes: Array,
    sizes: Array,
    dt: float,
) -> Regulator:
    """`model` is the one that the gain is for, in the coordinates x of z = modesᵀ · x.

    `sizes` are the typical sizes of z.
    """
    C, K = integrated.matrix(modes), regulator.gain
    p = len(C)
    if not model.poles(K).real.max() < 0:
        raise InputError(
            "`integrate` needs an optimal control under which every mode decays, and this one "
            "leaves a mode that does not. Let `q` weigh every state."
        )
    closed = model.A - model.B @ K
    ahead = -np.linalg.solve(closed.T, C.T).T  # η = ξ + ahead · x
    G, spread = ahead @ model.B, np.linalg.inv(regulator.R)
    _require_independent(closed, model.B, C / integrated.usual(sizes)[:, None])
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
        integrated=integrated.indices,
        integrands=C,
    )


def _ahead(regulator: Regulator) -> Array:
    """The matrix in η = ξ + ahead · x, read back from the value function."""
    n, P = regulator.rank, regulator.P
    return np.linalg.solve(P[n:, n:], P[n:, :n])


def without_integrators(regulator: Regulator) -> Regulator:
    """The one that `with_integrators` was given, which is this one at η = 0."""
    n, P, gain = regulator.rank, regulator.P, regulator.gain
    if n == len(P):
        return regulator
    ahead = _ahead(regulator)
    return replace(
        regulator,
        P=P[:n, :n] - P[:n, n:] @ ahead,
        gain=gain[:, :n] - gain[:, n:] @ ahead,
        B=regulator.B[:n],
        integrated=regulator.integrated[:0],
        integrands=regulator.integrands[:0],
    )


def integral_rate(regulator: Regulator) -> float:
    """ω, or 0 with no integrators."""
    if (n := regulator.rank) == len(regulator.P):
        return 0.0
    G = _ahead(regulator) @ regulator.B[:n]
    return float(np.diag(G @ regulator.gain[:, n:]).mean())


def input_reliance(regulator: Regulator) -> Array:
    """How much each integral needs each input, (inputs, integrals).

    An integral can do without any inputs whose entries sum to 1 or less: each is one that the
    loop stays stable without, and enough others are left.
    """
    m, p = regulator.n_inputs, len(regulator.integrated)
    if m == p:
        return np.full((m, p), 2.0)
    whole = regulator.with_integrals
    slowest = whole.poles(regulator.gain).real.max()
    without = (regulator.gain * (np.arange(m) != i)[:, None] for i in range(m))
    is_spare = np.array([whole.poles(K).real.max() < _SLOWEST * slowest < 0 for K in without])
    shares = np.diag(regulator.R)[:, None] * regulator.gain[:, regulator.rank :] ** 2
    answers = shares > _NEGLIGIBLE * shares.max(axis=0)
    most = np.minimum(m - p, answers.sum(axis=0) - 1)
    return answers * np.where(is_spare[:, None], 1 / (most + 0.5), 2.0)


def _require_independent(closed: Array, B: Array, C: Array) -> None:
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
            "At rest the inputs cannot set each of the states in `integrate` freely: one is tied "
            "to the others, or is zero at every equilibrium, as a velocity is. List states that a "
            "constant input can hold."
        )
