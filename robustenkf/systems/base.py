"""What every kind of plant offers. Systems work in deviations from the operating point."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.errors import InputError
from robustenkf.systems.calling import Watch
from robustenkf.systems.integrator import TOLERANCE, adaptive_stepper, fixed_stepper

if TYPE_CHECKING:
    from robustenkf.systems.compiled import CompiledModel
    from robustenkf.systems.linear import LinearStepper, LinearSystem
    from robustenkf.systems.linearisation import Linearisation
    from robustenkf.systems.point import OperatingPoint
    from robustenkf.systems.scene import Scene
    from robustenkf.systems.sparse import SparseSystem

WHOLE_SPACE = 1000
"""Up to this many states, n × n matrices are cheap. Beyond it they are avoided where possible."""

DENSE_LIMIT = 2500
"""Beyond this many states, whatever needs an n × n matrix is refused."""

_WORST_CONDITION = 1e13  # of E, once its rows and columns are scaled so that units do not count

Draw = Callable[[np.random.Generator, int], Array]
"""So many initial states, (count, n)."""


@dataclass(frozen=True)
class Integration:
    """How a stepper is to integrate. One that is exact, or has a fixed scheme, ignores this."""

    tolerance: float = TOLERANCE  # of each substep
    substeps: int = 0  # a fixed number of them, in place of the tolerance
    watch: Watch | None = None  # is told where a user's function was undefined


USUAL = Integration()


class Episodes(NamedTuple):
    """A group of rollouts, which may each carry random numbers or a hidden state along."""

    initial: Array  # where they did start
    step: Callable[[Array, Array, Array], Array]  # of (x, u, rows), for the rows that are not lost


RngOf = Callable[[int], np.random.Generator]
"""Makes the generator of a group's i-th rollout, which is the same under every policy."""

StartEpisodes = Callable[[Array, RngOf], Episodes]


def memoryless(step: Stepper) -> StartEpisodes:
    return lambda initial, rng_of: Episodes(initial, lambda x, u, rows: step(x, u))


class ArrayStepper(Protocol):
    """A stepper that a few arrays describe, so that a file can hold it and a kernel can run it."""

    kernel_pays_after: ClassVar[int]  # steps. For fewer, NumPy is done before the kernel has loaded

    def __call__(self, x: Array, u: Array) -> Array: ...

    @property
    def is_linear(self) -> bool: ...

    def linearised(self) -> "LinearStepper": ...

    def arrays(self) -> dict[str, Array]: ...

    def compiled(self) -> "CompiledModel | None":
        """None where there is no kernel. Call it only under `kernels.if_available`."""


class System(ABC):
    """Dynamics with an equilibrium at x = 0, u = 0.

    A subclass needs only its sizes and `rhs`. The defaults treat it as a black box, which is probed
    by finite differences and integrated with error control, and it overrides what it knows better.
    Make it a frozen dataclass, since its fields are its key in the cache.
    """

    dt: float | None = None
    """The sampling time of a system that only steps, and None for a continuous one."""

    sizes: Array | None = None
    """Each state's typical size. With None, that of the plant's initial states is taken."""

    noise: Array | float = 0.0
    """The rounding error of each entry of `rhs`."""

    is_black_box = True
    """False promises a smooth a(x) + B u with a constant B, and a stepper that needs no checks."""

    has_function = False
    """Whether it calls a user's `rhs` or `step`, which workers can share."""

    takes_fixed_steps = False
    """Whether `stepper` has an error that grows with its step, and does not control it."""

    has_fast_waves = False
    """Whether its grid may hold waves that are too fast for the plant's own sampling time."""

    hides_state = False
    """Whether what is called its state is only its outputs."""

    process_noise: Array | None = None
    """The standard deviation that each state gains in unit time, if it is random."""

    adds_sensor_noise = False
    """Whether its `episodes` give readings that are as noisy as the real ones already."""

    resets_itself = False
    """Whether its `episodes` choose their own initial states."""

    is_repeatable = True
    """Whether its fields and a seed decide its `episodes`, so that a trial may be cached."""

    most_at_once = 1000
    """The rollouts in a group of `episodes`."""

    @property
    @abstractmethod
    def n_states(self) -> int: ...

    @property
    @abstractmethod
    def n_inputs(self) -> int: ...

    @property
    def is_compiled(self) -> bool:
        """Whether machine code stands in for it just now. Its `stepper` may then take symbols."""
        return False

    @abstractmethod
    def rhs(self, x: Array, u: Array) -> Array:
        """The paper's S(x, u) for a batch: dx/dt, or (x⁺ − x)/dt for a system that only steps."""

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        """A step of this length with u held. A constant `disturbance` (n,) is added to dx/dt."""
        rhs, n = disturbed(self.rhs, disturbance), self.n_states
        if own_dt := self.dt:
            return repeated(lambda x, u: x + own_dt * rhs(x, u), round(dt / own_dt))
        if integration.substeps:
            return fixed_stepper(rhs, dt, integration.substeps)
        scale = np.ones(n) if self.sizes is None else self.sizes
        noise = np.broadcast_to(self.noise, n)
        return adaptive_stepper(rhs, dt, scale=scale, noise=noise, tolerance=integration.tolerance)

    def episodes(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> StartEpisodes:
        """How a trial runs it. A rollout whose step gives a NaN is lost."""
        return memoryless(self.stepper(dt, disturbance, integration))

    def array_stepper(self, dt: float) -> ArrayStepper | None:
        """`stepper`, if arrays can describe it. Rollouts and estimators then use this one."""
        return None

    def fast_rhs(self) -> Simulator:
        """`rhs` for very many calls, which may be worth compiling."""
        return self.rhs

    def linearised(self) -> "LinearSystem | None":
        """The exact linearisation at the equilibrium, if it is known."""
        return None

    def averaged(self, point: "OperatingPoint") -> "Linearisation | None":
        """For a system that is random, the linearisation of its mean, within the point's limits."""
        return None

    def sparse(self) -> "SparseSystem | None":
        """The same system as sparse matrices, if it is linear."""
        return None

    def scene(self) -> "Scene | None":
        """How to draw it, if it is a flow around a body."""
        return None

    def forces(self, x: Array) -> dict[str, Array]:
        """The physical forces on such a body by name, for each row."""
        return {}


class AffineSystem(System):
    """A smooth a(x) + B u, with a constant B that is known."""

    B: Array

    is_black_box = False

    @property
    def n_states(self) -> int:
        return self.B.shape[0]

    @property
    def n_inputs(self) -> int:
        return self.B.shape[1]


@dataclass(frozen=True)
class FittedNoise:
    """What a fit to outputs has found out for the estimator."""

    process: Array  # the covariance that the model's state gains in unit time
    readings: Array  # the standard deviation of each
    input_sizes: Array  # the inputs' typical sizes in the data


@dataclass(frozen=True)
class ReducedModel:
    """A linear model in the coordinates x = basis · z."""

    system: "LinearSystem"
    basis: Array  # (its states, plant states)
    fit: dict[str, Any] = field(default_factory=dict)  # the diagnostics of a fit to data
    dual: Array | None = None  # see `modes`
    noise: FittedNoise | None = None

    @property
    def modes(self) -> Array:
        """The way back, z = modesᵀ · x. It is the basis itself where that is orthonormal."""
        return self.basis if self.dual is None else self.dual


@dataclass(frozen=True)
class Shifted(System):
    """A system, seen from a point that lies at (x, u) from its own equilibrium."""

    system: System
    x: Array
    u: Array

    def __post_init__(self) -> None:
        """What does not depend on the point is the system's own."""
        of_trials = ("adds_sensor_noise", "resets_itself", "is_repeatable", "most_at_once")
        of_steps = ("dt", "noise", "process_noise", "is_black_box", "takes_fixed_steps")
        for name in ("hides_state", "has_function", *of_steps, *of_trials):
            object.__setattr__(self, name, getattr(self.system, name))

    @property
    def n_states(self) -> int:
        return len(self.x)

    @property
    def n_inputs(self) -> int:
        return len(self.u)

    @property
    def is_compiled(self) -> bool:
        return self.system.is_compiled

    def rhs(self, x: Array, u: Array) -> Array:
        return self.system.rhs(x + self.x, u + self.u)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        step = self.system.stepper(dt, disturbance, integration)
        return lambda x, u: step(x + self.x, u + self.u) - self.x

    def episodes(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> StartEpisodes:
        start = self.system.episodes(dt, disturbance, integration)

        def shifted(initial: Array, rng_of: RngOf) -> Episodes:
            first, step = start(initial + self.x, rng_of)
            return Episodes(
                first - self.x, lambda x, u, rows: step(x + self.x, u + self.u, rows) - self.x
            )

        return shifted

    def scene(self) -> "Scene | None":
        return self.system.scene()

    def forces(self, x: Array) -> dict[str, Array]:
        return self.system.forces(x + self.x)


def require_invertible_mass(condition: float) -> None:
    if not condition < _WORST_CONDITION:
        raise InputError(
            "E is singular, so the system has algebraic constraints. Eliminate them, so that E "
            "can be inverted."
        )


def disturbed(rhs: Simulator, disturbance: Array | None) -> Simulator:
    return rhs if disturbance is None else lambda x, u: rhs(x, u) + disturbance


def repeated(substep: Stepper, count: int) -> Stepper:
    def step(x: Array, u: Array) -> Array:
        for _ in range(count):
            x = substep(x, u)
        return x

    return step


def probe_input_matrix(simulator: Simulator, x: Array, n_inputs: int) -> Array:
    """b(x) from m + 1 simulator calls for each state: (batch, n) to (batch, n, m)."""
    inputs = np.vstack([np.zeros(n_inputs), np.eye(n_inputs)])
    rates = simulator(np.repeat(x, n_inputs + 1, axis=0), np.tile(inputs, (len(x), 1)))
    rates = rates.reshape(len(x), n_inputs + 1, -1)
    return (rates[:, 1:] - rates[:, :1]).transpose(0, 2, 1)
