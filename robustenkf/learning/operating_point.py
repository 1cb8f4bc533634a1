"""The equilibrium around which a log is modelled.

A log in physical units obeys x⁺ = A x + B u + c. Subtracting any equilibrium of that model removes
c, and leaves A and B as they are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.findings import Finding, found
from robustenkf.learning.regression import (
    Pairs,
    compress,
    forecast_error,
    numerical_rank,
    reduced_basis,
    regress,
    residual,
    step_rows,
    unit_columns,
)
from robustenkf.plants.base import Trajectory
from robustenkf.plants.linear import LinearStepper

_EXACT = 1e-9  # a relative residual that is round-off
_FAR = 5.0  # standard deviations from zero, at which a state cannot be a deviation
_SIGNIFICANT = 5.0  # standard errors, by which an input's effect must stand out of the noise


class Point(NamedTuple):
    x: Array
    u: Array

    def shown(self) -> tuple[str, str]:
        x, u = (
            ", ".join([f"{v:.6g}" for v in part[:12]] + ["…"] * (len(part) > 12)) for part in self
        )
        return f"[{x}]", f"[{u}]"


def deviations(data: Sequence[Trajectory], point: Point) -> list[Trajectory]:
    return [Trajectory(z - point.x, u - point.u) for z, u in data]


def operating_point(
    data: Sequence[Trajectory], x_eq: Array | None, u_eq: Array | None, rank: int | None
) -> tuple[Point, list[Finding]]:
    """What is not given is zero if the data agrees with that, and is fitted otherwise."""
    n, m = data[0].states.shape[1], data[0].inputs.shape[1]
    point = Point(np.zeros(n) if x_eq is None else x_eq, np.zeros(m) if u_eq is None else u_eq)
    shifted = deviations(data, point)
    if sum(len(u) for _, u in data) < max(5, m + 3):
        return point, []  # too few to fit at all, as DMDc will say
    is_given = x_eq is not None and u_eq is not None
    basis = reduced_basis(shifted, rank)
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
        return point, [found("step_test", x_eq=x_shown, u_eq=u_shown)]
    if not _has_offset(reduced, may_be_far=x_eq is not None):
        return point, []
    if is_given:
        x_fit, u_fit = _equilibrium(data, None, u_eq, rank).shown()
        return point, [
            found("no_equilibrium", x_eq=x_shown, u_eq=u_shown, x_fit=x_fit, u_fit=u_fit)
        ]
    point = _equilibrium(data, x_eq, u_eq, rank)
    findings = [] if x_eq is None else operating_point(data, *point, rank)[1]
    x_shown, u_shown = point.shown()
    return point, findings or [found("fitted_point", x_eq=x_shown, u_eq=u_shown)]


def _with_constant(data: Sequence[Trajectory]) -> list[Trajectory]:
    """c is the effect of one more input, which is always 1."""
    return [Trajectory(z, np.column_stack([u, np.ones(len(u))])) for z, u in data]


def _fit(pairs: Pairs, inputs: Sequence[int]) -> tuple[LinearStepper, Array]:
    """With these inputs alone: the model, and the size of each state's residual."""
    pairs, identity = pairs._replace(inputs=pairs.inputs[:, inputs]), np.eye(pairs.after.shape[1])
    model = regress(pairs, identity)
    sizes = np.linalg.norm(residual(pairs, model, identity), axis=0)
    return model, np.maximum(sizes, _EXACT * unit_columns(pairs.after)[1])


def _pairs(data: Sequence[Trajectory]) -> Pairs:
    return compress(step_rows(_with_constant(data)), data[0].states.shape[1])


def _is_step_test(data: Sequence[Trajectory]) -> bool:
    """Whether some input is mostly its mean, and a constant explains the data just as well."""
    inputs, pairs = np.vstack([u for _, u in data]), _pairs(data)
    every = np.arange(inputs.shape[1] + 1)
    best = _fit(pairs, every)[1]
    for i in np.flatnonzero(abs(inputs.mean(axis=0)) > inputs.std(axis=0)):
        without = _fit(pairs, np.delete(every, i))[1]
        if len(inputs) * ((without / best) ** 2 - 1).max() < _SIGNIFICANT**2:
            return True
    return False


def _is_far(data: Sequence[Trajectory]) -> bool:
    states = np.vstack([z for z, _ in data])
    starts = np.array([z[0] for z, _ in data])  # a step from zero also ends up far from it
    spread = _FAR * states.std(axis=0)
    return bool(np.any((abs(states.mean(axis=0)) > spread) & (abs(starts).min(axis=0) > spread)))


def _has_offset(data: Sequence[Trajectory], may_be_far: bool) -> bool:
    """Whether the states stay far from zero, or a constant halves the model's error. Noise in the
    sensors can hide that over one step, and then it shows in forecasts."""
    pairs, (n, m) = _pairs(data), (data[0].states.shape[1], data[0].inputs.shape[1])
    (plain, plain_error), (affine, error) = (_fit(pairs, range(k)) for k in (m, m + 1))
    if np.all(plain_error <= 2 * _EXACT * unit_columns(pairs.after)[1]):
        # An exact fit may still have spent a mode, which nothing can move, on the constant.
        with_ones = np.column_stack([pairs.before, pairs.inputs[:, -1]])
        return numerical_rank(with_ones) == numerical_rank(pairs.before)
    if (_is_far(data) and not may_be_far) or np.linalg.norm(error) < np.linalg.norm(
        plain_error
    ) / 2:
        return True
    forecast = forecast_error(_with_constant(data), affine, np.eye(n))
    return forecast < forecast_error(data, plain, np.eye(n)) / 2


def _equilibrium(
    data: Sequence[Trajectory], x_eq: Array | None, u_eq: Array | None, rank: int | None
) -> Point:
    """Of the fitted model's equilibria with the given part, the nearest to the data's mean."""
    states, inputs = (np.vstack(part) for part in zip(*data, strict=True))
    mean = Point(states.mean(axis=0), inputs.mean(axis=0))
    centred = deviations(data, mean)
    basis = reduced_basis(_with_constant(centred), rank)
    reduced = [Trajectory(z @ basis.T, u) for z, u in centred]
    model, _ = _fit(_pairs(reduced), range(len(mean.u) + 1))
    r, m = len(basis), len(mean.u)

    # (A − I) x + B u + c = 0, with each unknown and each equation in units of its own spread.
    spread = np.concatenate([(states @ basis.T).std(axis=0), inputs.std(axis=0)])
    spread[spread == 0] = 1.0
    slopes = np.hstack([model.A - np.eye(r), model.B[:, :m]]) * spread / spread[:r, None]
    offset = np.zeros(r + m)
    if x_eq is not None:
        offset[:r] = basis @ (x_eq - mean.x) / spread[:r]
    if u_eq is not None:
        offset[r:] = (u_eq - mean.u) / spread[r:]
    free = np.repeat([x_eq is None, u_eq is None], [r, m])
    drift = slopes @ offset + model.B[:, m] / spread[:r]
    offset[free] = np.linalg.lstsq(slopes[:, free], -drift, rcond=1e-7)[0]
    x, u = np.split(offset * spread, [r])
    return Point(mean.x + x @ basis if x_eq is None else x_eq, mean.u + u if u_eq is None else u_eq)
