"""Least squares on snapshot pairs: the bases, the fits and the errors behind DMDc."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.systems.linear import LinearStepper

ROUND_OFF = 1e-9  # a relative residual below this belongs to an exact fit
_FORECAST_STEPS = 100
_FORECASTS = 200


@dataclass(frozen=True)
class Pairs:
    """Snapshot pairs, compressed by a QR factorisation that keeps every least-squares residual."""

    before: Array
    inputs: Array
    after: Array

    @cached_property
    def pod_modes(self) -> Array:
        return np.linalg.svd(self.before)[2]

    def basis(self, rank: int) -> Array:
        """At full rank, the model stays in the data's own coordinates."""
        return self.pod_modes[:rank] if rank < self.before.shape[1] else np.eye(rank)

    def regress(self, basis: Array) -> LinearStepper:
        regressors, sizes = unit_columns(np.hstack([self.before @ basis.T, self.inputs]))
        solution = np.linalg.lstsq(regressors, self.after @ basis.T, rcond=1e-13)[0].T / sizes
        return LinearStepper(*np.hsplit(solution, [len(basis)]))

    def residual(self, model: LinearStepper, basis: Array) -> Array:
        return model(self.before @ basis.T, self.inputs) @ basis - self.after


def compress_pairs(data: Sequence[Trajectory]) -> Pairs:
    return _compress_rows(_stack_steps(data), data[0].states.shape[1])


def split_folds(data: Sequence[Trajectory]) -> tuple[Pairs, Pairs, Pairs]:
    """All but every fifth step, every fifth step, and both. The rank is judged on the fifths, since
    the end of a log may show only one mode."""
    rows, n = _stack_steps(data), data[0].states.shape[1]
    fifths = _compress_rows(rows[4::5], n)
    others = _compress_rows(np.delete(rows, np.s_[4::5], 0), n)
    both = Pairs(
        before=np.vstack([fifths.before, others.before]),
        inputs=np.vstack([fifths.inputs, others.inputs]),
        after=np.vstack([fifths.after, others.after]),
    )
    return others, fifths, both


def count_steps(data: Sequence[Trajectory]) -> int:
    return sum(len(states) - 1 for states, _ in data)


def _stack_steps(data: Sequence[Trajectory]) -> Array:
    """(state, input, next state) for each step. Those of a runaway are scaled down, so that its
    end does not drown the other modes in round-off."""
    blocks = []
    for z, u in data:
        rows = np.hstack([z[:-1], u[: len(z) - 1], z[1:]])
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        limit = 1e4 * sizes[: 1 + len(sizes) // 10].max(initial=0.0) or np.inf
        blocks.append(rows / np.maximum(1, sizes / limit))
    return np.vstack(blocks)


def _compress_rows(rows: Array, n: int) -> Pairs:
    return Pairs(*np.hsplit(np.linalg.qr(rows, mode="r"), [n, -n]))


def unit_columns(matrix: Array) -> tuple[Array, Array]:
    """Scaling makes ranks and regressions indifferent to each column's units."""
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1.0
    return matrix / sizes, sizes


def numerical_rank(matrix: Array) -> int:
    return int(np.sum(scipy.linalg.svdvals(unit_columns(matrix)[0]) > 1e-10))


def choose_rank(training: Pairs, testing: Pairs, most: int) -> int:
    """The least rank whose held-out one-step error is within 5% of the best.

    The error is a geometric mean over the states, so that a state in small units still counts.
    """
    ranks = np.unique(np.geomspace(1, most, 100).round().astype(int))
    floor = 1e-12 * unit_columns(testing.after)[1]
    scores = np.empty(len(ranks))
    for i, rank in enumerate(ranks):
        basis = training.basis(rank)
        errors = np.linalg.norm(testing.residual(training.regress(basis), basis), axis=0)
        scores[i] = np.log(errors + floor).mean()
    return int(ranks[np.argmax(scores <= scores.min() + 0.05)])


def choose_basis(data: Sequence[Trajectory], rank: int | None) -> Array:
    """The basis that `fit_dmdc` would choose, for data that it might yet refuse."""
    others, fifths, everything = split_folds(data)
    most = count_steps(data) * 4 // 5 - everything.inputs.shape[1]
    most = max(1, min(numerical_rank(everything.before), most))
    return everything.basis(rank or choose_rank(others, fifths, most))


def forecast_error(data: Sequence[Trajectory], model: LinearStepper, basis: Array) -> float:
    """The relative error of forecasts up to 100 steps ahead, from the inputs alone."""
    steps = min(_FORECAST_STEPS, max(len(z) - 1 for z, _ in data))
    windows = [(z, u, k) for z, u in data for k in range(0, len(z) - steps, steps)]
    windows = windows[:: max(1, len(windows) // _FORECASTS)]
    states = np.stack([z[k : k + steps + 1] for z, _, k in windows], axis=1)
    inputs = np.stack([u[k : k + steps] for _, u, k in windows], axis=1)
    x, squared = states[0] @ basis.T, 0.0
    with np.errstate(all="ignore"):
        for u, z in zip(inputs, states[1:], strict=True):
            x = model(x, u)
            squared += np.sum((x @ basis - z) ** 2)
    return float(np.nan_to_num(squared, nan=np.inf) ** 0.5 / (np.linalg.norm(states[1:]) or 1.0))
