"""What every kind of plant offers. Systems work in deviations from the operating point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper

WHOLE_SPACE = 1000
"""Up to this many states, n × n matrices are cheap. Beyond it they are avoided where possible."""

DENSE_LIMIT = 2500
"""Beyond this many states, whatever needs an n × n matrix is refused."""

SINGULAR_E = (
    "E is singular, so the system has algebraic constraints. Eliminate them, so that E "
    "can be inverted."
)

Draw = Callable[[np.random.Generator, int], Array]
"""So many initial states, (count, n)."""


class System(Protocol):
    """Dynamics with an equilibrium at x = 0, u = 0."""

    @property
    def n_states(self) -> int: ...

    @property
    def n_inputs(self) -> int: ...

    @property
    def dt(self) -> float | None:
        """The sampling time of a system that only steps, and None for a continuous one."""

    def rhs(self, x: Array, u: Array) -> Array:
        """The paper's S(x, u) for a batch: dx/dt, or (x⁺ − x)/dt for a system that only steps."""

    def stepper(self, dt: float, push: Array | None = None) -> Stepper:
        """A step of this length with u held, and with a constant `push` (n,) added to dx/dt."""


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


@dataclass(frozen=True)
class Surrogate:
    """What a controller is learned from: a system in the coordinates x = basis · z."""

    system: System
    basis: Array  # (its states, plant states)
    fit: dict[str, float] = field(default_factory=dict)  # DMDc's diagnostics
    dual: Array | None = None  # see `modes`

    @property
    def modes(self) -> Array:
        """The way back, z = modesᵀ · x. It is the basis itself where that is orthonormal."""
        return self.basis if self.dual is None else self.dual


@dataclass(frozen=True)
class Shifted:
    """A system, seen from a point that lies at (x, u) from its own equilibrium."""

    system: System
    x: Array
    u: Array
    n_states: int
    n_inputs: int
    dt: float | None

    def rhs(self, x: Array, u: Array) -> Array:
        return self.system.rhs(x + self.x, u + self.u)

    def stepper(self, dt: float, push: Array | None = None) -> Stepper:
        step = self.system.stepper(dt, push)
        return lambda x, u: step(x + self.x, u + self.u) - self.x


def probe_input_matrix(simulator: Simulator, x: Array, n_inputs: int) -> Array:
    """b(x) from m + 1 simulator calls for each state: (batch, n) to (batch, n, m)."""
    inputs = np.vstack([np.zeros(n_inputs), np.eye(n_inputs)])
    slopes = simulator(np.repeat(x, n_inputs + 1, axis=0), np.tile(inputs, (len(x), 1)))
    slopes = slopes.reshape(len(x), n_inputs + 1, -1)
    return (slopes[:, 1:] - slopes[:, :1]).transpose(0, 2, 1)
