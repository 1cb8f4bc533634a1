"""The planner within a law: with late inputs, integral action and a robust term.

The last two answer what the simulator did not predict. With `integrate`, its running mean is taken
as a constant disturbance, which the plans allow for. A robust term would fight a plan if it acted
on the whole state, so it is given e, the linear loop's answer to what is left:

    e⁺ = (A − B K) e + (x⁺ − predicted x⁺)

With no disturbance e stays zero. Under a constant one, e tends to the x of the linear robust law.
"""

from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.delay import pass_through
from robustenkf.control.integrators import integral_rate
from robustenkf.control.inversion import load_solver
from robustenkf.control.planner.aim import UNHELD, Aim
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.receding import RecedingHorizon
from robustenkf.control.setpoints import Target
from robustenkf.control.tables import Signals, make_tables
from robustenkf.systems.bounds import TOUCHING

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory

_NO_PLAN = "The planner has found no finite plan, and uses the linear law until it does."
_BROKEN = (
    "The plant is beyond `state_min` or `state_max`. The planner could not keep them, and breaks "
    "them as little as it can. If it braked too late, raise `lookahead`."
)


class RunningPlanner:
    """For one batch of loops. Call it once a sample."""

    def __init__(self, law: "Law", model: Prediction, count: int) -> None:
        regulator, n, m = model.regulator, model.spec.n_states, model.spec.n_inputs
        self._integrands = law.regulator.integrands.reshape(-1, regulator.rank)
        self.aim = Aim(model, count, self._integrands, law.delay)
        self.model, self.horizon = model, RecedingHorizon(model, self.aim, count)
        self._tables = make_tables(regulator, law.robust, law.dt, None, True, law.delay)
        self._rate, self._is_robust = integral_rate(law.regulator), law.robust.bound > 0
        self._linear = regulator.sampled_model.held(law.dt)
        self._predicted, self._e = np.full((count, n), np.nan), np.zeros((count, regulator.rank))
        # Of the inputs on their way: the planned part, and within that the answer to e.
        self._planned, self._answers = np.zeros((2, count, law.delay * m))
        self._is_beyond = False
        if model.limits or law.point.is_limited:
            load_solver()  # now, and not in the middle of a run

    @property
    def warnings(self) -> list[str]:
        """Of all samples so far."""
        found = self.horizon.fallbacks, self._is_beyond, self.aim.is_unheld
        return [
            text for text, is_so in zip((_NO_PLAN, _BROKEN, UNHELD), found, strict=True) if is_so
        ]

    def __call__(self, z: Array, errors: Array, target: Target | None, memory: "Memory") -> Signals:
        """`errors` are those of the integrated readings."""
        if self.model.limits:
            self._is_beyond |= bool((self.model.limits.violations(z) > TOUCHING).any())
        with self.model.job, np.errstate(all="ignore"):  # what overflows in a plan is dropped
            if self._is_robust or self._rate:
                return self._against_mismatch(z, errors, target, memory)
            planned = self.horizon(self._at_arrival(z, memory), target)
        return self._tables.signals(self._e, errors)._replace(optimal=planned)

    def _against_mismatch(
        self, z: Array, errors: Array, target: Target | None, memory: "Memory"
    ) -> Signals:
        model, aim, basis = self.model, self.aim, self.model.regulator.basis
        missed, x = z - self._predicted, (z - target.z if target else z) @ basis.T
        missed[~np.isfinite(missed)] = 0.0
        aim.drift += self._rate * missed
        aim.bias += self._rate * model.dt * (errors - x @ self._integrands.T - aim.bias)
        planned = self.horizon(self._at_arrival(z, memory), target)

        e = self._e + ~self.horizon.jumped[:, None] * (missed @ basis.T)  # a new plan takes a jump
        e = np.where(self.horizon.has_plan[:, None], e, x - aim.shifts[:, : len(basis)])
        unplanned = memory.pending - self._planned + self._answers
        signals = self._tables.with_pending(
            self._tables.signals(e, e[:, :0]), unplanned, memory.d_hat
        )
        arriving, self._planned = pass_through(self._planned, model.within_limits(planned))
        answer, self._answers = pass_through(self._answers, signals.optimal)
        self._predicted, self._e = self._step(z, arriving), self._linear(e, answer)
        return signals._replace(optimal=planned)

    def _at_arrival(self, z: Array, memory: "Memory") -> Array:
        """The state that the present input will meet. Inputs that cancel d̂ will not move it."""
        cancelled = self._tables.scale * memory.d_hat if memory.d_hat.size else 0
        for u in memory.pending.reshape(len(z), -1, self.model.spec.n_inputs).swapaxes(0, 1):
            z = self._step(z, self.model.within_limits(u + cancelled))
        return z

    def _step(self, z: Array, u: Array) -> Array:
        return self.model.sample_step(z, u) + self.model.dt * self.aim.drift
