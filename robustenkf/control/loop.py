"""The law near its operating point, where it is linear, and the sampled loop that it closes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law, Memory
from robustenkf.control.nominal import LinearGain
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.point import OperatingPoint

_ANSWERS = 100  # samples, after which the answer to an impulse changes only slowly


class StateSpace(NamedTuple):
    """s⁺ = A s + B y, with the output C s + D y."""

    A: Array
    B: Array
    C: Array
    D: Array


def linear_law(law: Law) -> StateSpace:
    """From y to u, with the state (estimate, integrals, d̂, pending inputs).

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
        law.delay,
        saturates=False,
    )
    ends = np.cumsum([part.shape[1] for part in linear.start(0).arrays()])
    estimate, integrals, d_hat, pending, y = np.hsplit(np.eye(ends[-1] + n_readings), ends)
    u = linear(y, memory := Memory(estimate, integrals, d_hat, pending, None))
    following = np.hstack(memory.arrays())
    return StateSpace(*np.hsplit(following.T, ends[-1:]), *np.hsplit(u.T, ends[-1:]))


def law_on_readings(law: Law) -> StateSpace:
    """`linear_law`, from what the controller is given: the plant's states, or the readings."""
    A, B, C, D = linear_law(law)
    if law.sensors is not None:
        return StateSpace(A, B, C, D)
    basis, integrated = law.regulator.basis, law.regulator.integrated
    reads = np.vstack([basis, integrated[:, None] == np.arange(basis.shape[1])])
    return StateSpace(A, B @ reads, C, D @ reads)


def as_it_arrives(law: StateSpace, delay: int) -> StateSpace:
    """The law with the input that reaches the plant as its output: the oldest pending one."""
    m, n = law.C.shape
    return law._replace(C=np.eye(m, n, n - delay * m), D=0 * law.D) if delay else law


class Loop(NamedTuple):
    """A plant under the law: s⁺ = A s + B v + noise_B w, and u = C s + noise_D w.

    u is the input as it reaches the plant, `delay` samples late. v is added to it, and w to y.
    """

    A: Array
    B: Array
    C: Array
    noise_B: Array
    noise_D: Array
    dt: float
    delay: int

    def jitter(self, noise: Array | float = 1.0) -> Array:
        """How far such noise on the readings moves each input from one sample to the next."""
        answers, state = [0 * self.noise_D, self.noise_D * noise], self.noise_B * noise
        with np.errstate(all="ignore"):
            for _ in range(_ANSWERS + self.delay):
                answers.append(self.C @ state)
                state = self.A @ state
            return np.sqrt(np.sum(np.diff(answers, axis=0) ** 2, axis=(0, 2)))


def close_loop(plant: LinearStepper, reads: Array, law: Law) -> Loop:
    """`reads` takes the plant's state to the y of `linear_law`."""
    A, B, C, D = as_it_arrives(linear_law(law), law.delay)
    return Loop(
        A=np.block([[plant.A + plant.B @ D @ reads, plant.B @ C], [B @ reads, A]]),
        B=np.pad(plant.B, ((0, len(A)), (0, 0))),
        C=np.hstack([D @ reads, C]),
        noise_B=np.vstack([plant.B @ D, B]),
        noise_D=D,
        dt=law.dt,
        delay=law.delay,
    )
