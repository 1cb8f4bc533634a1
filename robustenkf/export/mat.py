"""A controller as a MATLAB file. docs/export.md lists its variables."""

import io
from typing import Any

import numpy as np
import scipy.io

from robustenkf.control.feedback import Feedback
from robustenkf.control.loop import law_on_readings
from robustenkf.errors import warn
from robustenkf.export.arrays import beyond_arrays, channel_names, law_arrays
from robustenkf.findings import found


def mat_file(feedback: Feedback) -> bytes:
    """Vectors are columns, and indices count from 1."""
    design, law = feedback.design, feedback.law
    left_out, _ = beyond_arrays(design) or ("", "")
    sensors = np.empty(0) if design.sensors is None else design.sensors
    states, inputs = (np.array(names, dtype=object) for names in channel_names(design))
    variables: dict[str, Any] = {
        "K": design.K,
        "K_integral": design.gain[:, design.rank :],
        **vars(design.point),
        "dt": float(law.dt),
        "sensors": sensors + 1.0,
        "integrated": design.integrated + 1.0,
        "state_names": states,
        "input_names": inputs,
        "law": law.name if law.bound else "none",
        "lambda": float(law.bound),
        "r": float(law.width),
        "omega": float(law.omega),
        "mixing": np.empty(0) if law.mixing is None else law.mixing,
        "scale": law.scale,
        "units": law.units,
        **dict(zip(("Ac", "Bc", "Cc", "Dc"), law_on_readings(design, law), strict=True)),
        "left_out": left_out,
    }
    if margins := design.about.get("margins"):
        variables["margins"] = {name: float(value) for name, value in margins.items()}
    if left_out:
        warn([found("export_linear", part=left_out)])
    else:
        variables["arrays"] = law_arrays(feedback)
    scipy.io.savemat(file := io.BytesIO(), variables, oned_as="column", do_compression=True)
    return file.getvalue()
