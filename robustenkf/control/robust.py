"""The robust term u_d, which is added to the optimal control to reject a disturbance."""

from dataclasses import dataclass, replace

import numpy as np

from robustenkf.common.arrays import Array

FIXED_BANDWIDTH = 0.1
"""ω · dt on the paper's PDEs: the integral law's double pole moves a tenth in each step."""


@dataclass(frozen=True)
class RobustLaw:
    """One of three laws, each a function of signals that are linear in the gradient P x.

    paper      u_d = −amplitude · B†P x / max(|P x|, r)
    matched    u_d = −clip(λ BᵀP x / r, ±λ)
    integral   u_d = −clip(2ω s + d̂, ±λ),  dd̂/dt = ω² s,  s = (BᵀP B)⁻¹BᵀP x

    Each input is counted in units of its `scale`. With `mixing`, which `control.automatic` finds,
    matrices on BᵀP x take the place of the last two laws' factors.
    """

    name: str
    bound: float  # λ
    dt: float
    scale: Array
    r: float = 1.0
    omega: float = 0.0
    units: str = "input"
    mixing: Array | None = None  # (m, m), and below it for the integral law another
    r_follows_bound: bool = False  # an automatic r of the paper's law fixes λ / r

    def at_bound(self, bound: float) -> "RobustLaw":
        """With λ = 0 nothing else matters, and all such laws are the same one."""
        if not bound:
            return RobustLaw("matched", 0.0, self.dt, np.ones_like(self.scale))
        return replace(self, bound=bound)

    @property
    def width(self) -> float:
        """Of the boundary layer."""
        return self.r * (self.bound or 1.0) if self.r_follows_bound else self.r

    @property
    def integrates(self) -> bool:
        return self.name == "integral"

    def amplitude(self, B: Array) -> float:
        """With units=input, the paper's law gets the largest |B d| that |dᵢ| ≤ λ allows."""
        if self.name != "paper" or self.units == "state":
            return self.bound
        return self.bound * B.shape[1] ** 0.5 * float(np.linalg.norm(B * self.scale, 2))

    def covers(self, B: Array, amplitudes: Array) -> bool:
        """Whether λ bounds a disturbance with these physical amplitudes on the inputs."""
        if self.units == "state":
            return bool(np.linalg.norm(B @ amplitudes) <= self.bound)
        return bool((abs(amplitudes) <= self.bound * self.scale).all())

    def readout(self, b: Array, P: Array) -> Array:
        """The matrix that takes P x to the signals, for input matrices b (…, n, m).

        It has m rows, and for the integral law m more that give the step of d̂.
        """
        across = (b * self.scale).swapaxes(-1, -2)
        if self.name == "paper":  # the least-squares problem of Algorithm 1
            return np.linalg.pinv(b * self.scale, rcond=1e-10)
        if self.mixing is not None:
            return self.mixing @ across
        if self.name == "matched":
            return self.bound / self.r * across
        s = np.linalg.pinv(across @ P @ (b * self.scale), rcond=1e-13) @ across
        return np.concatenate([2 * self.omega * s, self.dt * self.omega**2 * s], axis=-2)

    def term(self, amplitude: float, signal: Array, gradient: Array, estimate: Array) -> Array:
        """u_d, (batch, m), from the first m signals and d̂."""
        if self.name == "paper":
            length = np.linalg.norm(gradient, axis=1, keepdims=True)
            return -self.scale * amplitude * signal / np.maximum(length, self.width)
        return -self.scale * np.clip(signal + estimate, -amplitude, amplitude)

    def slopes(self, B: Array, P: Array) -> Array:
        """The signals' matrix on x, inside the layer where the law is linear."""
        factor = self.amplitude(B) / self.width if self.name == "paper" else float(self.bound > 0)
        return factor * self.readout(B, P) @ P
