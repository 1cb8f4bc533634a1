"""One sample of the whole law, in deviations: estimate, optimal control, robust term and limits."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.control.design import Design
from robustenkf.control.hamiltonian import minimise_hamiltonian
from robustenkf.control.integrators import reliance
from robustenkf.control.robust import RobustLaw
from robustenkf.errors import InputError
from robustenkf.systems.base import probe_input_matrix
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.planner import Model, Planner


@dataclass
class Memory:
    """What a batch of loops carries from one sample to the next."""

    estimate: Array  # of the model's state and of the disturbance, with sensors
    integrals: Array  # of the errors of the integrated states
    disturbance: Array  # the integral law's d̂
    planner: "Planner | None"


@dataclass(frozen=True)
class Feedback:
    design: Design
    law: RobustLaw
    simulator: Simulator | None = None  # for a law that probes b(x)
    plant: Spec | None = None  # for one that plans

    @property
    def has_memory(self) -> bool:
        design = self.design
        return bool(
            design.estimator or len(design.integrated) or design.plan or self.law.integrates
        )

    @property
    def identity(self) -> tuple[object, ...]:
        """All that decides its inputs."""
        plant = self.plant if self.design.plan or self.design.probes else None
        return (
            self.design,
            self.law.at_bound(self.law.bound),
            plant and (plant.system, plant.output),
        )

    def start(self, count: int) -> Memory:
        design, m, planner = self.design, len(self.design.R), None
        if design.plan:
            from robustenkf.control.planner import Planner

            planner = Planner(self.planning_model(), count, is_robust=self.law.bound > 0)
        sizes = design.rank + m if design.estimator else 0, len(design.integrated), m
        estimate, integrals, disturbance = (np.zeros((count, size)) for size in sizes)
        return Memory(estimate, integrals, disturbance, planner)

    def planning_model(self) -> "Model":
        from robustenkf.control.planner import Model

        assert self.plant is not None
        return Model(self.plant, self.design, self.law.dt)

    def __call__(self, readings: Array, memory: Memory, target: Array | None = None) -> Array:
        """The inputs for these readings, and `memory` moved on. `target` is a set-point's z."""
        design, law, estimator, m = self.design, self.law, self.design.estimator, len(self.design.R)
        x, errors = readings, readings[:, self._integrated]
        if estimator:
            memory.estimate = estimator.correct(memory.estimate, readings)
            x = memory.estimate[:, : design.rank]
        steady: Array | float = 0.0
        if target is not None:
            moved = target @ design.basis.T
            x, steady = x - (moved if estimator else target), moved @ self.steady[0].T
            errors = errors - target[:, design.integrated]
        if memory.planner:
            planned, part = memory.planner(x @ self._lift if estimator else x)
            if part is not None:
                x = x - (part if estimator else part @ self._lift)
        u, signals, gradient = self._linear_parts(x, memory.integrals)
        u_d = law.term(self._amplitude, signals[:, :m], gradient, memory.disturbance)
        wanted = steady + (planned if memory.planner else u) + u_d
        u = np.clip(wanted, *self._room)

        # Against wind-up, nothing is integrated that would push an input further past its limit.
        excess = wanted - u
        if law.integrates:
            step = np.where(excess * signals[:, m:] < 0, 0.0, signals[:, m:])
            memory.disturbance = np.clip(memory.disturbance + step, -law.bound, law.bound)
        if errors.size:
            winds_up = errors * (excess @ design.gain[:, design.rank :]) < 0
            if winds_up.any():  # spare inputs take over, as a cooler does from a heater that is off
                winds_up &= (excess != 0) @ self.reliance > 1
            memory.integrals = memory.integrals + law.dt * np.where(winds_up, 0.0, errors)
        if estimator:
            memory.estimate = estimator.predict(memory.estimate, u)
        return u

    def _linear_parts(self, x: Array, integrals: Array) -> tuple[Array, Array, Array]:
        """The optimal control, the robust law's signals, and P x where it is needed."""
        design, m = self.design, len(self.design.R)
        on_state, on_integrals = self.rows
        parts = x @ on_state.T + integrals @ on_integrals.T if integrals.size else x @ on_state.T
        end = (2 + self.law.integrates) * m
        u, signals, gradient = parts[:, :m], parts[:, m:end], parts[:, end:]
        if design.probes:
            assert self.simulator is not None
            b = probe_input_matrix(self.simulator, x, m)
            b = np.pad(b, ((0, 0), (0, len(design.integrated)), (0, 0)))
            if design.probes_optimal:
                u = minimise_hamiltonian(b, gradient, design.R)
            if design.probes_robust:
                signals = np.einsum("imn,in->im", self.law.readout(b, design.P), gradient)
        return u, signals, gradient

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The matrices of `_linear_parts`: on z, or with sensors on x, and on the integrals."""
        design, law = self.design, self.law
        rows = [-design.gain, law.readout(design.B, design.P) @ design.P]
        rows += [design.P] * (law.name == "paper" or design.probes)
        on_state, on_integrals = np.hsplit(np.vstack(rows), [design.rank])
        return on_state if design.estimator else on_state @ design.basis, on_integrals

    @cached_property
    def reliance(self) -> Array:
        return reliance(self.design, self._lift.T[self.design.integrated])

    @cached_property
    def steady(self) -> tuple[Array, Array]:
        """From a set-point's x to the input that holds it best, and to the error that is left."""
        design, model = self.design, self.design.model
        if design.plan or design.probes:
            raise InputError(
                "A controller that plans, or that follows b(x), takes no `setpoint`. "
                "Learn one for a plant whose x_eq is the new point."
            )
        if model is None:
            raise InputError("This controller was stored with no model to find a `setpoint` on.")
        closed = model.A - model.B @ design.gain[:, : design.rank]
        offsets = np.linalg.lstsq(closed, np.hstack([model.A, model.B]), rcond=None)[0]
        of_target, of_input = np.hsplit(offsets, [design.rank])
        hold = -np.linalg.lstsq(of_input, of_target, rcond=None)[0]
        return hold, of_target + of_input @ hold

    def miss(self, target: Array) -> float:
        """The largest share of a set-point's move that the model cannot hold."""
        moved, left = target @ self.design.basis.T, self.steady[1]
        if len(self.design.integrated):  # those states are held, and the others follow
            return 0.0
        # Measured by the value function, to which the states' units make no difference.
        P = self.design.P
        missed, whole = (abs(np.sum(x @ P * x, axis=1)) for x in (moved @ left.T, moved))
        return float(np.sqrt(missed / np.maximum(whole, 1e-300)).max())

    @cached_property
    def _lift(self) -> Array:
        """From x to the least z for which x = basis · z."""
        basis = self.design.basis
        return np.linalg.solve(basis @ basis.T, basis)

    @cached_property
    def _amplitude(self) -> float:
        return self.law.amplitude(self.design.B)

    @cached_property
    def _room(self) -> tuple[Array, Array]:
        return self.design.point.input_bounds

    @cached_property
    def _integrated(self) -> Array:
        return self.design.integrated_readings
