"""The law near its operating point, where it is linear, and the sampled loop that it closes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law, Memory
from robustenkf.control.nominal import LinearGain
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.point import OperatingPoint


class StateSpace(NamedTuple):
    """s⁺ = A s + B y, with the output C s + D y."""

    A: Array
    B: Array
    C: Array
    D: Array


def linear_law(law: Law) -> StateSpace:
    """From y to u, with the state (estimate, integrals, d̂).

    y is the sensors' readings, or with none the regulator's x and then the integrated states. The
    matrices are the law's own answers to unit vectors, with its limits and saturations taken out.
    """
    regulator = law.regulator
    if law.sensors is None:  # a large plant has too many states to try each
        n_readings = regulator.rank + len(regulator.integrated)
        basis, integrated = (
            np.eye(regulator.rank, n_readings),
            np.arange(regulator.rank, n_readings),
        )
        regulator = replace(regulator, basis=basis, integrated=integrated)
    else:
        n_readings = len(law.sensors)
    linear = Law(
        law.dt,
        OperatingPoint.origin(regulator.basis.shape[1], regulator.n_inputs),
        regulator,
        law.estimator.linearised(regulator, law.dt),
        LinearGain(),
        law.robust,
        saturates=False,
    )
    empty = linear.start(0)
    ends = np.cumsum([part.shape[1] for part in (empty.estimate, empty.integrals, empty.d_hat)])
    estimate, integrals, d_hat, y = np.hsplit(np.eye(ends[-1] + n_readings), ends)
    u = linear(y, memory := Memory(estimate, integrals, d_hat, None))
    following = np.hstack([memory.estimate, memory.integrals, memory.d_hat])
    return StateSpace(*np.hsplit(following.T, ends[-1:]), *np.hsplit(u.T, ends[-1:]))


def reading_matrix(law: Law, modes: Array | None = None) -> Array:
    """From a plant's state to y. With `modes`, from the x of z = modesᵀ · x."""
    basis = law.regulator.basis
    read = law.regulator.integrated if law.sensors is None else law.sensors
    if modes is None:
        picked, projected = 1.0 * (read[:, None] == np.arange(basis.shape[1])), basis
    else:
        picked, projected = modes.T[read], basis @ modes.T
    return np.vstack([projected, picked]) if law.sensors is None else picked


def law_on_readings(law: Law) -> StateSpace:
    """`linear_law`, from what the controller is given: the plant's states, or the readings."""
    A, B, C, D = linear_law(law)
    if law.sensors is not None:
        return StateSpace(A, B, C, D)
    reads = reading_matrix(law)
    return StateSpace(A, B @ reads, C, D @ reads)


class Loop(NamedTuple):
    """A plant under the law: s⁺ = A s + B v + noise_B w, and u = C s + noise_D w.

    v is added to the plant's input, and w to y.
    """

    A: Array
    B: Array
    C: Array
    noise_B: Array
    noise_D: Array
    dt: float


def close_loop(plant: LinearStepper, reads: Array, law: Law) -> Loop:
    """`reads` is the law's `reading_matrix` for this plant."""
    A, B, C, D = linear_law(law)
    return Loop(
        A=np.block([[plant.A + plant.B @ D @ reads, plant.B @ C], [B @ reads, A]]),
        B=np.pad(plant.B, ((0, len(A)), (0, 0))),
        C=np.hstack([D @ reads, C]),
        noise_B=np.vstack([plant.B @ D, B]),
        noise_D=D,
        dt=law.dt,
    )
