"""Least squares on snapshot pairs: the bases, the fits and the errors behind DMDc."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.systems.linear import LinearStepper

ROUND_OFF = 1e-9  # a relative residual below this belongs to an exact fit
_FORECAST_STEPS = 100
_FORECASTS = 200


class Pairs(NamedTuple):
    """Snapshot pairs, compressed by a QR factorisation that keeps every least-squares residual."""

    before: Array
    inputs: Array
    after: Array


def step_rows(data: Sequence[Trajectory]) -> Array:
    """(state, input, next state) for each step. Those of a runaway are scaled down, so that its
    end does not drown the other modes in round-off."""
    blocks = []
    for z, u in data:
        rows = np.hstack([z[:-1], u[: len(z) - 1], z[1:]])
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        limit = 1e4 * sizes[: 1 + len(sizes) // 10].max(initial=0.0) or np.inf
        blocks.append(rows / np.maximum(1, sizes / limit))
    return np.vstack(blocks)


def compress(rows: Array, n: int) -> Pairs:
    return Pairs(*np.hsplit(np.linalg.qr(rows, mode="r"), [n, -n]))


def unit_columns(matrix: Array) -> tuple[Array, Array]:
    """Scaling makes ranks and regressions indifferent to each column's units."""
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1.0
    return matrix / sizes, sizes


def numerical_rank(matrix: Array) -> int:
    return int(np.sum(scipy.linalg.svdvals(unit_columns(matrix)[0]) > 1e-10))


def pod(states: Array) -> Array:
    return np.linalg.svd(states)[2]


def leading(modes: Array, rank: int) -> Array:
    """At full rank, the model stays in the data's own coordinates."""
    return modes[:rank] if rank < len(modes) else np.eye(rank)


def regress(pairs: Pairs, basis: Array) -> LinearStepper:
    regressors, sizes = unit_columns(np.hstack([pairs.before @ basis.T, pairs.inputs]))
    solution = np.linalg.lstsq(regressors, pairs.after @ basis.T, rcond=1e-13)[0].T / sizes
    return LinearStepper(*np.hsplit(solution, [len(basis)]))


def residual(pairs: Pairs, model: LinearStepper, basis: Array) -> Array:
    return model(pairs.before @ basis.T, pairs.inputs) @ basis - pairs.after


def best_rank(training: Pairs, testing: Pairs, modes: Array, most: int) -> int:
    """The least rank whose held-out one-step error is within 5% of the best.

    The error is a geometric mean over the states, so that a state in small units still counts.
    """
    ranks = np.unique(np.geomspace(1, most, 100).round().astype(int))
    floor = 1e-12 * unit_columns(testing.after)[1]
    scores = np.empty(len(ranks))
    for i, rank in enumerate(ranks):
        basis = leading(modes, rank)
        errors = np.linalg.norm(residual(testing, regress(training, basis), basis), axis=0)
        scores[i] = np.log(errors + floor).mean()
    return int(ranks[np.argmax(scores <= scores.min() + 0.05)])


def reduced_basis(data: Sequence[Trajectory], rank: int | None) -> Array:
    """The basis that `dmdc` would choose, for data that it might yet refuse."""
    n, m = data[0].states.shape[1], data[0].inputs.shape[1]
    rows = step_rows(data)
    others, fifths, everything = folds(rows, n)
    most = max(1, min(numerical_rank(everything.before), len(rows) * 4 // 5 - m))
    rank = rank or best_rank(others, fifths, pod(others.before), most)
    return leading(pod(everything.before), rank)


def folds(rows: Array, n: int) -> tuple[Pairs, Pairs, Pairs]:
    """All but every fifth step, every fifth step, and both. The rank is judged on the fifths, since
    the end of a log may show only one mode."""
    fifths, others = compress(rows[4::5], n), compress(np.delete(rows, np.s_[4::5], 0), n)
    return others, fifths, Pairs(*map(np.vstack, zip(fifths, others, strict=True)))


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
