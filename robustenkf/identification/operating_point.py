"""The equilibrium around which a log is modelled.

A log in physical units obeys x⁺ = A x + B u + c. Subtracting any equilibrium of that model removes
c, and leaves A and B as they are.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.regression import (
    ROUND_OFF,
    Pairs,
    choose_basis,
    compress_pairs,
    forecast_error,
    numerical_rank,
    unit_columns,
)
from robustenkf.systems.linear import LinearStepper

_CLEAN = 1e-6  # a relative residual that is no more than the lost digits of a text file
_FAR = 5.0  # standard deviations from zero, at which a state cannot be a deviation
_SIGNIFICANT = 3.0  # standard errors, by which an effect must stand out of the noise
_POOR = 0.1  # a forecast's error, relative to the states' spread, that no good model has


class Point(NamedTuple):
    x: Array
    u: Array

    def shown(self) -> tuple[str, str]:
        x, u = (
            ", ".join([f"{v:.6g}" for v in part[:12]] + ["…"] * (len(part) > 12)) for part in self
        )
        return f"[{x}]", f"[{u}]"


def no_equilibrium_warning(given: Point, fitted: Point, consequence: str) -> str:
    (x_given, u_given), (x_fit, u_fit) = given.shown(), fitted.shown()
    return (
        f"In the log, the operating point `x_eq` = {x_given}, `u_eq` = {u_given} is no "
        f"equilibrium, which {consequence}. The data has one at {x_fit} and {u_fit}. Use those "
        "values, or leave both out."
    )


def fitted_point_warning(point: Point) -> str:
    x_shown, u_shown = point.shown()
    return (
        "The log is not centred on zero, so what you omitted of the operating point was fitted. "
        f"The controller holds the plant at `x_eq` = {x_shown} and `u_eq` = {u_shown}. Set these "
        "to choose another point."
    )


def deviations(data: Sequence[Trajectory], point: Point) -> list[Trajectory]:
    return [Trajectory(z - point.x, u - point.u) for z, u in data]


def find_operating_point(
    data: Sequence[Trajectory], x_eq: Array | None, u_eq: Array | None, rank: int | None
) -> tuple[Point, list[str]]:
    """What is not given is zero if the data agrees with that, and is fitted otherwise."""
    n, m = data[0].states.shape[1], data[0].inputs.shape[1]
    point = Point(np.zeros(n) if x_eq is None else x_eq, np.zeros(m) if u_eq is None else u_eq)
    shifted = deviations(data, point)
    if sum(len(u) for _, u in data) < max(5, m + 3):
        return point, []  # too few to fit at all, as DMDc will say
    is_given = x_eq is not None and u_eq is not None
    basis = choose_basis(shifted, rank)
    reduced = [Trajectory(z @ basis.T, u) for z, u in shifted]
    x_shown, u_shown = point.shown()

    if _is_step_test(reduced):
        if is_given:
            return point, []
        if x_eq is None and _is_far(reduced):
            raise InputError(
                "The log cannot tell an offset from B, since an input hardly varies, as in a plain "
                "step test, and its states are far from zero. Give the states and the inputs at "
                "which the plant rested before the step, as `x_eq` and `u_eq`."
            )
        return point, [
            "The log cannot tell an offset from B, since an input hardly varies, as in a plain "
            f"step test. The plant is taken to rest at `x_eq` = {x_shown} with `u_eq` = {u_shown}. "
            "If it rested elsewhere before the step, set these."
        ]
    offset = _detect_offset(reduced, may_be_far=x_eq is not None)
    if offset == "possible" and not is_given:
        return point, [
            "The log may have an offset, but the evidence is weak, and the operating point is "
            f"taken to be `x_eq` = {x_shown} and `u_eq` = {u_shown}. If it is elsewhere, set these."
        ]
    if offset != "certain":
        return point, []
    if is_given:
        fitted = _fit_equilibrium(data, None, u_eq, rank)
        return point, [no_equilibrium_warning(point, fitted, "biases the model")]
    point = _fit_equilibrium(data, x_eq, u_eq, rank)
    warnings = [] if x_eq is None else find_operating_point(data, *point, rank)[1]
    return point, warnings or [fitted_point_warning(point)]


def _with_constant(data: Sequence[Trajectory]) -> list[Trajectory]:
    """c is the effect of one more input, which is always 1."""
    return [Trajectory(z, np.column_stack([u, np.ones(len(u))])) for z, u in data]


def _fit(pairs: Pairs, inputs: Array | range) -> tuple[LinearStepper, Array]:
    """With these inputs alone: the model, and the size of each state's residual."""
    pairs, identity = replace(pairs, inputs=pairs.inputs[:, inputs]), np.eye(pairs.after.shape[1])
    model = pairs.regress(identity)
    sizes = np.linalg.norm(pairs.residual(model, identity), axis=0)
    return model, np.maximum(sizes, ROUND_OFF * unit_columns(pairs.after)[1])


def _is_significant(error: Array, without: Array, steps: int) -> bool:
    """Of a regressor, from the states' residuals with it and without it."""
    return bool(steps * ((without / error) ** 2 - 1).max() > _SIGNIFICANT**2)


def _is_step_test(data: Sequence[Trajectory]) -> bool:
    """Whether some input is mostly its mean, and a constant explains the data just as well."""
    inputs, pairs = np.vstack([u for _, u in data]), compress_pairs(_with_constant(data))
    if numerical_rank(pairs.inputs) == numerical_rank(pairs.inputs[:, :-1]):
        return True
    every = np.arange(inputs.shape[1] + 1)
    error = _fit(pairs, every)[1]
    return not all(
        _is_significant(error, _fit(pairs, np.delete(every, i))[1], len(inputs))
        for i in np.flatnonzero(abs(inputs.mean(axis=0)) > _FAR * inputs.std(axis=0))
    )


def _is_far(data: Sequence[Trajectory]) -> bool:
    states = np.vstack([z for z, _ in data])
    initial = np.array([z[0] for z, _ in data])  # a step from zero also ends up far from it
    spread = _FAR * states.std(axis=0)
    return bool(np.any((abs(states.mean(axis=0)) > spread) & (abs(initial).min(axis=0) > spread)))


def _detect_offset(
    data: Sequence[Trajectory], may_be_far: bool
) -> Literal["certain", "possible", "none"]:
    """A constant also helps a little with any nonlinear plant, so it must help a lot."""
    states, pairs = np.vstack([z for z, _ in data]), compress_pairs(_with_constant(data))
    n, m = states.shape[1], data[0].inputs.shape[1]
    (plain, without), (affine, error) = (_fit(pairs, range(k)) for k in (m, m + 1))
    if np.all(without < _CLEAN * unit_columns(pairs.after)[1]):
        # The fit may still have spent a mode, which nothing can move, on the constant.
        with_ones = unit_columns(np.column_stack([pairs.before, pairs.inputs[:, -1]]))[0]
        if np.linalg.matrix_rank(with_ones, tol=_CLEAN) <= n:
            return "certain"
        may_be_far = True
    # The second test finds an offset in a state whose units are small.
    if np.linalg.norm(error) < np.linalg.norm(without) / 2 or np.any(error < without / 10):
        return "certain"
    is_significant = _is_significant(error, without, len(states))
    if _is_far(data) and not may_be_far:
        return "certain" if is_significant else "possible"
    # Noise in the sensors hides an offset over one step, but not in forecasts.
    misfit = forecast_error(data, plain, np.eye(n))
    poor = _POOR * np.linalg.norm(states - states.mean(axis=0)) / np.linalg.norm(states)
    with_constant = forecast_error(_with_constant(data), affine, np.eye(n))
    if misfit > max(poor, 2 * with_constant) or (is_significant and misfit > 4 * with_constant):
        return "certain"
    rates = [np.hstack([model.A - np.eye(n), model.B[:, :m]]) for model in (plain, affine)]
    matters = np.linalg.norm(rates[0] - rates[1]) > _POOR / 2 * np.linalg.norm(rates[1])
    return "possible" if is_significant and matters else "none"


def _fit_equilibrium(
    data: Sequence[Trajectory], x_eq: Array | None, u_eq: Array | None, rank: int | None
) -> Point:
    """Of the fitted model's equilibria with the given part, the nearest to the data's mean."""
    states, inputs = (np.vstack(part) for part in zip(*data, strict=True))
    mean = Point(states.mean(axis=0), inputs.mean(axis=0))
    centred = _with_constant(deviations(data, mean))
    basis = choose_basis(centred, rank)
    r, m = len(basis), len(mean.u)
    model, _ = _fit(compress_pairs([Trajectory(z @ basis.T, u) for z, u in centred]), range(m + 1))

    # (A − I) x + B u + c = 0, with each unknown and each equation in units of its own spread.
    spread = np.concatenate([(states @ basis.T).std(axis=0), inputs.std(axis=0)])
    spread[spread == 0] = 1.0
    jacobian = np.hstack([model.A - np.eye(r), model.B[:, :m]]) * spread / spread[:r, None]
    offset = np.zeros(r + m)
    if x_eq is not None:
        offset[:r] = basis @ (x_eq - mean.x) / spread[:r]
    if u_eq is not None:
        offset[r:] = (u_eq - mean.u) / spread[r:]
    free = np.repeat([x_eq is None, u_eq is None], [r, m])
    drift = jacobian @ offset + model.B[:, m] / spread[:r]
    offset[free] = np.linalg.lstsq(jacobian[:, free], -drift, rcond=1e-7)[0]
    x, u = np.split(offset * spread, [r])
    return Point(mean.x + x @ basis if x_eq is None else x_eq, mean.u + u if u_eq is None else u_eq)
