"""The whole feedback law, in NumPy: estimator, optimal control and robust term."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from robustenkf.arrays import Array, Simulator
from robustenkf.control.estimator import Estimator
from robustenkf.control.hamiltonian import minimise_hamiltonian
from robustenkf.control.robust import RobustLaw
from robustenkf.errors import InputError
from robustenkf.plants.base import probe_input_matrix


@dataclass(frozen=True)
class Design:
    """All that training yields. P, gain and B are in the simulator's coordinates x = basis · z."""

    P: Array
    gain: Array  # R⁻¹BᵀP
    B: Array  # for the robust term
    R: Array
    basis: Array
    probes_optimal: bool  # whether b(x) is probed at each step, for the optimal control
    probes_robust: bool  # the same for the robust term
    estimator: Estimator | None


class Controller:
    """u = controller(z), for one state (n,) or a batch (batch, n).

    With point sensors it takes their readings in place of z. A controller with an estimator or
    with integral action has memory: call it once every `dt`, and `reset()` it between runs.

    Attributes:
        K: the optimal control is u = −K z, before the robust term; shape (inputs, states).
        dt: the sampling time that it was designed for.
        sensors: the indices of the states that it reads, or None if it reads them all.
    """

    def __init__(self, design: Design, law: RobustLaw, simulator: Simulator | None) -> None:
        self._design, self._law, self._simulator = design, law, simulator
        self._amplitude, self._readout = law.amplitude(design.B), law.readout(design.B, design.P)
        self._memory: tuple[Array, Array] | None = None
        self.K: Array = design.gain @ design.basis
        self.dt: float = law.dt
        self.sensors: Array | None = design.estimator.positions if design.estimator else None

    def reset(self) -> None:
        """Forget the integral and the estimate."""
        self._memory = None

    def __call__(self, z: ArrayLike) -> Array:
        design, estimator = self._design, self._design.estimator
        batch = self._as_batch(z)
        integral, estimate = self._recall(len(batch))
        if estimator is None:
            u, integral = self._feedback(batch @ design.basis.T, integral)
        else:
            estimate = estimator.correct(estimate, batch)
            u, integral = self._feedback(estimate[:, : estimator.n_states], integral)
            estimate = estimator.predict(estimate, u)
        if estimator is not None or self._law.name == "integral":
            self._memory = integral, estimate
        return u[0] if np.ndim(z) == 1 else u

    def _feedback(self, x: Array, integral: Array) -> tuple[Array, Array]:
        design, law = self._design, self._law
        gradient = x @ design.P
        u, signal = -x @ design.gain.T, gradient @ self._readout.T
        if self._simulator is not None and (design.probes_optimal or design.probes_robust):
            b = probe_input_matrix(self._simulator, x, len(design.R))
            if design.probes_optimal:
                u = minimise_hamiltonian(b, gradient, design.R)
            if design.probes_robust:
                signal = np.einsum("imn,in->im", law.readout(b, design.P), gradient)
        u_d, integral = law.term(self._amplitude, signal, gradient, integral)
        return u + u_d, integral

    def _as_batch(self, z: ArrayLike) -> Array:
        array = np.asarray(z, dtype=float)
        size = self.K.shape[1] if self.sensors is None else len(self.sensors)
        what = "states" if self.sensors is None else "sensor readings"
        if array.ndim not in (1, 2) or array.shape[-1] != size:
            raise InputError(
                f"The controller takes {size} {what}, as shape ({size},) or (batch, {size}), "
                f"but got shape {array.shape}."
            )
        if not np.isfinite(array).all():
            raise InputError(f"The {what} given to the controller hold a NaN or an infinity.")
        return np.atleast_2d(array)

    def _recall(self, batch: int) -> tuple[Array, Array]:
        n, m = self._design.B.shape
        if self._memory is None:
            return np.zeros((batch, m)), np.zeros((batch, n + m))
        if len(self._memory[0]) != batch:
            raise InputError(
                f"The controller remembers a batch of {len(self._memory[0])}, but got {batch}. "
                "Call reset() before a new run."
            )
        return self._memory
