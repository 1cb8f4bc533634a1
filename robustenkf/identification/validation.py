"""A model that was fitted without the last fifth of its data, simulated through all of it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robustenkf.common.arrays import Array, Trajectory, Validation
from robustenkf.identification.input_output import Identified
from robustenkf.identification.lagged import run_recursion, stack_runs
from robustenkf.systems.linear import LinearStepper

_FORGOTTEN = 0.05  # what is left of an error at the data's end, if a model may run freely
_GROWTH = 5.0  # of an error, after which any other model is restarted from the data
_LONGEST = 100  # steps, after which it is restarted in any case
_MOST_COLUMNS = 12  # of a field, which are spread evenly over it
_MOST_ROWS = 5000  # that are kept for the figure: the last ones


def hold_out(data: Sequence[Trajectory]) -> tuple[list[Trajectory], list[Trajectory]]:
    """Hold out a fifth of the trajectories, or if there are few, the last fifth of each."""
    cuts = list(zip(data, _cuts(data), strict=True))
    return (
        [Trajectory(z[: cut + 1], u[:cut]) for (z, u), cut in cuts if cut],
        [Trajectory(z[cut:], u[cut:]) for (z, u), cut in cuts if cut < len(z) - 1],
    )


def _cuts(data: Sequence[Trajectory]) -> list[int]:
    """How many steps of each trajectory are fitted."""
    lengths, last = [len(z) - 1 for z, _ in data], len(data) // 5
    # Gaps cut a log into pieces of any length, and the last few may hold all or nothing.
    if last and (0.05 < sum(lengths[-last:]) / (sum(lengths) or 1) < 0.5 or max(lengths) < 5):
        return lengths[:-last] + [0] * last
    return [length - length // 5 for length in lengths]


def validate_outputs(
    runs: Sequence[Trajectory],
    trial: Identified,
    names: Sequence[str],
    dt: float,
    extended: Sequence[Trajectory] = (),
) -> Validation:
    """`trial` was fitted to the first part of `hold_out(runs)`. Its own predictor gives the states
    that the simulation starts from, once that has seen each run's first rows. `extended` has the
    same runs with any rows that are known to have come before them."""
    values, age = stack_runs(extended or runs)
    model, (y, u) = trial.model, np.hsplit(values - np.concatenate(trial.centre), [len(names)])
    F, forcing = model.A - model.K @ model.C, u @ model.B.T + trial.drift
    drive = forcing + y @ model.K.T
    at_rest = np.linalg.solve(np.eye(len(F)) - F, drive[age == 0].T).T
    drive = np.roll(drive, 1, axis=0)
    drive[age == 0] = at_rest

    lengths, logged = (np.array([len(y) for y, _ in each]) for each in (extended or runs, runs))
    # A run that does not start at rest misleads the predictor, until that has forgotten it. A
    # single run's start is never held out, so that one is shown.
    forgetting = np.log(_FORGOTTEN**2) / np.log(
        np.clip(abs(np.linalg.eigvals(F)).max(), 0.1, 0.999)
    )
    patience = np.minimum(int(forgetting), lengths // 4) * ((lengths == logged) & (len(runs) > 1))
    settling = np.minimum(trial.lags + max(trial.delays) + patience, (lengths - 1) // 2)
    since = age - np.repeat(settling, lengths)
    states, steps = _simulate(model.A, forcing, run_recursion(F, drive, age), since)
    columns, is_logged = _some_columns(len(names)), age >= np.repeat(lengths - logged, lengths)
    simulated = states[is_logged] @ model.C[columns].T + trial.centre.x[columns]
    return _compare(runs, simulated, steps, names, dt)


def validate_states(
    runs: Sequence[Trajectory],
    trial: LinearStepper,
    basis: Array,
    x_eq: Array,
    names: Sequence[str],
    dt: float,
) -> Validation:
    """The same for a model of the reduced states basis · z. The runs are deviations from x_eq."""
    values, age = stack_runs([Trajectory(z @ basis.T, u) for z, u in runs])
    x, u = np.hsplit(values, [len(basis)])
    states, steps = _simulate(trial.A, u @ trial.B.T, x, age)
    columns = _some_columns(len(x_eq))
    found, rest = _compare(runs, states @ basis[:, columns], steps, names, dt), x_eq[columns]
    return replace(found, measured=found.measured + rest, simulated=found.simulated + rest)


def _some_columns(count: int) -> Array:
    return np.linspace(0, count - 1, min(count, _MOST_COLUMNS)).round().astype(int)


def _simulate(A: Array, forcing: Array, known: Array, age: Array) -> tuple[Array, int | None]:
    """x⁺ = A x + forcing, from the `known` states where the age is 0, and NaN up to there. A model
    that would never forget an error starts again every so many steps, which are returned too."""
    rate = np.log(max(abs(np.linalg.eigvals(A)).max(), np.finfo(float).tiny))
    steps = None
    if rate * len(age) > np.log(_FORGOTTEN) or rate * age.max() > np.log(_GROWTH):
        steps = max(1, int(np.log(_GROWTH) / max(rate, np.log(_GROWTH) / _LONGEST) + 0.5))
    ahead = np.maximum(age - 1, 0) % (steps or len(age))  # steps since the first of a forecast
    drive = np.roll(forcing, 1, axis=0)
    drive[ahead == 0] += np.roll(known, 1, axis=0)[ahead == 0] @ A.T
    return np.where(age[:, None] > 0, run_recursion(A, drive, ahead), np.nan), steps


def _compare(
    runs: Sequence[Trajectory], simulated: Array, steps: int | None, names: Sequence[str], dt: float
) -> Validation:
    columns = _some_columns(len(names))
    measured = np.vstack([y[:, columns] for y, _ in runs])
    cuts = zip(runs, _cuts(runs), strict=True)
    is_held_out = np.concatenate([np.arange(len(y)) > cut - (not cut) for (y, _), cut in cuts])
    is_simulated = ~np.isnan(simulated[:, 0])
    errors, judged = (measured - simulated)[is_held_out & is_simulated], measured[is_simulated]
    # Against the deviation of all that is simulated, since the end of a step test hardly moves.
    spread = np.where(np.ptp(judged, axis=0) > 0, judged.std(axis=0), np.inf)
    fits = 100 * (1 - np.mean(errors**2, axis=0) ** 0.5 / spread)
    kept = dt * np.arange(len(measured)), measured, simulated, is_held_out
    compared = tuple(names[i] for i in columns)
    return Validation(compared, fits, steps, *(part[-_MOST_ROWS:].copy() for part in kept))
