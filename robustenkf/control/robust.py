"""The robust term u_d, which is added to the optimal control to reject a disturbance."""

from dataclasses import dataclass

import numpy as np

from robustenkf.arrays import Array


@dataclass(frozen=True)
class RobustLaw:
    """One of three laws, each a function of a signal that is linear in the gradient P x.

    paper      signal = B†P x             u_d = −amplitude · signal / max(|P x|, r)
    matched    signal = BᵀP x             u_d = −λ sat(signal / r)
    integral   signal = (BᵀP B)⁻¹BᵀP x    u_d = −clip(2ω signal + d̂, ±λ),  dd̂/dt = ω² signal
    """

    name: str
    bound: float  # λ
    r: float
    units: str
    dt: float

    @property
    def omega(self) -> float:
        """As fast as sampling allows: the loop's double pole moves a tenth in each step."""
        return 0.1 / self.dt

    def amplitude(self, B: Array) -> float:
        """With units=input, the paper's law gets the largest |B d| that |dᵢ| ≤ λ allows."""
        if self.name != "paper" or self.units == "state":
            return self.bound
        return self.bound * B.shape[1] ** 0.5 * float(np.linalg.norm(B, 2))

    def covers(self, B: Array, amplitudes: Array) -> bool:
        """Whether λ bounds a disturbance with these amplitudes on the inputs."""
        size = np.linalg.norm(B @ amplitudes) if self.units == "state" else abs(amplitudes).max()
        return bool(size <= self.bound)

    def readout(self, b: Array, P: Array) -> Array:
        """The matrix (…, m, n) that takes P x to the signal, for input matrices b (…, n, m)."""
        if self.name == "paper":  # the least-squares problem of Algorithm 1
            return np.linalg.pinv(b, rcond=1e-10)
        if self.name == "matched":
            return b.swapaxes(-1, -2)
        return np.linalg.pinv(b.swapaxes(-1, -2) @ P @ b, rcond=1e-13) @ b.swapaxes(-1, -2)

    def term(
        self, amplitude: float, signal: Array, gradient: Array, estimate: Array
    ) -> tuple[Array, Array]:
        """u_d and the next d̂, both (batch, m). Clipping d̂ keeps it from winding up."""
        if self.name == "paper":
            length = np.linalg.norm(gradient, axis=1, keepdims=True)
            return -amplitude * signal / np.maximum(length, self.r), estimate
        if self.name == "matched":
            return -amplitude * np.clip(signal / self.r, -1, 1), estimate
        u_d = -np.clip(2 * self.omega * signal + estimate, -amplitude, amplitude)
        return u_d, np.clip(estimate + self.dt * self.omega**2 * signal, -amplitude, amplitude)
