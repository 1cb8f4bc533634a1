"""When each loop plans, and what it applies in between."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.aim import Aim
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import run_plans
from robustenkf.control.planner.search import next_plans, shift_plans
from robustenkf.control.planner.task import Task
from robustenkf.control.planner.update import batch_size
from robustenkf.control.setpoints import Target

_LINEAR = 1e-3  # the share of the cost below which a plant's nonlinearity is not worth a plan
_JUMP = 4.0  # a rise of xᵀP x by this factor calls for a decision at once


class RecedingHorizon:
    """For one batch of loops. Call it once a sample, with deviations.

    It plans at the start of each interval, and at once after a jump of the state. In between, the
    linear law follows the plan. That law acts alone where there is no finite plan, and near the
    operating point, where a loop rests. Whether it may is checked once in each lookahead.
    """

    def __init__(self, model: Prediction, aim: Aim, count: int) -> None:
        self.decisions = self.fallbacks = 0
        self.may_rest = True  # False, to time its decisions
        self.jumped = np.zeros(count, bool)  # at the last sample
        self._model, self._aim, self._K, self._sample = model, aim, model.regulator.K, 0
        m = model.spec.n_inputs
        self._plans = np.zeros((count, model.knots, m + 1))
        self._costs = np.full(count, np.inf)  # of the plans; infinite where there is none
        self._rests = np.zeros(count, bool)
        self._level = np.full(count, -np.inf)  # the least xᵀP x since the last decision
        self._age = np.zeros(count, int)  # of the plans, in samples
        self._offsets = np.zeros((count, model.steps, m))  # of their first interval
        self._opening, self._first, self._held = np.zeros((3, count, m))

    @property
    def has_plan(self) -> Array:
        return self._costs < np.inf

    def __call__(self, z: Array, target: Target | None) -> Array:
        model, (aim, inputs) = self._model, self._aim.at_arrival(target)
        # Around any other point, the linear law's gain is not the plant's.
        may_rest = self.may_rest and not self._aim.moves(target)
        self._rests &= may_rest
        value = model.value(z - aim) + model.least_value
        is_due = self.jumped = value > _JUMP * self._level
        if self._sample % model.samples == 0:
            self._plans = shift_plans(self._plans)
            is_due = is_due | ~self._rests | bool(model.limits)  # which a slow drift may reach
        self._level = np.where(is_due, value, np.minimum(self._level, value))
        if len(due := np.flatnonzero(is_due)):
            if self._sample == 0:
                model.confirm_at(z[due])
            model.expect(np.vstack([z, aim]))
            with model.deciding():
                for first in range(0, len(due), size := batch_size(model)):
                    rows = due[first : first + size]
                    self._decide(rows, self._aim.task(z, target, rows), may_rest)
            aim, inputs = self._aim.at_arrival(target)
        self._sample = (self._sample + 1) % (model.samples * model.knots)
        return np.where(self.has_plan[:, None], self._follow(z), inputs - (z - aim) @ self._K.T)

    def _decide(self, rows: Array, task: Task, may_rest: bool) -> None:
        model, m = self._model, self._model.spec.n_inputs
        if may_rest and (looks := ~self.has_plan[rows] | (self._sample == 0)).any():
            self._rests[rows[looks]] = _is_linear(model, task.take(looks))
            self._costs[self._rests] = np.inf
            goes_on = ~self._rests[rows]
            rows, task = rows[goes_on], task.take(goes_on)
        if not len(rows):
            return
        plans, costs = next_plans(model, task, self._plans[rows], self._costs[rows])
        self._plans[rows], self._costs[rows], self._age[rows] = plans, costs, 0
        self._offsets[rows] = offsets = task.offsets[:, 0].reshape(len(rows), -1, m)
        self._first[rows] = law = model.feedback(task.z, offsets[:, 0], plans[:, 0, m:])
        self._opening[rows] = model.within_limits(law + plans[:, 0, :m])
        self.decisions += len(rows)
        self.fallbacks += int(np.isinf(costs).sum())

    def _follow(self, z: Array) -> Array:
        """The plans' inputs, which are held over each step as they are in a prediction."""
        model, (step, into_step) = self._model, np.divmod(self._age, self._model.stride)
        offsets = self._offsets[np.arange(len(z)), step % model.steps]
        change = model.feedback(z, offsets, self._plans[:, 0, -1:]) - self._first
        self._held = np.where(into_step[:, None], self._held, model.follow(self._opening, change))
        self._age += 1
        return self._held


def _is_linear(model: Prediction, task: Task) -> Array:
    """Whether the linear law keeps the states' limits, and acts as it would on a linear plant.

    There, the residual from −z/2 is −½ times that from z.
    """
    plans = np.zeros((len(task.z), 2, model.knots, model.spec.n_inputs + 1))
    runs = run_plans(model, task._replace(z=np.stack([task.z, -task.z / 2], axis=1)), plans)
    cost, defect = runs.squares[:, 0], runs.products @ [1, 2] @ [1, 2]
    is_within = (runs.violations[..., 0] <= 0).all(axis=1) & (cost < np.inf)
    return is_within & (defect <= _LINEAR * (cost + model.least_value))
