"""A controller as a MATLAB file. docs/reference/export.md lists its variables."""

import io
from typing import Any

import numpy as np
import scipy.io

from robustenkf.control.law import Law
from robustenkf.control.loop import law_on_readings
from robustenkf.export.arrays import channel_names, law_arrays, setpoint_arrays


def mat_file(law: Law) -> bytes:
    """Vectors are columns, and indices count from 1."""
    regulator = law.regulator
    states, inputs = (np.array(names, dtype=object) for names in channel_names(law))
    variables: dict[str, Any] = {
        "K": regulator.K,
        "K_integral": regulator.gain[:, regulator.rank :],
        **vars(law.point),
        "dt": float(law.dt),
        "sensors": None if law.sensors is None or law.is_measured else law.sensors + 1.0,
        "y_eq": law.y_eq,
        "delay": float(law.delay),
        "integrated": regulator.integrated + 1.0,
        "state_names": states,
        "input_names": inputs,
        **law.robust.arrays(law.dt),
        **dict(zip(("Ac", "Bc", "Cc", "Dc"), law_on_readings(law), strict=True)),
        "left_out": law.obstacle.part if law.obstacle else "",
    }
    variables |= {name: np.empty(0) for name, value in variables.items() if value is None}
    if not law.robust.bound:
        variables["law"] = "none"
    if margins := law.about.get("margins"):
        variables["margins"] = {name: float(value) for name, value in margins.items()}
    if not law.obstacle:
        variables["arrays"] = law_arrays(law) | setpoint_arrays(law)
    scipy.io.savemat(file := io.BytesIO(), variables, oned_as="column", do_compression=True)
    return file.getvalue()


def mat_warnings(law: Law) -> list[str]:
    if law.nominal.constants(law):
        return [
            "The law is a polynomial, and K and Dc are only its linear part. The other terms are "
            "in arrays.powers and arrays.coefficients."
        ]
    if not law.obstacle:
        return []
    return [
        f"The controller has {law.obstacle.part}. A .mat file cannot hold that, so it has only the "
        "law's linear part near the operating point."
    ]
