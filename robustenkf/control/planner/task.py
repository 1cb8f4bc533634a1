"""What each of a batch of plans starts from and aims at."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction


class Task(NamedTuple):
    z: Array
    drift: Array  # what the simulator leaves out of dz/dt
    offsets: Array  # the linear law's input at z = 0 in each step, (batch, knots, steps · m)
    wanted: Array  # the residual of the target, (batch, knots, width)
    ends: Array  # the target's z at the boundaries of the intervals, (batch, knots + 1, n)
    value: Array  # about what it would cost on a linear plant, if no limit were in its way
    size: Array  # xᵀP x of the farthest of z, the target and the plant's typical size

    def take(self, rows: Array) -> "Task":
        return Task._make(part[rows] for part in self)


def make_task(
    model: Prediction, z: Array, aim: Array, inputs: Array, drift: Array, trust: Array | None = None
) -> Task:
    """`aim` is the target's z at the start of each step and at the end, and `inputs` its input in
    each step. Both are (batch, times, ·), with one time for a target that stands still.

    Inside each interval, the linear law follows the target's motion by the share `trust`.
    """
    (count, times, m), n = inputs.shape, z.shape[1]

    def by_interval(steps: Array) -> Array:
        steps = steps.reshape(count, times, -1)
        return steps.repeat(model.knots * model.steps // times, 1).reshape(count, model.knots, -1)

    states, inputs = aim[:, :times].reshape(-1, n), inputs.reshape(-1, m)
    offsets = by_interval(inputs - states @ model.law)
    if trust is not None:
        opening = np.tile(offsets[..., :m], model.steps)
        offsets = opening + trust[:, None] * (offsets - opening)
    ends = aim[:, :: model.steps] if aim.shape[1] > 1 else aim.repeat(model.knots + 1, axis=1)
    to_go = model.value(z - aim[:, 0]) + model.value(ends - aim[:, :1]).max(axis=1)
    if model.limits:  # the share of the target that lies beyond one stays to go, wherever z is
        beyond = 1 - 1 / (1 + model.limits.violations(ends).max(axis=2, initial=0.0))
        to_go = to_go + (beyond**2 * model.value(ends)).max(axis=1)
    return Task(
        z=z,
        drift=drift,
        offsets=offsets,
        wanted=by_interval(model.residual(states, inputs)),
        ends=ends,
        value=to_go + model.least_value,
        size=model.value(z) + model.value(ends).max(axis=1) + model.usual_value,
    )
