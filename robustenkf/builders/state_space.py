"""A plant's linear model, as SciPy holds one."""

from dataclasses import replace

import numpy as np
from scipy.signal import StateSpace

from robustenkf.errors import InputError
from robustenkf.synthesis.uncertainty import UNCERTAIN_GAIN
from robustenkf.systems.base import DENSE_LIMIT
from robustenkf.systems.spec import Spec


def state_space(plant: Spec) -> tuple[StateSpace, list[str]]:
    """And a warning if the probes of a simulator leave it uncertain."""
    if (n := plant.n_states) > DENSE_LIMIT:
        raise InputError(
            f"linearise() gives dense matrices, for up to {DENSE_LIMIT} states, and this plant has "
            f"{n}. Use a coarser grid. `learn` itself needs no such matrices."
        )
    warnings = []
    if plant.fitted and plant.system.hides_state:
        model, C = plant.fitted.system, plant.fitted.modes.T
    else:
        linear = replace(plant).linearisation  # afresh, since the function may have changed
        model, C = (
            linear.model,
            plant.measurement.along(np.eye(n)).T if plant.measurement else np.eye(n),
        )
        if linear.errors is not None:
            units = np.append(plant.sizes, plant.point.input_sizes) / plant.sizes[:, None]
            size = np.linalg.norm(np.hstack([model.A, model.B]) * units) or 1.0
            if (share := np.linalg.norm(linear.errors * units) / size) > UNCERTAIN_GAIN:
                warnings.append(
                    f"The matrices are uncertain by about {share:.0%}, since the simulator is "
                    "noisy or not smooth at the operating point. Smooth it there, or if it is "
                    "`noisy`, raise `repeats`."
                )
    D = np.zeros((len(C), model.n_inputs))
    if model.dt is None:
        return StateSpace(model.A.copy(), model.B.copy(), C.copy(), D), warnings
    step = model.held(model.dt)
    return StateSpace(step.A, step.B, C.copy(), D, dt=model.dt), warnings
