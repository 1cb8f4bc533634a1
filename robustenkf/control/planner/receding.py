"""The planner in the loop: when each rollout plans, and what it applies in between."""

import contextlib

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.threads import one_blas_thread
from robustenkf.control.planner.aim import Aim, Disturbance
from robustenkf.control.planner.prediction import Prediction, Task
from robustenkf.control.planner.runs import run_plans
from robustenkf.control.planner.search import next_plans, shift_plans
from robustenkf.control.planner.update import batch_size
from robustenkf.control.setpoints import Target

_LINEAR = 1e-4  # the share of the cost below which a plant's nonlinearity is not worth a plan
_JUMP = 4.0  # a change of xᵀP x by this factor calls for a fresh look
_SAFE = 1e-2  # this far below a value at which it has looked, a jump is noise


class RecedingHorizon:
    """For one batch of rollouts. Call it once a sample, with deviations.

    It decides at the start of each knot, and at once after a jump of the state. In between, the
    linear law follows the plan. That law acts alone where the plant is as good as linear, and
    where there is no finite plan.
    """

    def __init__(self, model: Prediction, aim: Aim, count: int) -> None:
        self.decisions = self.fallbacks = 0
        self.model, self._aim, self._K, self._sample = model, aim, model.regulator.K, 0
        m = model.spec.n_inputs
        self._plans = np.zeros((count, model.knots, m + 1))
        self._costs = np.full(count, np.inf)  # of the plans; infinite where there is none
        self._looked = np.zeros(count)  # xᵀP x at the last look, or its peak in the plans since
        self._level = np.full(count, -np.inf)  # the value from which a jump is measured
        self._is_calm = np.zeros(count, bool)  # whether the last look found the plant linear
        self.shifts = np.zeros((count, model.regulator.rank + m))  # of the target
        self._age = np.zeros(count, int)  # samples since the last decision
        self._offsets = np.zeros((count, model.steps, m))
        self._opening, self._first, self._held = np.zeros((3, count, m))
        self.jumped = np.zeros(count, bool)

    @property
    def has_plan(self) -> Array:
        return self._costs < np.inf

    def __call__(self, z: Array, target: Target | None, disturbance: Disturbance) -> Array:
        model, rank = self.model, self.model.regulator.rank
        aim, inputs = self._aim.arriving(target)
        value = model.value(z - aim - self.shifts[:, :rank] @ model.regulator.lift)
        is_due = self.jumped = value > _JUMP * self._level
        self._level = np.maximum(np.minimum(self._level, value), _SAFE * self._looked * self._is_calm)
        if self._sample == 0:
            self._plans = shift_plans(self._plans)
            is_plain = not (target or len(model.limited) or disturbance.bias.size)
            is_due = is_due | ~(self._is_calm & is_plain)
        if is_due.any():
            due, size = np.flatnonzero(is_due), batch_size(model)
            with one_blas_thread() if model.program else contextlib.nullcontext():
                for first in range(0, len(due), size):
                    rows = due[first : first + size]
                    task, self.shifts[rows], _ = self._aim.task(z, target, disturbance, rows)
                    self._decide(rows, task, value[rows])
        self._sample = (self._sample + 1) % model.samples

        steps, is_inside = np.divmod(self._age, model.stride)
        self._age += 1
        offsets = self._offsets[np.arange(len(z)), np.minimum(steps, model.steps - 1)]
        law = (1 - self._plans[:, 0, -1:]) * (z @ model.law + offsets)
        followed = model.follow(self._opening, law - self._first)
        self._held = np.where(is_inside[:, None], self._held, followed)  # as it is in a plan
        errors = z - aim - self.shifts[:, :rank] @ model.regulator.lift
        linear = inputs + self.shifts[:, rank:] - errors @ self._K.T
        return np.where(self.has_plan[:, None], self._held, linear)

    def _decide(self, rows: Array, task: Task, value: Array) -> None:
        model, m = self.model, self.model.spec.n_inputs
        self._level[rows], self._looked[rows] = value, np.maximum(self._looked[rows], value)
        if (looks := ~self.has_plan[rows] | (_JUMP * value < self._looked[rows])).any():
            self._looked[rows[looks]] = value[looks]
            self._is_calm[rows[looks]] = _is_linear(model, task.take(looks))
            self._costs[self._is_calm] = np.inf
            rows, task = rows[plans_on := ~self._is_calm[rows]], task.take(plans_on)
        if not len(rows):
            return
        plans, costs = next_plans(model, task, self._plans[rows], self._costs[rows])
        self._plans[rows], self._costs[rows], self._age[rows] = plans, costs, 0
        self._offsets[rows] = offsets = task.offsets[:, 0].reshape(len(rows), -1, m)
        self._first[rows] = law = (1 - plans[:, 0, -1:]) * (task.z @ model.law + offsets[:, 0])
        self._opening[rows] = model.within_limits(law + plans[:, 0, :m])
        self.decisions += len(rows)
        self.fallbacks += int(np.isinf(costs).sum())


def _is_linear(model: Prediction, task: Task) -> Array:
    """Whether the linear law keeps the states' limits, and acts as it would on a linear plant.

    There, an error of −½ times the present one would leave −½ times the residual.
    """
    starts = np.stack([task.z, 1.5 * task.ends[:, 0] - task.z / 2], axis=1)
    plans = np.zeros((len(task.z), 2, model.knots, model.spec.n_inputs + 1))
    runs = run_plans(model, task._replace(z=starts), plans)
    cost, defect = runs.squares[:, 0], runs.products @ [1, 2] @ [1, 2]
    states = runs.states[..., 0].reshape(len(cost), model.knots * model.steps, -1)
    is_within = ((states >= model.state_bounds[0]) & (states <= model.state_bounds[1])).all((1, 2))
    return is_within & (defect <= _LINEAR * (cost + model.least_value)) & (cost < np.inf)
