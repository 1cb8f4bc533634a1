"""Predictor-based subspace identification (PBSID): an ARX model, reduced to a few states.

An ARX model is a predictor, so it stays consistent in closed loop and with noisy sensors. Its
coefficients are C (A − K C)ⁱ [K, B], and so give what the past says of the coming outputs. The
states are the leading singular vectors of that, and the matrices follow by regression.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.identification.lagged import (
    Lagged,
    Nested,
    ScaledRuns,
    Term,
    resolved,
    run_recursion,
    terms_of,
)

_NO_STATE = 1e-7  # beside the first singular value, one below this is round-off


@dataclass(frozen=True)
class Predictor:
    """x⁺ = F x + G [y, u, 1] and ŷ = C x + level, in the units of `ScaledRuns`, where each input is
    taken its delay earlier. So F = A − K C, and G = [K, B, a constant]."""

    F: Array
    G: Array
    C: Array
    level: Array
    delays: tuple[int, ...]
    initial: Array  # (runs, states): at the first of each run's rows

    def drivers(self, signals: ScaledRuns, rows: Array) -> Array:
        """[y, u, 1] of the sample before each row."""
        taken = signals.take(rows, past_terms(signals, self.delays, [1]))
        return np.column_stack([taken, np.ones(len(rows))])

    def states(self, signals: ScaledRuns, rows: Array) -> Array:
        drive, age = self.drivers(signals, rows) @ self.G.T, ages(signals, rows)
        drive[age == 0] = self.initial
        return run_recursion(self.F, drive, age)

    def errors(self, signals: ScaledRuns, rows: Array) -> Array:
        """Weighted, and scaled so that errorsᵀ errors is their covariance."""
        predicted = self.states(signals, rows) @ self.C.T + self.level
        weights = signals.weights[rows, None] / np.linalg.norm(signals.weights[rows])
        return (signals.values[rows, : signals.n_outputs] - predicted) * weights


def ages(signals: ScaledRuns, rows: Array) -> Array:
    return signals.age[rows] - signals.age[rows[0]]


def past_terms(signals: ScaledRuns, delays: Sequence[int], lags: Sequence[int]) -> list[Term]:
    shifts = [0] * signals.n_outputs + list(delays)
    return [(column, lag + shift) for lag in lags for column, shift in enumerate(shifts)]


class Reduction:
    """The states that an ARX model of so many lags implies, the most telling first."""

    def __init__(self, lagged: Lagged, delays: Sequence[int], lags: int) -> None:
        signals = lagged.signals
        self.lagged, self.delays = lagged, tuple(delays)
        self._past = past_terms(signals, delays, range(1, lags + 1))
        self._next = past_terms(signals, delays, range(lags))
        past, width = lagged[self._past], signals.values.shape[1]
        arx = Nested(past, lagged.present)
        noise = np.linalg.cholesky(resolved(arx.covariances()[-1], signals.resolution))
        markov = np.linalg.solve(noise, arx.coefficients(len(self._past)))
        coming = np.zeros((lags, *markov.shape))
        for ahead in range(lags):
            coming[ahead, :, : (lags - ahead) * width] = markov[:, ahead * width :]
        coming = coming.reshape(-1, len(self._past))
        directions, sizes, _ = np.linalg.svd(coming @ past.T, full_matrices=False)
        self.most_states = most = int(np.sum(sizes > _NO_STATE * sizes[0]))
        self._to_state = (directions.T @ coming)[:most] / sizes[:most, None]

    def predictor(self, order: int) -> Predictor:
        lagged, signals, T = self.lagged, self.lagged.signals, self._to_state[:order]
        now, p = past_terms(signals, self.delays, [0]), signals.n_outputs
        x, after, u = lagged[self._past] @ T.T, lagged[self._next] @ T.T, lagged[now[p:]]
        C = lagged.present.T @ x  # the states are orthonormal
        e = lagged.present - x @ C.T
        fit = Nested(np.hstack([x, u, e]), after).coefficients(order + len(now))
        A, B, K = np.hsplit(fit, [order, -p])
        if abs(np.linalg.eigvals(A - K @ C)).max() >= 1:
            K = _kalman_gain(A, C, after - x @ A.T - u @ B.T, e)
        F, G = A - K @ C, np.hstack([K, B])

        mean, means = T @ lagged.means(self._past), lagged.means(now)
        constant = T @ lagged.means(self._next) - F @ mean - G @ means
        first = lagged.rows[ages(signals, lagged.rows) == 0]
        initial = signals.take(first, self._past) @ T.T
        level = lagged.means(terms_of(signals.outputs, [0])) - C @ mean
        return Predictor(F, np.column_stack([G, constant]), C, level, self.delays, initial)


def _kalman_gain(A: Array, C: Array, w: Array, e: Array) -> Array:
    """For the residuals w of the states and e of the outputs. Unlike a regression's gain, it always
    gives a stable predictor. Raises LinAlgError if there is none."""
    R, S = resolved(e.T @ e), w.T @ e
    P = scipy.linalg.solve_discrete_are(A.T, C.T, resolved(w.T @ w), R, s=S)
    return np.linalg.solve(C @ P @ C.T + R, (A @ P @ C.T + S).T).T
