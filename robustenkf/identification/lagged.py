"""Regressions of outputs on earlier outputs and inputs (ARX), all from one QR factorisation."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Trajectory

RESOLUTION = 1e-6  # of a signal's deviation. Errors below it are round-off, and all count alike.
_CURVATURE = 1e-3  # the same for a nonlinear plant, whose curvature more states would only mimic
_RIDGE = 1e-9  # noise of this size is imagined on every column, so that no regression is singular
_PRIOR = 3.0  # so many of an input's coefficients make up an output's usual change in one step
_PANEL = 32  # columns that are factorised at a time
_BLOCK = 8192  # rows that are factorised at a time

Term = tuple[int, int]  # a signal's column, and how many samples earlier it is taken


@dataclass(frozen=True)
class ScaledRuns:
    """Runs one after another, each column less its `centre` and divided by its `size`."""

    values: Array  # (rows, outputs + inputs)
    age: Array  # of each row: the number of earlier rows in its run
    weights: Array  # of each row
    n_outputs: int
    centre: Array
    sizes: Array
    resolution: float

    @classmethod
    def of(cls, runs: Sequence[Trajectory], near: Array | None = None) -> "ScaledRuns":
        """Rows far from `near` count less."""
        runs = [run for run in runs if len(run.inputs)]
        values, age = stack_runs(runs)
        p, weights = runs[0].states.shape[1], np.ones(len(age))
        if near is not None:
            distance = abs(values[:, :p] - near)
            usual = np.median(distance, axis=0)
            distance = np.linalg.norm(distance / np.where(usual > 0, usual, np.inf), axis=1)
            # A weight that depended on the row's own noise would bias the fit.
            weights = (1 + np.where(age, np.roll(distance, 1), distance) / p**0.5) ** -2
            weights /= np.mean(weights**2) ** 0.5
        is_constant = np.ptp(values, axis=0) == 0
        centre = np.where(is_constant, values[0], np.average(values, 0, weights**2))
        sizes = np.average((values - centre) ** 2, 0, weights**2) ** 0.5
        sizes[sizes == 0] = 1.0
        resolution = RESOLUTION if near is None else _CURVATURE
        scaled = (values - centre) / sizes
        return cls(scaled, age, weights, p, centre, sizes, resolution)

    @property
    def outputs(self) -> range:
        return range(self.n_outputs)

    @property
    def inputs(self) -> range:
        return range(self.n_outputs, self.values.shape[1])

    def reach(self, most: int, rows_per_lag: float) -> int:
        """The most lags, at least 1, that leave so many rows for each and two thirds of all."""
        lags = np.arange(1, most + 1)
        left = len(self.age) - np.cumsum(np.bincount(self.age, minlength=most))[:most]
        return max(1, int(np.sum((left >= rows_per_lag * lags) & (3 * left >= 2 * left[0]))))

    def take(self, rows: Array, terms: Sequence[Term]) -> Array:
        columns, lags = np.array(terms, dtype=int).reshape(-1, 2).T
        return self.values[rows[:, None] - lags, columns]


def stack_runs(runs: Sequence[Trajectory]) -> tuple[Array, Array]:
    """The rows [outputs, inputs] of all runs, and the number of earlier rows in the run of each."""
    values = np.vstack([np.hstack([y, np.vstack([u, u[-1:]])[: len(y)]]) for y, u in runs])
    return values, np.concatenate([np.arange(len(y)) for y, _ in runs])


def terms_of(columns: Iterable[int], lags: Iterable[int]) -> list[Term]:
    """By lag, and within a lag by column."""
    columns = list(columns)
    return [(column, lag) for lag in lags for column in columns]


class Lagged:
    """Some terms, over the rows that have them all. `self[terms]` stands for those columns in any
    regression: it has the same mean squares and products, less any constant, in a few rows."""

    def __init__(
        self, signals: ScaledRuns, terms: Sequence[Term], most_rows: int | None = None
    ) -> None:
        terms = sorted(terms, key=lambda term: (-term[1], term[0]))
        self.signals, self._place = signals, {term: i for i, term in enumerate(terms)}
        rows = np.flatnonzero(signals.age >= max(lag for _, lag in terms))
        if most_rows is not None and len(rows) > most_rows:
            # By the golden ratio, since a fixed stride could fall in step with an input.
            rows = rows[np.arange(len(rows)) * 0.6180339887 % 1 < most_rows / len(rows)]
        self.rows = rows
        scale = np.linalg.norm(signals.weights[rows])
        factor = _RIDGE * np.eye(1 + len(terms))
        for block in np.array_split(rows, 1 + len(rows) // _BLOCK):
            columns = np.column_stack([np.ones(len(block)), signals.take(block, terms)])
            factor = triangle(np.vstack([factor, columns * signals.weights[block, None] / scale]))
        self._means = factor[0, 1:] / factor[0, 0]
        self._factor = factor[1:, 1:]

    def __getitem__(self, terms: Sequence[Term]) -> Array:
        return self._factor[:, [self._place[term] for term in terms]]

    def shrink_inputs(self) -> float:
        """From now on, regress with a ridge on the inputs. Returns its size.

        A smooth input, such as a sum of sines, leaves most combinations of its lags unexcited, and
        least squares would fill those with noise. The ridge says that an input's coefficients are
        smaller than the outputs' usual change in one step.
        """
        signals, present = self.signals, self.present
        first = self._place[0, 0]
        errors = present[first:]  # left by all that is earlier
        changes = present - self[terms_of(signals.outputs, [1])]
        noise, change = (np.sum(a**2, axis=0) + signals.resolution**2 for a in (errors, changes))
        ridge = _PRIOR * float(np.min(noise / change) / len(self.rows)) ** 0.5
        is_input = [column in signals.inputs for column, _ in self._place]
        self._factor = np.vstack([self._factor, ridge * np.eye(len(is_input))[is_input]])
        return ridge

    def means(self, terms: Sequence[Term]) -> Array:
        """What was taken off these terms."""
        return self._means[[self._place[term] for term in terms]]

    @property
    def present(self) -> Array:
        return self[terms_of(self.signals.outputs, [0])]

    def deviance(self, covariance: Array) -> Array:
        """−2 log likelihood of Gaussian errors, less a constant. AIC and BIC add a penalty."""
        return len(self.rows) * np.linalg.slogdet(resolved(covariance, self.signals.resolution))[1]


class Nested:
    """The regressions of `targets` on the first so many of the `regressors`, for every number."""

    def __init__(self, regressors: Array, targets: Array) -> None:
        factor = triangle(np.hstack([regressors, targets]))
        self._regressors, self._targets = np.hsplit(factor, [regressors.shape[1]])

    def coefficients(self, count: int) -> Array:
        """(targets, count)"""
        left, right = self._regressors[:count, :count], self._targets[:count]
        return scipy.linalg.solve_triangular(left, right, check_finite=False).T

    def pivots(self) -> Array:
        """The size of the part of each regressor that the earlier ones do not explain."""
        return abs(np.diag(self._regressors))

    def covariances(self) -> Array:
        """Of the residuals, with 0, 1, … and all the regressors."""
        products = self._targets[:, :, None] * self._targets[:, None, :]
        return np.cumsum(products[::-1], axis=0)[::-1][: self._regressors.shape[1] + 1]


def triangle(matrix: Array) -> Array:
    """R of the QR factorisation, which keeps every least-squares residual."""
    size = min(matrix.shape)  # LAPACK's recursive routine is the quickest on a tall matrix
    return np.triu(scipy.linalg.lapack.dgeqrt(min(size, _PANEL), matrix)[0][:size])


def resolved(covariance: Array, resolution: float = RESOLUTION) -> Array:
    return covariance + resolution**2 * np.eye(covariance.shape[-1])


def run_recursion(F: Array, drive: Array, age: Array) -> Array:
    """x[k] = F x[k − 1] + drive[k], with x[k] = drive[k] where age[k] is 0. Each pass doubles the
    number of terms that are summed, so there is no loop over the rows."""
    x, span, oldest = drive.copy(), 1, age.max(initial=0)
    while span <= oldest and abs(F).max() > np.finfo(float).eps:
        earlier = x[:-span] @ F.T
        earlier[age[span:] < span] = 0.0
        x[span:] += earlier
        F, span = F @ F, 2 * span
    return x
