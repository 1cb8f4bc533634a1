"""The planner in the loop: when each rollout plans, from what guess, and what it applies."""

import time
from functools import cached_property

import numpy as np

from robustenkf.arrays import Array, Stepper
from robustenkf.control.design import Design
from robustenkf.control.planner.horizon import closed_loop
from robustenkf.control.planner.model import Model
from robustenkf.control.planner.update import LENGTHS, improved
from robustenkf.plants.spec import Spec

_LINEAR = 1e-3  # the share of the cost below which a plant's nonlinearity is not worth a plan
_JUMP = 4.0  # a change of xᵀP x by this factor calls for a fresh look
_SAFE = 1e-2  # this far below a value that was found to be near rest, no look is needed
_ASTRAY = 3.0  # a guess that costs this many times what was expected is no place to start from
# Updates stop at this share of improvement, or at this count. Later plans go on where one stops.
_FIRST, _GROWING, _LATER = (1e-3, 30), (5e-2, 5), (1e-2, 5)
_BATCH = 2_000_000  # numbers in the ensembles that are simulated together, which bounds the memory


class Planner:
    """For one batch of rollouts. Call it once a sample, with deviations, for their inputs.

    It plans at the start of each knot, and at once after a jump of the state. In between, the
    linear law follows the plan. A rollout near rest gets the linear law alone.
    """

    def __init__(self, spec: Spec, design: Design, dt: float, count: int) -> None:
        self.model = model = Model(spec, design, dt)
        self.decisions = self.fallbacks = 0
        self._K, self._clock = design.K, 0
        self._plans = np.zeros((count, model.knots, spec.n_inputs))
        self._costs = np.full(count, np.inf)  # of the plans; infinite where there is none
        self._rests = np.ones(count, bool)
        self._looked = np.zeros(count)  # xᵀP x when its nonlinearity was last measured
        self._level = np.full(count, -np.inf)  # the value from which a jump is measured
        self._opening, self._law, self._held = np.zeros((3, count, spec.n_inputs))

    def __call__(self, z: Array) -> Array:
        model, sample = self.model, self._clock
        self._clock, at_knot = (sample + 1) % model.samples, sample == 0
        with np.errstate(all="ignore"):  # plans that overflow are dropped
            value = model.value(z)
            jumped = value > _JUMP * self._level
            if at_knot:
                self._plans = np.roll(self._plans, -1, axis=1)
                self._plans[:, -1] = 0.0
            looks = np.where(self._rests, jumped, at_knot & (_JUMP * value <= self._looked))
            for rows in self._batches(looks):
                self._rests[rows], self._looked[rows] = self._is_near_rest(z[rows]), value[rows]
            self._costs[self._rests] = np.inf
            due = ~self._rests & (jumped | at_knot)
            for rows in self._batches(due):
                self._decide(rows, z[rows])
            lowest = np.maximum(np.minimum(self._level, value), _SAFE * self._looked * self._rests)
            self._level = np.where(looks | due, value, lowest)
            self._looked = np.where(due, np.maximum(self._looked, value), self._looked)
        moves = due | (sample % model.stride == 0)  # as in the plan, inputs are held for a step
        self._held[moves] = model.follow(self._opening, model.law(z) - self._law)[moves]
        return np.where(self.has_plan[:, None], self._held, -z @ self._K.T)

    @property
    def has_plan(self) -> Array:
        return np.isfinite(self._costs)

    @property
    def batch(self) -> int:
        """How many rollouts are planned together."""
        members = max(1 + self._plans[0].size, len(LENGTHS))
        return max(1, _BATCH // (members * (self.model.width + 4 * members)))

    def _batches(self, chosen: Array) -> list[Array]:
        rows = np.flatnonzero(chosen)
        return np.array_split(rows, -(-len(rows) // self.batch)) if len(rows) else []

    def _is_near_rest(self, z: Array) -> Array:
        cost, defect = self.model.nonlinearity(z)
        # The second term keeps a simulator's rounding from passing for nonlinearity.
        return np.isfinite(cost) & (defect <= _LINEAR * (cost + _LINEAR * self.model.usual_value))

    def _decide(self, rows: Array, z: Array) -> None:
        model = self.model
        plans, costs = next_plans(model, z, self._plans[rows], self._costs[rows])
        self._plans[rows], self._costs[rows], self._law[rows] = plans, costs, model.law(z)
        self._opening[rows] = model.within_limits(self._law[rows] + plans[:, 0])
        self.decisions += len(rows)
        self.fallbacks += int(np.isinf(costs).sum())


def next_plans(model: Model, z: Array, plans: Array, earlier: Array) -> tuple[Array, Array]:
    """Plans from z and their costs, given the last ones. A cost is infinite where there is none."""
    costs, is_warm = np.full(len(z), np.inf), np.isfinite(earlier)
    plans = np.where(is_warm[:, None, None], plans, 0.0)
    plans[is_warm], costs[is_warm] = _converged(model, z[is_warm], plans[is_warm], *_LATER)
    if len(cold := np.flatnonzero(~(costs < _ASTRAY * earlier))):
        fresh, cost = _first_plans(model, z[cold])
        wins = cost < costs[cold]
        plans[cold[wins]], costs[cold[wins]] = fresh[wins], cost[wins]
    return plans, costs


def _first_plans(model: Model, z: Array) -> tuple[Array, Array]:
    """Where the linear law goes astray it is no guess, and the plan grows a knot at a time."""
    plans = np.zeros((len(z), model.knots, model.spec.n_inputs))
    growing = np.isinf(model.costs(z, plans[:, None], _ASTRAY * model.value(z)[:, None])[:, 0])
    for length in range(1, model.knots):
        part, costs = _converged(model, z[growing], plans[growing, :length], *_GROWING)
        plans[growing, :length] = part
        growing[growing] = np.isfinite(costs)
    return _converged(model, z, plans, *_FIRST)


def _converged(
    model: Model, z: Array, plans: Array, share: float, most: int
) -> tuple[Array, Array]:
    costs, rows = np.empty(len(z)), np.arange(len(z))
    for _ in range(most):
        if len(rows):
            plans[rows], before, costs[rows] = improved(model, z[rows], plans[rows])
            rows = rows[costs[rows] < (1 - share) * before]
    return plans, costs
