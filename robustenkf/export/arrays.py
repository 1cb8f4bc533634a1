"""A law's tables and its signals' names, as both exports and their docs have them."""

import re

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law
from robustenkf.errors import InputError


def law_arrays(law: Law) -> dict[str, Array]:
    """Only those that this law uses. The matrices *_x act on x, and *_i on the integrals."""
    tables, (on_state, on_integrals) = law.tables, law.tables.matrices()
    arrays = {"y_eq": law.point.x_eq[law.read], "u_eq": law.point.u_eq}
    used = ["optimal"]
    if law.robust.bound:
        arrays |= {"scale": tables.scale, "amplitude": np.array(tables.amplitude)}
        used = [name for name, matrix in on_state._asdict().items() if len(matrix)]
    if "gradient" in used:
        arrays["width"] = np.array(tables.width)
    arrays |= {f"{name}_x": getattr(on_state, name) for name in used}
    if len(law.regulator.integrated):
        arrays |= {f"{name}_i": getattr(on_integrals, name) for name in used}
        arrays["reliance"] = law.reliance
    if observer := law.estimator.observer:
        step = observer.model.linearised()
        arrays |= {"model_A": step.A, "model_B": step.B, "model_C": observer.C, "L": observer.gain}
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"The controller's {name} is not finite. Learn it again.")
    return arrays


def channel_names(law: Law) -> tuple[list[str], list[str]]:
    """Of the states and of the inputs, printable and on one line. Empty if they have none."""
    states, inputs = (
        ["".join(c if c.isprintable() else " " for c in name) for name in law.about.get(key, ())]
        for key in ("state_names", "input_names")
    )
    return states, inputs


def signal_names(law: Law) -> dict[str, list[str]]:
    """The controller's `inputs` and `outputs` for python-control. Empty if nothing has a name."""
    states, inputs = channel_names(law)
    if not (states or inputs):
        return {}
    read = range(len(law.point.x_eq)) if law.sensors is None else law.sensors
    names = [(states and states[i]) or f"x[{i}]" for i in read]
    names += [(inputs and inputs[i]) or f"u[{i}]" for i in range(law.regulator.n_inputs)]
    # python-control takes a dot for "system.signal", a leading minus for a gain, and two signals of
    # one name for one signal.
    unique: dict[str, None] = {}
    for name in names:
        name = re.sub(r"\.|^-", "_", name)
        while name in unique:
            name += "_"
        unique[name] = None
    return {"inputs": [*unique][: len(read)], "outputs": [*unique][len(read) :]}
