"""The simulator protocol, and the plant on which a controller is tried."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from robustenkf.arrays import Array, Simulator, Stepper


class System(Protocol):
    """A control-affine system with an equilibrium at the origin."""

    @property
    def B(self) -> Array:
        """The input matrix at the origin, (n, m)."""

    def rhs(self, x: Array, u: Array) -> Array:
        """S(x, u), for a batch."""

    def stepper(self, dt: float) -> Stepper: ...


@dataclass(frozen=True)
class Surrogate:
    """What a controller is learned from: a system in the coordinates x = basis · z."""

    system: System
    basis: Array  # (its states, plant states), with orthonormal rows
    fit: dict[str, float] = field(default_factory=dict)  # DMDc's diagnostics


class Trajectory(NamedTuple):
    """inputs[k] is held from states[k] to states[k + 1]; a last, unused row is allowed."""

    states: Array
    inputs: Array


@dataclass(frozen=True)
class Plant:
    """What a controller is tried on."""

    system: System
    initial_states: Callable[[np.random.Generator, int], Array]
    length: float | None = None  # of a PDE's domain
    state_names: tuple[str, ...] = ()
    constant_b: bool = True
    fitted: Surrogate | None = None  # the model behind a plant that is known from data alone
    notes: tuple[str, ...] = ()  # what its user should be told

    @property
    def n_states(self) -> int:
        return self.system.B.shape[0]

    @property
    def n_inputs(self) -> int:
        return self.system.B.shape[1]

    @property
    def norm_scale(self) -> float:
        """Turns the Euclidean norm into the L² norm for a PDE; 1 for any other system."""
        return 1.0 if self.length is None else (self.length / self.n_states) ** 0.5


def normal_states(n_states: int, spread: float) -> Callable[[np.random.Generator, int], Array]:
    return lambda rng, count: spread * rng.standard_normal((count, n_states))


def probe_input_matrix(simulator: Simulator, x: Array, n_inputs: int) -> Array:
    """b(x) from m + 1 simulator calls for each state: (batch, n) to (batch, n, m)."""
    inputs = np.vstack([np.zeros(n_inputs), np.eye(n_inputs)])
    slopes = simulator(np.repeat(x, n_inputs + 1, axis=0), np.tile(inputs, (len(x), 1)))
    slopes = slopes.reshape(len(x), n_inputs + 1, -1)
    return (slopes[:, 1:] - slopes[:, :1]).transpose(0, 2, 1)


def linearise(system: System) -> Array:
    """A = ∂S/∂x at the origin. For the baseline and the diagnostics, never for the dual EnKF."""
    n, m = system.B.shape
    nudge, rest = 2.0**-20 * np.eye(n), np.zeros((n, m))
    return (system.rhs(nudge, rest) - system.rhs(-nudge, rest)).T * 2.0**19
