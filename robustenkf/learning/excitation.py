"""Training data for DMDc: the plant under random inputs."""

import numpy as np

from robustenkf.arrays import Array, Stepper
from robustenkf.plants.base import Trajectory

_RUNAWAY = 1e3  # times the initial size


def excite(
    step: Stepper,
    initial: Array,
    n_inputs: int,
    *,
    steps: int,
    amplitude: float,
    hold: int,
    rng: np.random.Generator,
) -> list[Trajectory]:
    """One trajectory from each initial state. One that runs away is cut off there."""
    levels = amplitude * rng.standard_normal((steps // hold + 1, len(initial), n_inputs))
    inputs = levels[np.arange(steps) // hold]
    states = np.zeros((steps + 1, *initial.shape))
    states[0], ends = initial, np.full(len(initial), steps)
    limit = _RUNAWAY * max(float(abs(initial).max()), amplitude)
    with np.errstate(all="ignore"):
        for k in range(steps):
            states[k + 1] = step(states[k], inputs[k])
            lost = ~(abs(states[k + 1]).max(axis=1) < limit)
            states[k + 1, lost], ends[lost] = 0.0, np.minimum(ends[lost], k)
    return [Trajectory(states[: end + 1, i], inputs[:end, i]) for i, end in enumerate(ends)]
