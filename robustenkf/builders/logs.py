"""A linear model of a plant that is known from its log alone."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Trajectory, Validation
from robustenkf.common.checks import auto_or, checked, whole
from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.identification.dmdc import fit_dmdc, validate_dmdc
from robustenkf.identification.input_checks import find_input_flaws, require_moving_inputs
from robustenkf.identification.input_output import identify
from robustenkf.identification.operating_point import deviations, find_operating_point
from robustenkf.identification.output_point import find_output_point
from robustenkf.identification.regression import ROUND_OFF
from robustenkf.identification.state_checks import find_state_flaws
from robustenkf.identification.step_tests import with_rest_before
from robustenkf.identification.validation import hold_out, validate_outputs
from robustenkf.readers.request import Stated
from robustenkf.readers.snapshots import Snapshots, guess_warning, read_snapshots
from robustenkf.systems.base import ReducedModel
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.observed import ObservedSystem

_GOOD_FORECAST = 0.01  # a held-out error that leaves no reason to try more columns
_FAR_BETTER = 5  # by this factor they must cut the error, since any column helps a little
_POOR_FORECAST = 0.1  # strict, since the rollouts run on this model and cannot put it to the test
_POOR_FIT = 50.0  # percent. Below it, the error is over half of an output's own movement.


@dataclass(frozen=True)
class LoggedModel:
    system: LinearSystem | ObservedSystem  # in deviations, in the data's own coordinates
    reduced: ReducedModel  # the model to learn on
    validation: Validation
    initial_states: Array  # logged ones, as deviations, for rollouts to draw from
    x_eq: Array
    u_eq: Array
    log: Snapshots
    warnings: tuple[str, ...]


def fit_log(
    source: Any,
    *,
    x_eq: Any = None,
    u_eq: Any = None,
    rank: int | None = None,
    order: int | None = None,
    **stated: Any,
) -> LoggedModel:
    """`source` is a path, a DataFrame or a mapping of names to arrays. What may be `stated`
    about it are the fields of `Stated`."""
    request, order = Stated.checked(**stated), checked("`order`", order, auto_or(whole(1)))
    if request.role == "outputs":
        if rank is not None:
            raise InputError("`rank` is for a log of `states`. With `outputs`, set `order`.")
        return _fit_outputs(read_snapshots(source, request), x_eq, u_eq, order)
    if order is not None:
        raise InputError("`order` is for a log of `outputs`. Name those, or set `rank`.")
    log = read_snapshots(source, request)
    # An x_theta beside x is a state after all if the others cannot be forecast without it.
    model = _fit_states(log, x_eq, u_eq, rank)
    if log.wider and _held_out_error(model) > _GOOD_FORECAST:
        with contextlib.suppress(InputError):
            log = read_snapshots(source, log.wider)
            wider = _fit_states(log, x_eq, u_eq, rank)
            if _held_out_error(wider) < _held_out_error(model) / _FAR_BETTER:
                warning = guess_warning(log.state_names, log.input_names)
                return replace(wider, warnings=(*wider.warnings, warning))
    return model


def _held_out_error(model: LoggedModel) -> float:
    return model.reduced.fit["held_out_error"]


def _fit_states(log: Snapshots, x_eq: Any, u_eq: Any, rank: int | None) -> LoggedModel:
    n = len(log.state_names)
    if rank is not None and not (isinstance(rank, Integral) and 1 <= rank <= n):
        raise InputError(f"`rank`={rank} must be a whole number from 1 to the log's {n} states.")
    x_eq = _check_vector(x_eq, "x_eq", log.state_names)
    u_eq = _check_vector(u_eq, "u_eq", log.input_names)
    with _naming_roles(log, "states"):
        point, remarks = find_operating_point(log.trajectories, x_eq, u_eq, rank)
        data = deviations(log.trajectories, point)
        fitted = fit_dmdc(data, log.dt, rank)
    reduced = [Trajectory(z @ fitted.basis.T, u) for z, u in data]
    warnings = log.warnings + remarks + _find_flaws(log, reduced, fitted)
    validation = validate_dmdc(data, len(fitted.basis), point.x, log.state_names, log.dt)
    misfit = fitted.fit["held_out_error"]
    if validation.steps:  # even the true model of an unstable plant fails in longer forecasts
        misfit = min(misfit, 1 - validation.fits.min() / 100)
    if misfit > _POOR_FORECAST:
        warnings.append(
            f"The DMDc model forecasts held-out data with an error of {misfit:.0%}. The rollouts "
            "run on it, so treat them with care. Change `rank`, or use cleaner data from closer "
            "to the target."
        )

    logged = np.vstack([x for x, _ in reduced])
    return LoggedModel(
        system=_lift_to_states(fitted, log.dt),
        reduced=replace(fitted, fit=fitted.fit | validation.diagnostics()),
        validation=validation,
        initial_states=logged[_is_far(logged)] @ fitted.basis,
        x_eq=point.x,
        u_eq=point.u,
        log=log,
        warnings=tuple(warnings),
    )


def _find_flaws(log: Snapshots, reduced: list[Trajectory], fitted: ReducedModel) -> list[str]:
    """Flawed inputs would also make the states look flawed."""
    if fitted.fit["held_out_one_step_error"] < ROUND_OFF:
        return []
    model, names = fitted.system.held(log.dt), listing(log.state_names, most=10)
    rest = np.zeros(len(model.A)), np.zeros(len(log.input_names))
    reduced = [with_rest_before(run, *rest) for run in reduced]
    return find_input_flaws(reduced, log.input_names) or find_state_flaws(
        reduced, model, names, is_reduced=len(model.A) < len(log.state_names)
    )


def _fit_outputs(log: Snapshots, x_eq: Any, u_eq: Any, order: int | None) -> LoggedModel:
    x_eq = _check_vector(x_eq, "x_eq", log.state_names)
    u_eq = _check_vector(u_eq, "u_eq", log.input_names)
    runs, fitting = (
        [with_rest_before(run, x_eq, u_eq) for run in each]
        for each in (log.trajectories, hold_out(log.trajectories)[0])
    )
    with _naming_roles(log, "outputs"):
        require_moving_inputs(runs, log.input_names)
        found, trial = identify(runs, order), identify(fitting, order)
    validation = validate_outputs(log.trajectories, trial, log.state_names, log.dt, runs)
    point, remarks = find_output_point(found, x_eq, u_eq)
    lags = -(-(found.order - sum(found.delays)) // len(log.state_names))
    remarks += find_input_flaws(runs, log.input_names, lags, found.delays)
    if (worst := validation.fits.min()) < _POOR_FIT:
        remarks.append(
            f"The model's held-out fit of {validation.names[validation.fits.argmin()]} is only "
            f"{worst:.0f}%, and the margins and the rollouts rest on that model. Look at the "
            "figure of the fit. Record a longer log, with inputs that move the outputs by more "
            "than noise and disturbances do, but stay near the target."
        )
    fit = {"order": found.order, "delays": list(found.delays)}
    system = ObservedSystem(
        model=found.model, dt=log.dt, sizes=found.sizes.x, input_sizes=found.sizes.u
    )
    logged = np.vstack([run.states for run in log.trajectories]) - point.x
    return LoggedModel(
        system=system,
        reduced=system.reduced(fit | validation.diagnostics()),
        validation=validation,
        initial_states=logged[_is_far(logged / found.sizes.x)],
        x_eq=point.x,
        u_eq=point.u,
        log=log,
        warnings=(*log.warnings, *remarks),
    )


@contextlib.contextmanager
def _naming_roles(log: Snapshots, role: str) -> Iterator[None]:
    """The choice of columns, or what was lost in reading, may be why a fit is refused."""
    try:
        yield
    except InputError as error:
        roles = f"The `{role}` are {listing(log.state_names, most=10)}, and the `inputs` "
        roles += f"{listing(log.input_names, most=10)}."
        raise InputError(" ".join(map(str, [error, roles, *log.warnings]))) from None


def _is_far(deviations: Array) -> Array:
    """The rows to start rollouts from. A ratio to a state at rest says nothing."""
    sizes = np.linalg.norm(deviations, axis=1)
    return sizes >= 0.5 * sizes.mean()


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
