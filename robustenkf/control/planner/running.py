"""The planner within a law: with late inputs, integral action and a robust term.

The last two answer what the simulator did not predict. With `integrate`, its running mean is taken
as a constant disturbance, which the plans allow for. A robust term would fight a plan if it acted
on the whole state, so it is given e, the linear loop's answer to what is left:

    e⁺ = (A − B K) e + (x⁺ − predicted x⁺)

With no disturbance e stays zero. Under a constant one, e tends to the x of the linear robust law.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.integrators import integral_rate
from robustenkf.control.planner.aim import Aim, Disturbance
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.receding import RecedingHorizon
from robustenkf.control.setpoints import Target
from robustenkf.control.tables import Signals, make_tables
from robustenkf.systems.compiling import Compilation, present_job

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


class RunningPlanner:
    """For one batch of loops. Call it once a sample."""

    def __init__(self, law: "Law", model: Prediction, count: int) -> None:
        regulator, n, m = model.regulator, model.spec.n_states, model.spec.n_inputs
        self._integrands = law.regulator.integrands.reshape(-1, regulator.rank)
        self.horizon = RecedingHorizon(model, Aim(model, self._integrands, law.delay), count)
        self._model, self._linear = model, regulator.sampled_model.held(law.dt)
        self._tables = make_tables(regulator, law.robust, law.dt, None, True, law.delay)
        self._rate, self._is_robust = integral_rate(law.regulator), law.robust.bound > 0
        self._disturbance = Disturbance(*(np.zeros((count, k)) for k in (n, len(self._integrands))))
        self._predicted, self._error = np.full((count, n), np.nan), np.zeros((count, regulator.rank))
        # Of the inputs on their way: the planned part, and within that the answer to e.
        self._planned, self._answers = np.zeros((2, count, law.delay * m))
        self._job: Compilation | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_job": None}

    def __call__(self, z: Array, errors: Array, target: Target | None, memory: "Memory") -> Signals:
        """`errors` are those of the integrated readings."""
        if self._job is None:
            self._job = present_job() or Compilation(self._model.spec.compiles)
        with self._job, np.errstate(all="ignore"):  # what overflows in a plan is dropped
            return self._signals(z, errors, target, memory)

    def _signals(self, z: Array, errors: Array, target: Target | None, memory: "Memory") -> Signals:
        model, tables, horizon = self._model, self._tables, self.horizon
        basis, m = model.regulator.basis, model.spec.n_inputs
        missed = np.nan_to_num(z - self._predicted, posinf=0, neginf=0)
        if self._rate:
            drift, bias = self._disturbance
            shown = errors - (z - (target.z if target else 0)) @ basis.T @ self._integrands.T
            drift += self._rate * missed
            bias += self._rate * model.dt * (shown - bias)

        arrival = z  # the state that the present input will meet
        for first in range(0, memory.pending.shape[1], m):
            u = memory.pending[:, first : first + m]
            arrival = self._step(arrival, u + tables.scale * memory.d_hat if memory.d_hat.size else u)
        planned = horizon(arrival, target, self._disturbance)

        if self._is_robust:  # after a jump, a new plan takes it all on
            self._error += np.where(horizon.jumped[:, None], 0.0, missed @ basis.T)
            whole = (z - (target.z if target else 0)) @ basis.T - horizon.shifts[:, : len(basis)]
            self._error = np.where(horizon.has_plan[:, None], self._error, whole)
        signals = tables.signals(self._error, z[:, :0])
        if not (self._is_robust or self._rate):
            return signals._replace(optimal=planned)
        unplanned = memory.pending - self._planned + self._answers
        signals = tables.with_pending(signals, unplanned, memory.d_hat)
        allowed = model.within_limits(planned)
        arriving, self._planned = np.hsplit(np.hstack([self._planned, allowed]), [m])
        answer, self._answers = np.hsplit(np.hstack([self._answers, signals.optimal]), [m])
        self._predicted, self._error = self._step(z, arriving), self._linear(self._error, answer)
        return signals._replace(optimal=planned)

    def _step(self, z: Array, u: Array) -> Array:
        model = self._model
        return model.sample_step(z, model.within_limits(u)) + model.dt * self._disturbance.drift
