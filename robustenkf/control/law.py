"""The running controller, in deviations from the operating point. One sample is

readings → estimator → predictor → nominal control + robust term → input bounds → u
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block, Obstacle
from robustenkf.control.delay import pass_through
from robustenkf.control.estimators.base import Estimator
from robustenkf.control.integrators import input_reliance
from robustenkf.control.nominal.base import Nominal, Observation
from robustenkf.control.path import Cursor, Path, make_path
from robustenkf.control.reference import Reference
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust import RobustLaw, no_term
from robustenkf.control.setpoints import SteadyStates, Target, setpoint_map, steady_states
from robustenkf.control.tables import Tables, make_tables
from robustenkf.errors import InputError
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec


@dataclass
class Memory:
    """What a batch of loops carries from one sample to the next. Unused parts have no columns."""

    estimate: Any  # the estimator's own
    integrals: Array  # of the errors of the integrated states
    d_hat: Array  # the robust law's estimate of the disturbance
    pending: Array  # the inputs that have yet to arrive, the oldest first
    nominal: Any  # the nominal block's own, or None
    cursor: Cursor | None = None  # on the law's path. It is the same for all the loops

    def arrays(self) -> list[Array]:
        """All of it, for a law that has no `obstacle`."""
        return [self.estimate, self.integrals, self.d_hat, self.pending]

    def restore(self, arrays: Sequence[Array]) -> None:
        self.estimate, self.integrals, self.d_hat, self.pending = arrays


@dataclass(frozen=True)
class Law:
    """The state that it feeds back is the plant's z, or with sensors the estimator's x."""

    dt: float
    point: OperatingPoint
    regulator: Regulator
    estimator: Estimator
    nominal: Nominal
    robust: RobustLaw
    delay: int = 0  # the samples by which its inputs arrive late
    saturates: bool = True  # False for the linear law that the margins are found on
    about: dict[str, Any] = field(default_factory=dict, compare=False)  # names and diagnostics
    path: Path | None = None  # None if it holds its operating point

    def following(self, reference: Reference, plant: Spec | None) -> "Law":
        """The plant gives its `output` and its `measurement`, in case they are not linear."""
        law = replace(self, path=None)
        return replace(law, path=make_path(law, reference, plant))

    def knowing(self, plant: Spec | None) -> "Law":
        """With the `output` that a file of an earlier release does not hold."""
        regulator = self.regulator
        if regulator.modes.size or plant is None:
            return self
        return replace(self, regulator=regulator.with_output(plant, regulator.lift))

    @property
    def followed(self) -> tuple[int, str]:
        """How many entries a reference has, and what they are. Refuses if it can follow none."""
        regulator, _ = self.regulator, self.steady_states
        if not regulator.modes.size:
            raise InputError(
                "This controller's file is from an earlier release, and does not say which "
                "`output` a `reference` is for. Use load_controller(path, plant=…)."
            )
        is_state = regulator.output is None and not regulator.is_hidden
        return len(regulator.followed), "states" if is_state else "outputs"

    def start(self, count: int) -> Memory:
        """For so many fresh loops."""
        regulator = self.regulator
        return Memory(
            estimate=self.estimator.start(count),
            integrals=np.zeros((count, len(regulator.integrated))),
            d_hat=np.zeros((count, regulator.n_inputs if self.robust.integrates else 0)),
            pending=np.zeros((count, self.delay * regulator.n_inputs)),
            nominal=self.nominal.start(self, count),
            cursor=self.path.start() if self.path else None,
        )

    def __call__(self, readings: Array, memory: Memory, target: Target | None = None) -> Array:
        """The inputs for these readings, and `memory` moved on. The target is by default the
        next on its path."""
        if target is None and memory.cursor:
            target = memory.cursor.next()
        errors = readings if target is None else readings - target.readings
        if target is not None and self.is_measured and (observer := self.estimator.observer):
            readings = errors + target.x @ observer.C.T  # what its linear sensors would read there
        memory.estimate, state = self.estimator.correct(memory.estimate, readings)
        errors = errors[:, self.integrated_readings]
        if target is not None and errors.size:
            errors = errors - target.shortfall

        signals = self.nominal.signals(self, Observation(state, errors, target), memory)
        wanted = signals.optimal + self.tables.robust_term(signals, memory.d_hat)
        u = np.clip(wanted, *self.input_bounds)

        self._integrate(memory, signals.drift, errors, excess=wanted - u)
        arriving = u
        if self.delay:
            arriving, memory.pending = pass_through(memory.pending, u)
        memory.estimate = self.estimator.predict(memory.estimate, arriving)
        return u

    def _integrate(self, memory: Memory, drift: Array, errors: Array, excess: Array) -> None:
        """Against wind-up, nothing is added that would push an input further past its limit."""
        if drift.size:
            step, limit = np.where(excess * drift < 0, 0.0, drift), self.tables.amplitude
            memory.d_hat = np.clip(memory.d_hat + step, -limit, limit)
        if errors.size:
            winds_up = errors * (excess @ self.regulator.gain[:, self.regulator.rank :]) < 0
            if self.point.is_limited:  # spare inputs take over, as a cooler does from a heater
                winds_up &= (excess != 0) @ self.reliance > 1
            memory.integrals = memory.integrals + self.dt * np.where(winds_up, 0.0, errors)

    def at_bound(self, bound: float) -> "Law":
        """With another λ. At λ = 0 nothing else of the robust law matters, so all become one."""
        ones = np.ones(self.regulator.n_inputs)
        return replace(self, robust=replace(self.robust, bound=bound) if bound else no_term(ones))

    @property
    def identity(self) -> tuple[object, ...]:
        """All that decides its inputs, as a key for the cache. A reference is part of it, and the
        cache refuses one that is neither a constant nor a dataclass."""
        plant = self.plant
        called = plant and (plant.system, plant.output, plant.measurement)
        followed = (path := self.path) and (path.reference.given, path.output, path.measurement)
        return replace(self.at_bound(self.robust.bound), path=None), called, followed

    @property
    def plant(self) -> Spec | None:
        """If a block calls it while the law runs."""
        return self.nominal.plant or self.estimator.plant

    @cached_property
    def tables(self) -> Tables:
        basis = self.regulator.basis if self.sensors is None else None
        return make_tables(self.regulator, self.robust, self.dt, basis, self.saturates, self.delay)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.nominal, self.estimator, self.robust

    @property
    def obstacle(self) -> Obstacle | None:
        """The first block that the tables cannot describe, if there is one."""
        return next(filter(None, (block.obstacle for block in self.blocks)), None)

    @property
    def sensors(self) -> Array | None:
        """The indices of its readings, or None if it is given the whole state. They count the
        plant's states, or if it `is_measured` the entries of the plant's measurement."""
        return self.estimator.sensors

    @property
    def is_measured(self) -> bool:
        return self.estimator.y_eq is not None

    @property
    def y_eq(self) -> Array:
        """Its readings at the operating point."""
        return (self.point.x_eq if self.estimator.y_eq is None else self.estimator.y_eq)[self.read]

    @property
    def read(self) -> Array | slice:
        """The index that picks its readings."""
        return slice(None) if self.sensors is None else self.sensors

    @property
    def has_memory(self) -> bool:
        return bool(self.delay or self.path or len(self.regulator.integrated)) or any(
            block.has_memory for block in self.blocks
        )

    @cached_property
    def integrated_readings(self) -> Array:
        """Where the integrated states stand among the readings."""
        if self.sensors is None:
            return self.regulator.integrated
        return np.array([list(self.sensors).index(i) for i in self.regulator.integrated], int)

    @cached_property
    def linear_sensors(self) -> Array:
        """From x to the readings near the operating point, for a law with an estimator."""
        observer = self.estimator.linearised(self.regulator, self.dt).observer
        assert observer is not None
        return observer.C

    @cached_property
    def reliance(self) -> Array:
        """An integral is frozen while its entries for the saturated inputs sum to over 1."""
        return input_reliance(self.regulator)

    @cached_property
    def steady_states(self) -> SteadyStates:
        self.nominal.check_target()
        return steady_states(self.regulator)

    @cached_property
    def setpoint_map(self) -> Array:
        return setpoint_map(self.regulator)

    @cached_property
    def input_bounds(self) -> tuple[Array, Array]:
        return self.point.input_bounds
