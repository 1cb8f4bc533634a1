"""A linear model of a plant that is known from its log alone."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.identification.data_quality import find_data_flaws
from robustenkf.identification.dmdc import fit_dmdc
from robustenkf.identification.operating_point import deviations, find_operating_point
from robustenkf.readers.request import Stated
from robustenkf.readers.snapshots import Snapshots, guess_warning, read_snapshots
from robustenkf.readers.variables import listing
from robustenkf.systems.base import ReducedModel
from robustenkf.systems.linear import LinearSystem

_GOOD_FORECAST = 0.01  # a held-out error that leaves no reason to try more columns
_FAR_BETTER = 5  # by this factor they must cut the error, since any column helps a little
_POOR_FORECAST = 0.1  # strict, since the rollouts run on this model and cannot put it to the test


@dataclass(frozen=True)
class LoggedModel:
    system: LinearSystem  # continuous, in deviations, in the data's own coordinates
    reduced: ReducedModel  # DMDc's
    initial_states: Array  # logged ones, as deviations, for rollouts to draw from
    dt: float  # the log's step
    x_eq: Array
    u_eq: Array
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    columns: dict[str, Any]  # which played which part, and how many rows were used
    warnings: tuple[str, ...]


def fit_log(
    source: Any, *, x_eq: Any = None, u_eq: Any = None, rank: int | None = None, **stated: Any
) -> LoggedModel:
    """`source` is a path, a DataFrame or a mapping of names to arrays. What may be `stated`
    about it are the fields of `Stated`."""
    log = read_snapshots(source, Stated.checked(**stated))
    # An x_theta beside x is a state after all if the others cannot be forecast without it.
    model = _fit_model(log, x_eq, u_eq, rank)
    if log.wider and _held_out_error(model) > _GOOD_FORECAST:
        with contextlib.suppress(InputError):
            log = read_snapshots(source, log.wider)
            wider = _fit_model(log, x_eq, u_eq, rank)
            if _held_out_error(wider) < _held_out_error(model) / _FAR_BETTER:
                warning = guess_warning(log.state_names, log.input_names)
                return replace(wider, warnings=(*wider.warnings, warning))
    return model


def _held_out_error(model: LoggedModel) -> float:
    return model.reduced.fit["held_out_error"]


def _fit_model(log: Snapshots, x_eq: Any, u_eq: Any, rank: int | None) -> LoggedModel:
    n = len(log.state_names)
    if rank is not None and not (isinstance(rank, Integral) and 1 <= rank <= n):
        raise InputError(f"`rank`={rank} must be a whole number from 1 to the log's {n} states.")
    x_eq = _check_vector(x_eq, "x_eq", log.state_names)
    u_eq = _check_vector(u_eq, "u_eq", log.input_names)
    try:
        point, remarks = find_operating_point(log.trajectories, x_eq, u_eq, rank)
        data = deviations(log.trajectories, point)
        fitted = fit_dmdc(data, log.dt, rank)
    except InputError as error:  # the choice of columns, or what was lost, may be the cause
        roles = f"The `states` are {listing(log.state_names, most=10)}, and the `inputs` "
        roles += f"{listing(log.input_names, most=10)}."
        raise InputError(" ".join(map(str, [error, roles, *log.warnings]))) from None
    warnings = log.warnings + remarks + find_data_flaws(data, fitted)
    if (misfit := fitted.fit["held_out_error"]) > _POOR_FORECAST:
        warnings.append(
            f"The DMDc model forecasts held-out data with an error of {misfit:.0%}. The rollouts "
            "run on it, so treat them with care. Change `rank`, or use cleaner data from closer "
            "to the target."
        )

    logged = np.vstack([trajectory.states for trajectory in data]) @ fitted.basis.T
    sizes = np.linalg.norm(logged, axis=1)
    is_far = sizes >= 0.5 * sizes.mean()  # a ratio to a state at rest says nothing
    return LoggedModel(
        system=_lift_to_states(fitted, log.dt),
        reduced=fitted,
        initial_states=logged[is_far] @ fitted.basis,
        dt=log.dt,
        x_eq=point.x,
        u_eq=point.u,
        state_names=log.state_names,
        input_names=log.input_names,
        columns=log.columns,
        warnings=tuple(warnings),
    )


def _check_vector(value: Any, key: str, names: Sequence[str]) -> Array | None:
    if value is None:
        return None
    try:
        vector = np.array(value, dtype=float)
        vector = np.full(len(names), vector) if vector.ndim == 0 else vector.reshape(len(names))
    except (TypeError, ValueError):
        vector = np.array(np.nan)
    if not np.isfinite(vector).all():
        raise InputError(f"`{key}` needs a finite number for each of {listing(names)}.")
    return vector


def _lift_to_states(fitted: ReducedModel, dt: float) -> LinearSystem:
    basis, reduced = fitted.basis, fitted.system
    # Nothing excites the directions outside the basis. They decay, so as not to count as undamped.
    decay = abs(reduced.poles()).max() + 1e-3 / dt
    outside = np.eye(basis.shape[1]) - basis.T @ basis
    return LinearSystem(basis.T @ reduced.A @ basis - decay * outside, basis.T @ reduced.B)
