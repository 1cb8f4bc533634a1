"""What a robust law provides. Each is a saturation of signals that are linear in P x."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block, Obstacle, Stored
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError

FIXED_BANDWIDTH = 0.1
"""ω · dt on the paper's PDEs: the integral law's double pole moves a tenth in each step."""

Saturation = Callable[[Array, float], Array]
"""From signals (batch, m) and an amplitude to values within ±amplitude. Its slope at 0 is 1."""


class Directions(NamedTuple):
    """The directions of the inputs that `control.robust_tuning` gives a gain each."""

    vectors: Array  # as columns
    effects: Array  # by how much a sample of unit input along each moves its part of BᵀP x
    B: Array  # what a sample of each input adds to x


@dataclass(frozen=True)
class RobustLaw(Block, ABC):
    """The fields are keywords of `learn`. Each input is counted in units of its `scale`."""

    bound: float  # λ
    scale: Array
    layer: float | None = None  # the paper's r. None is automatic
    bandwidth: float | Literal["fixed"] | None = None
    units: str = "input"
    mixing: Array | None = None  # a tuned law's matrix on BᵀP x, in place of its own `readout`

    name: ClassVar[str]

    setting: ClassVar[str] = "layer"
    """The field that sets its gain. If that is None, `control.robust_tuning` chooses the gain."""

    integrates: ClassVar[bool] = False
    """Whether it keeps an estimate d̂ of the disturbance, which is added to the signals."""

    normalises: ClassVar[bool] = False
    """Whether the signals are divided by max(|P x|, width), and not clipped."""

    saturation: ClassVar[Saturation | None] = None
    """A function to use in place of clipping. The law then runs in NumPy only."""

    @abstractmethod
    def readout(self, b: Array, P: Array, dt: float) -> Array:
        """The matrix from P x to the signals, for input matrices b (…, n, m) in units of `scale`.

        It has m rows. A law that integrates has m more, which give the step of d̂.
        """

    def check(self) -> None:
        """Refuse settings that it has no meaning for."""
        if self.units == "state":
            raise InputError(
                f'`robust="{self.name}"` bounds each input by `bound`, so `units="state"` has no '
                'meaning for it. Use `units="input"`, or `robust="paper"`.'
            )

    def amplitude(self, B: Array) -> float:
        """At which it saturates."""
        return self.bound

    def slope(self, B: Array) -> float:
        """Of the saturation at zero."""
        return float(self.bound > 0)

    def covers(self, B: Array, amplitudes: Array) -> bool:
        """Whether λ bounds a disturbance with these physical amplitudes on the inputs."""
        return bool((abs(amplitudes) <= self.bound * self.scale).all())

    def tune(self, regulator: Regulator, directions: Directions, rates: list[Array]) -> Self:
        """The law whose signals take these shares off each direction in a sample."""
        across, effects = directions.vectors / self.scale[:, None], directions.effects
        blocks = [across * (rate / np.maximum(effects, 1e-300)) @ across.T for rate in rates]
        return replace(self, mixing=np.vstack(blocks))

    def matrix(self, b: Array, P: Array, dt: float) -> Array:
        """`readout`, or what tuning has put in its place, for b in physical units."""
        if self.mixing is None:
            return self.readout(b * self.scale, P, dt)
        return self.mixing @ (b * self.scale).swapaxes(-1, -2)

    @property
    def is_automatic(self) -> bool:
        return getattr(self, self.setting) is None

    @property
    def width(self) -> float:
        """Of the boundary layer."""
        return self.layer or 1.0

    def omega(self, dt: float) -> float:
        return FIXED_BANDWIDTH / dt if self.bandwidth == "fixed" else self.bandwidth or 0.0

    @property
    def has_memory(self) -> bool:
        return self.integrates

    @property
    def obstacle(self) -> Obstacle | None:
        if type(self).saturation is None or not self.bound:
            return None
        remedy = 'Learn it with `robust="matched"`.'
        return Obstacle(f"the robust law {self.name}, whose saturation only Python runs", remedy)

    def arrays(self, dt: float) -> Stored:
        """Every law stores every setting, since the released readers look for them."""
        return {
            "law": self.name,
            "lambda": float(self.bound),
            "r": float(self.width),
            "omega": float(self.omega(dt)),
            "mixing": self.mixing,
            "scale": self.scale,
            "units": self.units,
        }

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if stored["law"] != cls.name:
            return None
        return cls(
            bound=float(stored["lambda"]),
            scale=stored["scale"],
            layer=float(stored["r"]),
            bandwidth=float(stored["omega"]),
            units=str(stored["units"]),
            mixing=stored.get("mixing"),
        )
