"""The law near its operating point, where it is linear, and the sampled loop that it closes."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.design import Design
from robustenkf.control.robust import RobustLaw
from robustenkf.systems.linear import LinearStepper


class StateSpace(NamedTuple):
    """s⁺ = A s + B y, with the output C s + D y."""

    A: Array
    B: Array
    C: Array
    D: Array


def linear_law(design: Design, law: RobustLaw) -> StateSpace:
    """From y to u, with the state (estimate, integrals, d̂).

    y is the sensors' readings, or with none the design's x and then the integrated states.
    """
    estimator, n, m, p = design.estimator, design.rank, len(design.R), len(design.integrated)
    sizes = [
        n + m if estimator else 0,
        p,
        m * law.integrates,
        len(estimator.C) if estimator else n + p,
    ]
    # Each quantity is written as the matrix that gives it from (estimate, integrals, d̂, y).
    estimate, integrals, disturbance, y = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    x, errors = y[:n], y[n:]
    if estimator:
        estimate = estimator.correct(estimate.T, y.T).T
        x, errors = estimate[:n], y[design.integrated_readings]
    whole = np.vstack([x, integrals])
    signals = law.slopes(design.B, design.P) @ whole
    term = signals[:m] + disturbance if law.integrates else signals
    u = -design.gain @ whole - law.scale[:, None] * term
    if estimator:
        assert design.model is not None
        estimate = np.vstack([design.model.held(law.dt)(x.T, (u + estimate[n:]).T).T, estimate[n:]])
    following = np.vstack([estimate, integrals + law.dt * errors, disturbance + signals[m:]])
    states = len(following)
    return StateSpace(following[:, :states], following[:, states:], u[:, :states], u[:, states:])


def reading_matrix(design: Design, modes: Array | None = None) -> Array:
    """From a plant's state to y. With `modes`, from the x of z = modesᵀ · x."""
    read = design.integrated if design.sensors is None else design.sensors
    if modes is None:
        picked, projected = 1.0 * (read[:, None] == np.arange(design.basis.shape[1])), design.basis
    else:
        picked, projected = modes.T[read], design.basis @ modes.T
    return picked if design.estimator else np.vstack([projected, picked])


def law_on_readings(design: Design, law: RobustLaw) -> StateSpace:
    """`linear_law`, from what the controller is given: the plant's states, or the readings."""
    A, B, C, D = linear_law(design, law)
    if design.estimator:
        return StateSpace(A, B, C, D)
    reads = reading_matrix(design)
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


def close_loop(plant: LinearStepper, reads: Array, design: Design, law: RobustLaw) -> Loop:
    A, B, C, D = linear_law(design, law)
    return Loop(
        A=np.block([[plant.A + plant.B @ D @ reads, plant.B @ C], [B @ reads, A]]),
        B=np.pad(plant.B, ((0, len(A)), (0, 0))),
        C=np.hstack([D @ reads, C]),
        noise_B=np.vstack([plant.B @ D, B]),
        noise_D=D,
        dt=law.dt,
    )
