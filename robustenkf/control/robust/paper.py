"""The paper's Algorithm 1: u_d = −amplitude · B†P x / max(|P x|, r)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust.base import Directions, RobustLaw


@dataclass(frozen=True)
class PaperLaw(RobustLaw):
    layer_follows_bound: bool = False  # an automatic layer fixes λ / r, and so the linear gain

    name = "paper"
    file_format = 1
    normalises = True

    def readout(self, b: Array, P: Array, dt: float) -> Array:
        """B† solves the algorithm's least-squares problem."""
        return np.linalg.pinv(b, rcond=1e-10)

    def check(self) -> None:
        """It has a meaning for both `units`."""

    def amplitude(self, B: Array) -> float:
        """With units="input", the largest |B d| that |dᵢ| ≤ λ allows."""
        if self.units == "state":
            return self.bound
        return self.bound * B.shape[1] ** 0.5 * float(np.linalg.norm(B * self.scale, 2))

    def slope(self, B: Array) -> float:
        return self.amplitude(B) / self.width

    def covers(self, B: Array, amplitudes: Array) -> bool:
        if self.units == "state":
            return bool(np.linalg.norm(B @ amplitudes) <= self.bound)
        return super().covers(B, amplitudes)

    def tune(self, regulator: Regulator, directions: Directions, rates: list[Array]) -> Self:
        """It has one r for all directions, so the fastest one sets it."""
        unit, B, P = replace(self, bound=1.0, layer=1.0), regulator.B, regulator.P
        gain = unit.slope(B) * unit.matrix(B, P, 0.0) @ P
        fastest = abs(np.linalg.eigvals(gain @ directions.B * self.scale)).max()
        layer = float(fastest / (rates[0].max() or 1.0)) or 1.0
        return replace(self, layer=layer, layer_follows_bound=True)

    @property
    def width(self) -> float:
        return super().width * ((self.bound or 1.0) if self.layer_follows_bound else 1.0)
