"""Whether DMDc's model of a log can be trusted. It takes each row for the exact and whole state.

`identify` assumes neither, so where the two models answer a step differently, DMDc is at fault.
"""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.input_output import identify
from robustenkf.systems.linear import LinearStepper

_DIFFERENT = 0.3  # of the step response: so large an error takes much of a controller's margins
_SIGNIFICANT = 4.0  # standard errors, by which a difference must stand out of the noise
_GROWTH = 5.0  # of an unstable mode, up to which the responses are compared
_LONGEST = 300  # steps of the responses
_MOST_ROWS = 5000  # that are examined: the first ones
_MOST_STATES = 30  # beyond these, the second fit would take far longer than DMDc's


def find_state_flaws(
    runs: Sequence[Trajectory], model: LinearStepper, names: str, is_reduced: bool
) -> list[str]:
    """The runs are in the model's coordinates, and `names` lists the log's states."""
    n, runs = len(model.A), _first_rows(runs)
    if n > _MOST_STATES or not np.ptp(np.vstack([u for _, u in runs]), axis=0).all():
        return []
    try:
        found = identify(runs)
    except InputError:  # too short a log to show anything
        return []
    other, (x_size, u_size) = found.model, found.sizes
    growth = np.log(max(abs(np.linalg.eigvals(A)).max() for A in (model.A, other.A)))
    steps = int(np.log(_GROWTH) / max(growth, np.log(_GROWTH) / _LONGEST))
    steps = max(1, min(steps, max(len(u) for _, u in runs) // 4))
    ours = _step_response(model.A, model.B * u_size, np.diag(1 / x_size), steps)
    theirs = _step_response(other.A, other.B * u_size, other.C / x_size[:, None], steps)

    # A response is known to about the noise over the root of the number of steps in the inputs.
    moves = sum(np.sum((np.diff(u, axis=0) / u_size) ** 2, axis=0) for _, u in runs)
    noise = np.trace(other.covariance / np.outer(x_size, x_size)) * np.sum(1 / np.maximum(moves, 1))
    ours_size, theirs_size, error = (
        np.cumsum(np.sum(part**2, axis=(1, 2))) for part in (ours, theirs, ours - theirs)
    )
    scale = np.maximum(ours_size, theirs_size)
    is_clear = error > _SIGNIFICANT**2 * noise * np.arange(1, steps + 1)
    if (difference := np.max(error / scale, where=is_clear, initial=0.0) ** 0.5) < _DIFFERENT:
        return []
    cause, cure = f"Noise in the logged states ({names}) biases the model", ""
    if found.order > n and is_reduced:
        cause, cure = f"The data shows more states than the model's {n}", ", or raise `rank`"
    elif found.order > n:
        cause = f"The logged states ({names}) are not the whole state, which has {found.order}"
        cure = ", or log the missing ones too"
    return [
        f"{cause}. DMDc's step response is off by up to {difference:.0%}, so a controller from it "
        f"may be unstable. Name the columns as `outputs`, in place of `states`{cure}."
    ]


def _first_rows(runs: Sequence[Trajectory]) -> list[Trajectory]:
    rows_left = _MOST_ROWS - np.cumsum([0] + [len(u) for _, u in runs[:-1]])
    return [
        Trajectory(x[: k + 1], u[:k]) for (x, u), k in zip(runs, rows_left, strict=True) if k > 0
    ]


def _step_response(A: Array, B: Array, C: Array, steps: int) -> Array:
    """(steps, outputs, inputs)"""
    response, x = np.empty((steps, len(C), B.shape[1])), B
    for k in range(steps):
        response[k], x = C @ x, A @ x + B
    return response
