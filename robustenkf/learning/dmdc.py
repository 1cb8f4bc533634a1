"""Dynamic mode decomposition with control: a reduced linear model from trajectories."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.plants.base import Surrogate, Trajectory
from robustenkf.plants.linear import LinearStepper, LinearSystem

_FORECAST_STEPS = 100
_FORECASTS = 200


class _Pairs(NamedTuple):
    """Snapshot pairs, compressed by a QR factorisation that keeps every least-squares residual."""

    before: Array
    inputs: Array
    after: Array


def dmdc(data: Sequence[Trajectory], dt: float, rank: int | None) -> Surrogate:
    """Fit dx/dt = A x + B u for x = basis · z. A rank of None is chosen on held-out data.

    The errors in `fit` are those of a model fitted without the last fifth of the data. The model
    that is returned uses all of it.
    """
    n, m = data[0].states.shape[1], data[0].inputs.shape[1]
    data = [_without_rest(trajectory) for trajectory in data]
    fitting, held_out = _split(data)
    most = sum(len(states) - 1 for states, _ in fitting) - m
    if not held_out or most < (rank or 1):
        raise InputError(
            f"The data has {sum(len(states) - 1 for states, _ in data)} time steps, too few to fit "
            f"{rank or n} states and {m} inputs and hold a fifth out. Record more."
        )
    # The rank is judged on every fifth step, since the end of a log may show only one mode.
    rows = _rows(data)
    fifths, others = _compress(rows[4::5], n), _compress(np.delete(rows, np.s_[4::5], 0), n)
    everything = _Pairs(*map(np.vstack, zip(fifths, others, strict=True)))
    _require_inputs(everything.inputs)
    supported = _numerical_rank(everything.before)
    if supported < (rank or 1):
        raise InputError(
            f"The states in the data span only {supported} dimensions. "
            + ("Lower simulator.rank." if supported else "Record states that move.")
        )
    modes = _pod(everything.before)
    rank = rank or _best_rank(others, fifths, _pod(others.before), min(supported, most))
    # Feedback may act through states that the rank leaves out.
    seen = _leading(modes, max(rank, min(supported, len(rows) // 4)))
    excitation = _excitation(everything, seen)
    basis = _leading(modes, rank)
    system = _continuous(_regress(everything, basis), dt)
    training, testing = _compress(_rows(fitting), n), _compress(_rows(held_out), n)
    trial_basis = _leading(_pod(training.before), rank)
    trial = _regress(training, trial_basis)
    one_step = np.linalg.norm(_residual(testing, trial, trial_basis))
    fit = {
        "rank": rank,
        "held_out_error": _forecast_error(held_out, trial, trial_basis),
        "held_out_one_step_error": float(one_step / (np.linalg.norm(testing.after) or 1.0)),
        "input_condition": float(np.linalg.cond(system.B)),
        "excitation": excitation,
    }
    return Surrogate(system, basis, fit)


def _without_rest(trajectory: Trajectory) -> Trajectory:
    """Zeros at the end of a rounded log would make any model's held-out error zero."""
    moving = np.flatnonzero(trajectory.states.any(axis=1))
    end = moving[-1] + 1 if len(moving) else len(trajectory.states)
    return Trajectory(trajectory.states[:end], trajectory.inputs[:end])


def _split(data: Sequence[Trajectory]) -> tuple[list[Trajectory], list[Trajectory]]:
    """Hold out a fifth of the trajectories, or the last fifth of each if there are few."""
    if len(data) >= 5:
        return list(data[: -(len(data) // 5)]), list(data[-(len(data) // 5) :])
    cuts = [(z, u, len(z) - 1 - (len(z) - 1) // 5) for z, u in data]
    return (
        [Trajectory(z[: cut + 1], u[:cut]) for z, u, cut in cuts],
        [Trajectory(z[cut:], u[cut:]) for z, u, cut in cuts if cut < len(z) - 1],
    )


def _rows(data: Sequence[Trajectory]) -> Array:
    """(state, input, next state) for each step. Those of a runaway are scaled down, so that its
    end does not drown the other modes in round-off."""
    blocks = []
    for z, u in data:
        rows = np.hstack([z[:-1], u[: len(z) - 1], z[1:]])
        sizes = np.linalg.norm(rows, axis=1, keepdims=True)
        limit = 1e4 * sizes[: 1 + len(sizes) // 10].max(initial=0.0) or np.inf
        blocks.append(rows / np.maximum(1, sizes / limit))
    return np.vstack(blocks)


def _compress(rows: Array, n: int) -> _Pairs:
    return _Pairs(*np.hsplit(np.linalg.qr(rows, mode="r"), [n, -n]))


def _unit_columns(matrix: Array) -> tuple[Array, Array]:
    """Scaling makes ranks and regressions indifferent to each column's units."""
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1.0
    return matrix / sizes, sizes


def _numerical_rank(matrix: Array) -> int:
    return int(np.sum(scipy.linalg.svdvals(_unit_columns(matrix)[0]) > 1e-10))


def _pod(states: Array) -> Array:
    return np.linalg.svd(states)[2]


def _leading(modes: Array, rank: int) -> Array:
    """At full rank, the model stays in the data's own coordinates."""
    return modes[:rank] if rank < len(modes) else np.eye(rank)


def _regress(pairs: _Pairs, basis: Array) -> LinearStepper:
    regressors, sizes = _unit_columns(np.hstack([pairs.before @ basis.T, pairs.inputs]))
    solution = np.linalg.lstsq(regressors, pairs.after @ basis.T, rcond=1e-13)[0].T / sizes
    return LinearStepper(*np.hsplit(solution, [len(basis)]))


def _residual(pairs: _Pairs, model: LinearStepper, basis: Array) -> Array:
    return model(pairs.before @ basis.T, pairs.inputs) @ basis - pairs.after


def _best_rank(training: _Pairs, testing: _Pairs, modes: Array, most: int) -> int:
    """The least rank whose held-out one-step error is within 5% of the best.

    The error is a geometric mean over the states, so that a state in small units still counts.
    """
    ranks = np.unique(np.geomspace(1, most, 100).round().astype(int))
    floor = 1e-12 * _unit_columns(testing.after)[1]
    scores = np.empty(len(ranks))
    for i, rank in enumerate(ranks):
        basis = _leading(modes, rank)
        errors = np.linalg.norm(_residual(testing, _regress(training, basis), basis), axis=0)
        scores[i] = np.log(errors + floor).mean()
    return int(ranks[np.argmax(scores <= scores.min() + 0.05)])


def _require_inputs(inputs: Array) -> None:
    if len(silent := np.flatnonzero(~inputs.any(axis=0))):
        raise InputError(
            f"B cannot be identified: input {silent[0] + 1} is zero throughout the data. "
            "Record data in which every input varies, or leave that input out."
        )
    if scipy.linalg.svdvals(_unit_columns(inputs)[0])[-1] < 1e-6:
        raise InputError(
            "B cannot be identified: some inputs move together in the data. "
            "Excite each input on its own."
        )


def _excitation(pairs: _Pairs, basis: Array) -> float:
    """The least share of any combination of the inputs that feedback does not explain."""
    span, inputs = np.linalg.qr(pairs.before @ basis.T)[0], np.linalg.qr(pairs.inputs)[0]
    share = float(scipy.linalg.svdvals(inputs - span @ (span.T @ inputs))[-1])
    misfit = np.linalg.norm(_residual(pairs, _regress(pairs, basis), basis))
    is_exact = misfit < 1e-6 * np.linalg.norm(pairs.after)  # otherwise rounding looks like a share
    if share < (1e-3 if is_exact else 1e-2):
        raise InputError(
            "B cannot be identified: the inputs in the data are pure state feedback, u = −K x. "
            "Add a random signal to each input while recording, and subtract any operating point."
        )
    return share


def _continuous(model: LinearStepper, dt: float) -> LinearSystem:
    """From the logarithm of [[A, B], [0, I]], which exists even where A − I is singular."""
    n, m = model.B.shape
    poles = np.linalg.eigvals(model.A)
    if len(bad := poles[(abs(poles.imag) < 1e-9) & (poles.real < 1e-9)]):
        raise InputError(
            f"The fitted discrete model has the eigenvalue {bad[0].real:.3g}, so it has no real "
            "logarithm and no continuous-time equivalent. Sample faster, or lower simulator.rank. "
            "Noisy data whose inputs are mostly state feedback can cause this too."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy remarks on errors as small as 1e-13
        log = scipy.linalg.logm(np.block([[model.A, model.B], [np.zeros((m, n)), np.eye(m)]]))
    return LinearSystem(*np.hsplit(log.real[:n] / dt, [n]))


def _forecast_error(data: Sequence[Trajectory], model: LinearStepper, basis: Array) -> float:
    """The relative error of forecasts up to 100 steps ahead, from the inputs alone."""
    steps = min(_FORECAST_STEPS, max(len(z) - 1 for z, _ in data))
    starts = [(z, u, k) for z, u in data for k in range(0, len(z) - steps, steps)]
    starts = starts[:: max(1, len(starts) // _FORECASTS)]
    states = np.stack([z[k : k + steps + 1] for z, _, k in starts], axis=1)
    inputs = np.stack([u[k : k + steps] for _, u, k in starts], axis=1)
    x, squared = states[0] @ basis.T, 0.0
    with np.errstate(all="ignore"):
        for u, z in zip(inputs, states[1:], strict=True):
            x = model(x, u)
            squared += np.sum((x @ basis - z) ** 2)
    return float(np.nan_to_num(squared, nan=np.inf) ** 0.5 / (np.linalg.norm(states[1:]) or 1.0))
