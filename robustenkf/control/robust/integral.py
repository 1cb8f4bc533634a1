"""u_d = −clip(2ω s + d̂, ±λ), with dd̂/dt = ω² s and s = (BᵀP B)⁻¹BᵀP x. It leaves no offset."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.robust.base import RobustLaw


class IntegralLaw(RobustLaw):
    name = "integral"
    file_format = 1
    setting = "bandwidth"
    integrates = True

    def readout(self, b: Array, P: Array, dt: float) -> Array:
        across, omega = b.swapaxes(-1, -2), self.omega(dt)
        s = np.linalg.pinv(across @ P @ b, rcond=1e-13) @ across
        return np.concatenate([2 * omega * s, dt * omega**2 * s], axis=-2)
