"""`Feedback.__call__` as plain arrays, under the names that both exports and their docs use."""

import re

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.design import Design
from robustenkf.control.feedback import Feedback
from robustenkf.errors import InputError
from robustenkf.systems.pde.spectral import SpectralStepper


def beyond_arrays(design: Design) -> tuple[str, str] | None:
    """The part of a controller that no arrays describe, if it has one, and how to do without."""
    model = design.estimator.model if design.estimator else None
    if design.plan:
        return "a planner, which calls the simulator", 'Learn it without `method="mpc"`.'
    if design.probes:
        flags = {"`known_b=True`": design.probes_optimal}
        flags["`robust_known_b=True`"] = design.probes_robust
        remedy = f"Learn it with {' and '.join(flag for flag in flags if flags[flag])}."
        return "a law that follows b(x), which calls the simulator", remedy
    if isinstance(model, SpectralStepper) and model.pde.polynomial.any():
        remedy = 'Learn it with `simulator="dmdc"`, whose estimator is linear.'
        return "a nonlinear PDE estimator", remedy
    return None


def law_arrays(feedback: Feedback) -> dict[str, Array]:
    """Only those that this law uses. The matrices *_x act on x, and *_i on the integrals."""
    design, law, m = feedback.design, feedback.law, len(feedback.design.R)
    point, read = design.point, slice(None) if design.sensors is None else design.sensors
    arrays = {"y_eq": point.x_eq[read], "u_eq": point.u_eq}
    names = ["optimal"]
    if law.bound:
        arrays |= {"scale": law.scale, "amplitude": np.array(law.amplitude(design.B))}
        names += ["signal", *["drift"] * law.integrates]
    on_state, on_integrals = feedback.rows
    parts = {name: slice(i * m, (i + 1) * m) for i, name in enumerate(names)}
    if law.bound and law.name == "paper":
        parts["gradient"], arrays["width"] = slice(2 * m, None), np.array(law.width)
    arrays |= {f"{name}_x": on_state[rows] for name, rows in parts.items()}
    if len(design.integrated):
        arrays |= {f"{name}_i": on_integrals[rows] for name, rows in parts.items()}
        arrays["reliance"] = feedback.reliance
    if estimator := design.estimator:
        flow = estimator.model(*np.hsplit(np.eye(design.rank + m), [design.rank])).T
        arrays |= {"model_A": flow[:, : design.rank], "model_B": flow[:, design.rank :]}
        arrays |= {"model_C": estimator.C, "L": estimator.gain}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"The controller's {name} is not finite. Learn it again.")
    return arrays


def channel_names(design: Design) -> tuple[list[str], list[str]]:
    """Of the states and of the inputs, printable and on one line. Empty if they have none."""
    states, inputs = (
        ["".join(c if c.isprintable() else " " for c in name) for name in design.about.get(key, ())]
        for key in ("state_names", "input_names")
    )
    return states, inputs


def signal_names(design: Design) -> dict[str, list[str]]:
    """The controller's `inputs` and `outputs` for python-control. Empty if nothing has a name."""
    states, inputs = channel_names(design)
    if not (states or inputs):
        return {}
    read = range(design.basis.shape[1]) if design.sensors is None else design.sensors
    names = [(states and states[i]) or f"x[{i}]" for i in read]
    names += [(inputs and inputs[i]) or f"u[{i}]" for i in range(len(design.R))]
    # python-control takes a dot for "system.signal", a leading minus for a gain, and two signals of
    # one name for one signal.
    unique: dict[str, None] = {}
    for name in names:
        name = re.sub(r"\.|^-", "_", name)
        while name in unique:
            name += "_"
        unique[name] = None
    return {"inputs": [*unique][: len(read)], "outputs": [*unique][len(read) :]}
