"""How long planning takes on this machine, for one plant and for a trial."""

import time
from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import run_plans
from robustenkf.control.planner.task import make_task
from robustenkf.control.planner.update import LENGTHS, batch_size

if TYPE_CHECKING:
    from robustenkf.control.law import Law

_REHEARSED = 3  # decisions after the first


@np.errstate(all="ignore")
def decision_seconds(law: "Law", start: Array) -> tuple[float, float]:
    """For one plant alone from this state: the first decision, and the median of the next few."""
    memory, z, seconds = law.start(1), start[None], []
    model, horizon = memory.nominal.model, memory.nominal.horizon
    horizon.may_rest = False
    with model.job:
        for _ in range(1 + _REHEARSED * model.samples):
            target = memory.cursor.next() if memory.cursor else None
            began = time.perf_counter()
            u = model.within_limits(horizon(z, target))
            seconds.append(time.perf_counter() - began)
            if np.isfinite(following := model.sample_step(z, u)).all():
                z = following
    return seconds[0], float(np.median(seconds[model.samples :: model.samples]))


@np.errstate(all="ignore")
def trial_seconds(model: Prediction, initial: Array, samples: int) -> float:
    """An estimate for rollouts of so many samples that never come near rest."""
    with model.job:
        z, m = initial[: batch_size(model)], model.spec.n_inputs
        model.expect(z)
        task = make_task(model, z, 0 * z[:, None], np.zeros((len(z), 1, m)), 0 * z)
        # In NumPy one interval will tell, and half of the particles have branched off on it.
        length, particles = (model.knots, 1) if model.program else (1, 0.5)
        members = 1 + round(particles * model.knots * m) + len(LENGTHS)
        run_plans(model, task, np.zeros((len(z), 1, 1, m + 1)))  # which sets things up
        with model.deciding():
            began = time.perf_counter()
            run_plans(model, task, np.zeros((len(z), members, length, m + 1)))
    seconds = (time.perf_counter() - began) * model.knots / length
    updates = samples / model.samples + model.knots  # a first plan takes about one an interval
    return seconds * updates * len(initial) / len(z)
