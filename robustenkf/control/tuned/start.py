"""Where a law of readings starts: from no control, or from the gain nearest to the linear law."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.estimators import Unfiltered
from robustenkf.control.law import Law
from robustenkf.control.nominal import LinearGain
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust import no_term
from robustenkf.synthesis.problem import Problem

_DRAWS = 64  # of initial states, for their covariance


def zero_law(problem: Problem, noise: Array | None) -> Law:
    """Of the readings, which take the place of a model's state."""
    sensors, cost, m = problem.sensors, problem.cost, problem.plant.n_inputs
    assert sensors is not None and problem.dt is not None
    p, y_eq = len(sensors), sensors.measurement.at_rest if sensors.measurement else None
    P, gain, B = np.zeros((p, p)), np.zeros((m, p)), np.zeros((p, m))
    regulator = Regulator(P, gain, B, cost.R, np.eye(p), cost.q, None)
    estimator = Unfiltered(sensors.indices, 0.0 if noise is None else noise, y_eq)
    blocks = estimator, LinearGain(), no_term(np.ones(m))
    return Law(problem.dt, problem.plant.point, regulator, *blocks)


def nearest_output_feedback(value: Regulator, problem: Problem, duration: float) -> Array:
    """The gain on the readings that best repeats the linear law's inputs along its rollouts."""
    assert problem.sensors and problem.dt
    step = value.sampled_model.held(problem.dt)
    loop, C = step.A - step.B @ value.gain, problem.sensors.matrix(value.modes)
    initial = problem.plant.sample_states(_DRAWS) @ value.basis.T
    X = initial.T @ initial
    for _ in range(int(duration / problem.dt).bit_length()):
        X, loop = X + loop @ X @ loop.T, loop @ loop
    covariance = np.nan_to_num(C @ X @ C.T, posinf=0, neginf=0)
    sizes = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    inverse = np.linalg.pinv(covariance / np.outer(sizes, sizes)) / np.outer(sizes, sizes)
    return np.nan_to_num(value.gain @ X @ C.T @ inverse, posinf=0, neginf=0)
