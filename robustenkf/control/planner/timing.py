"""How long planning takes on this machine, for one plant and for a trial."""

import time

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.runs import run_plans
from robustenkf.control.planner.update import LENGTHS, batch_size


@np.errstate(all="ignore")
def trial_seconds(model: Prediction, initial: Array, samples: int) -> float:
    """An estimate for rollouts of so many samples that never come near rest, from a few knots."""
    z, m = initial[: batch_size(model)], model.spec.n_inputs
    task = model.task(z, 0 * z[:, None], np.zeros((len(z), 1, m)), 0 * z)
    # Half of the particles have branched off on an average knot, and the step's lengths follow.
    members, length = 1 + model.knots * m // 2 + len(LENGTHS), model.knots if model.program else 1
    run_plans(model, task, np.zeros((len(z), 1, 1, m + 1)))  # which sets things up
    began = time.perf_counter()
    run_plans(model, task, np.zeros((len(z), members, length, m + 1)))
    seconds = (time.perf_counter() - began) * model.knots / length
    updates = samples / model.samples + model.knots  # a first plan takes about one for each knot
    return seconds * updates * len(initial) / len(z)
