"""How long planning takes on this machine, for one plant and for a trial."""

import time

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.search import next_plans, shift_plans
from robustenkf.control.planner.update import LENGTHS, batch_size

_REHEARSED = 3  # decisions after the first


@np.errstate(all="ignore")
def decision_seconds(model: Prediction, start: Array) -> tuple[float, float]:
    """For one plant alone from this state: the first decision, and the median of the next few."""
    z, costs, seconds = start[None], np.full(1, np.inf), []
    plans = np.zeros((1, model.knots, model.spec.n_inputs))
    for _ in range(1 + _REHEARSED):
        began = time.perf_counter()
        plans, costs = next_plans(model, z, shift_plans(plans), costs)
        seconds.append(time.perf_counter() - began)
        if np.isfinite(costs[0]):
            z = model.cross(z, model.within_limits(model.law(z) + plans[:, 0]), False)[0]
    return seconds[0], float(np.median(seconds[1:]))


@np.errstate(all="ignore")
def trial_seconds(model: Prediction, initial: Array, samples: int) -> float:
    """An estimate for rollouts of so many samples that never come near rest, from one knot."""
    z = initial[: batch_size(model)]
    # Half of the particles have branched off on an average knot, and the step's lengths follow.
    seconds = 0.0
    for members in (0, 1 + model.knots * model.spec.n_inputs // 2, len(LENGTHS)):
        batch = np.repeat(z, members or 1, axis=0)
        began = time.perf_counter()
        model.cross(batch, model.within_limits(model.law(batch)), False)
        seconds += (time.perf_counter() - began) * bool(members)  # the first one sets things up
    updates = samples / model.samples + model.knots  # a first plan takes about one for each knot
    return seconds * model.knots * updates * len(initial) / len(z)
