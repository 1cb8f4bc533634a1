"""A law's tables and its signals' names, as both exports and their docs have them."""

import re

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law
from robustenkf.errors import InputError


def law_arrays(law: Law) -> dict[str, Array]:
    """Only those that this law uses. The matrices *_x act on x, *_i on the integrals, and *_p on
    the pending inputs."""
    tables = law.tables
    on_state, on_integrals, on_pending = map(
        tables.split, (tables.on_state, tables.on_integrals, tables.on_pending)
    )
    arrays = {"y_eq": law.y_eq, "u_eq": law.point.u_eq}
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
    if law.delay:
        arrays |= {f"{name}_p": getattr(on_pending, name) for name in used}
    if observer := law.estimator.observer:
        step = observer.model.linearised()
        arrays |= {"model_A": step.A, "model_B": step.B, "model_C": observer.C, "L": observer.gain}
    arrays |= law.nominal.constants(law)
    for name, array in arrays.items():
        if not np.isfinite(array).all():
            raise InputError(f"The controller's {name} is not finite. Learn it again.")
    return arrays


def setpoint_arrays(law: Law) -> dict[str, Array]:
    """From a set-point's deviation to its steady input, and with sensors to the estimator's x.
    Empty for a law that takes no set-point, or has no model to find its input from."""
    if law.regulator.model is None or not law.nominal.is_linear:
        return {}
    to_x = law.setpoint_map
    arrays = {"x_eq": law.point.x_eq, "setpoint_u": law.steady_states.inputs @ to_x}
    return arrays if law.sensors is None else arrays | {"setpoint_x": to_x}


def channel_names(law: Law) -> tuple[list[str], list[str]]:
    """Of the states and of the inputs, printable and on one line. Empty if they have none."""
    states, inputs = (
        ["".join(c if c.isprintable() else " " for c in name) for name in law.about.get(key, ())]
        for key in ("state_names", "input_names")
    )
    return states, inputs


def reading_names(law: Law, of_state: str) -> list[str]:
    """`of_state` makes the name of a state that has none from its index."""
    states, indices = channel_names(law)[0], np.arange(len(law.point.x_eq))
    if law.is_measured:
        return [f"measurement[{i}]" for i in range(len(law.y_eq))]
    return [(states and states[i]) or of_state.format(i) for i in indices[law.read]]


def signal_names(law: Law) -> dict[str, list[str]]:
    """The controller's `inputs` and `outputs` for python-control. Empty if nothing has a name."""
    states, inputs = channel_names(law)
    if not (states or inputs):
        return {}
    read = reading_names(law, "x[{}]")
    names = read + [(inputs and inputs[i]) or f"u[{i}]" for i in range(law.regulator.n_inputs)]
    # python-control takes a dot for "system.signal", a leading minus for a gain, and two signals of
    # one name for one signal.
    unique: dict[str, None] = {}
    for name in names:
        name = re.sub(r"\.|^-", "_", name)
        while name in unique:
            name += "_"
        unique[name] = None
    return {"inputs": [*unique][: len(read)], "outputs": [*unique][len(read) :]}
