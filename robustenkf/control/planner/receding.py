"""The planner in the loop: when each rollout plans, and what it applies in between."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.innovation import Innovation
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.search import next_plans, shift_plans
from robustenkf.control.planner.update import batch_size

_LINEAR = 1e-3  # the share of the cost below which a plant's nonlinearity is not worth a plan
_MILD = 0.1  # up to this share, the linear law may also take over from a plan that gains little
_WORTH = 5e-3  # a plan's longer steps cost about this share, so it must gain more
_JUMP = 4.0  # a change of xᵀP x by this factor calls for a fresh look
_SAFE = 1e-2  # this far below a value that was found to be near rest, no look is needed


class RecedingHorizon:
    """For one batch of rollouts. Call it once a sample, with deviations.

    It plans at the start of each knot, and at once after a jump of the state. In between, the
    linear law follows the plan. A rollout near rest, or with no finite plan, gets that law alone.
    """

    def __init__(self, model: Prediction, count: int, is_robust: bool) -> None:
        self.decisions = self.fallbacks = 0
        self._model, self._K, self._sample = model, model.regulator.K, 0
        self._innovation = Innovation(model, count) if is_robust else None
        self._plans = np.zeros((count, model.knots, len(self._K)))
        self._costs = np.full(count, np.inf)  # of the plans; infinite where there is none
        self._rests = np.ones(count, bool)
        self._looked = np.zeros(count)  # xᵀP x at the last look, or its peak in the plans since
        self._level = np.full(count, -np.inf)  # the value from which a jump is measured
        self._opening, self._law, self._held = np.zeros((3, count, len(self._K)))

    @np.errstate(all="ignore")  # what overflows in a plan is dropped
    def __call__(self, z: Array) -> tuple[Array, Array | None]:
        """The inputs, and the part of x = basis · z that a robust term must leave to the plan."""
        model, value, at_knot = self._model, self._model.value(z), self._sample == 0
        jumped = value > _JUMP * self._level
        looks = np.where(self._rests, jumped, at_knot & (_JUMP * value <= self._looked))
        to_beat = np.full(len(z), np.inf)
        for rows in self._batches(looks):
            to_beat[rows] = self._look(rows, z[rows], value[rows])
        if at_knot:
            self._plans = shift_plans(self._plans)
        due = ~self._rests & (jumped | at_knot)
        for rows in self._batches(due):
            self._decide(rows, z[rows], value[rows])
        self._rest(np.isfinite(self._costs) & (self._costs >= to_beat))
        self._level = np.maximum(np.minimum(self._level, value), _SAFE * self._looked * self._rests)

        moves = due | (self._sample % model.stride == 0)  # inputs are held as they are in a plan
        self._held[moves] = model.follow(self._opening, model.law(z) - self._law)[moves]
        self._sample = (self._sample + 1) % model.samples
        has_plan = np.isfinite(self._costs)
        u = np.where(has_plan[:, None], self._held, -z @ self._K.T)
        if self._innovation is None:
            return u, None
        return u, self._innovation.planned_part(z, u, has_plan, jumped)

    def _batches(self, chosen: Array) -> list[Array]:
        rows, size = np.flatnonzero(chosen), batch_size(self._model)
        return [rows[first : first + size] for first in range(0, len(rows), size)]

    def _look(self, rows: Array, z: Array, value: Array) -> Array:
        """Near rest, the linear law's rollout is as it would be on a linear plant.

        Returns the cost that a plan must beat to be worth going on with, where that law is safe.
        """
        cost, defect, is_limited = self._model.nonlinearity(z)
        share = defect / (cost + self._model.least_value)
        self._rests[rows], self._looked[rows], self._level[rows] = False, value, value
        self._rest(rows[np.isfinite(cost) & (share <= _LINEAR)])
        # At a limit, what a plan would gain by braking in time may still lie beyond its end.
        return np.where((share <= _MILD) & ~is_limited, (1 - _WORTH) * cost, np.inf)

    def _rest(self, rows: Array) -> None:
        self._rests[rows], self._costs[rows] = True, np.inf

    def _decide(self, rows: Array, z: Array, value: Array) -> None:
        model = self._model
        plans, costs = next_plans(model, z, self._plans[rows], self._costs[rows])
        self._plans[rows], self._costs[rows], self._law[rows] = plans, costs, model.law(z)
        self._opening[rows] = model.within_limits(self._law[rows] + plans[:, 0])
        self._looked[rows], self._level[rows] = np.maximum(self._looked[rows], value), value
        self.decisions += len(rows)
        self.fallbacks += int(np.isinf(costs).sum())
