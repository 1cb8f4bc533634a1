"""The point at which a plant is held, and the limits of its inputs."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array


@dataclass(frozen=True)
class OperatingPoint:
    """Physical values. A limit that is absent is infinite."""

    x_eq: Array
    u_eq: Array
    u_min: Array
    u_max: Array

    @staticmethod
    def origin(n: int, m: int) -> "OperatingPoint":
        return OperatingPoint(np.zeros(n), np.zeros(m), np.full(m, -np.inf), np.full(m, np.inf))

    @property
    def input_bounds(self) -> tuple[Array, Array]:
        """The limits, as deviations from u_eq."""
        return self.u_min - self.u_eq, self.u_max - self.u_eq

    @property
    def is_limited(self) -> bool:
        return bool(np.isfinite([self.u_min, self.u_max]).any())

    @property
    def input_sizes(self) -> Array:
        """A deviation of each input that the plant can be expected to take."""
        usual = np.where(self.u_eq == 0, 1.0, 0.1 * abs(self.u_eq))
        span = self.u_max - self.u_min
        return np.where(np.isfinite(span), span / 8, usual)

    def limit_sides(self, u: Array) -> Array:
        """The only side from which an input at its limit can be probed, and 0 for any other."""
        margin = 1e-6 * self.input_sizes
        return 1.0 * (u <= self.u_min + margin) - (u >= self.u_max - margin)

    def input_probes(self) -> tuple[Array, Array, Array]:
        """For each input: its usual probe, the widest that its bounds allow, and its side."""
        (below, above), sides = self.input_bounds, self.limit_sides(self.u_eq)
        widest = np.where(sides == 0, np.minimum(-below, above), above - below)
        return np.minimum(4 * self.input_sizes, widest), widest, sides
