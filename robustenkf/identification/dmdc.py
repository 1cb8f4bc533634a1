"""Dynamic mode decomposition with control: a reduced linear model from trajectories."""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Trajectory, Validation
from robustenkf.errors import InputError
from robustenkf.identification import regression
from robustenkf.identification.validation import hold_out, validate_states
from robustenkf.systems.base import ReducedModel
from robustenkf.systems.linear import LinearStepper, LinearSystem

_QUIET = 0.02  # of the farthest state
_LONG = 100  # steps


def fit_dmdc(data: Sequence[Trajectory], dt: float, rank: int | None) -> ReducedModel:
    """Fit dx/dt = A x + B u for x = basis · z. A rank of None is chosen on held-out data.

    The errors in `fit` are those of a model fitted without the last fifth of the data. The model
    that is returned uses all of it.
    """
    n, m = data[0].states.shape[1], data[0].inputs.shape[1]
    data = [_trim_zeros(trajectory) for trajectory in data]
    fitting, held_out = hold_out([_trim_quiet_end(trajectory) for trajectory in data])
    steps, most = regression.count_steps(data), regression.count_steps(fitting) - m
    if not held_out or most < (rank or 1):
        raise InputError(
            f"The data has {steps} time steps, too few to fit {rank or n} states and {m} inputs "
            "and hold a fifth out. Record more."
        )
    others, fifths, pairs = regression.split_folds(data)
    _require_inputs(pairs.inputs)
    supported = regression.numerical_rank(pairs.before)
    if supported < (rank or 1):
        raise InputError(
            f"The states in the data span only {supported} dimensions. "
            + ("Lower `rank`." if supported else "Record states that move.")
        )
    rank = rank or regression.choose_rank(others, fifths, min(supported, most))
    # Feedback may act through states that the rank leaves out.
    excitation = _measure_excitation(pairs, pairs.basis(max(rank, min(supported, steps // 4))))
    system = _to_continuous(pairs.regress(pairs.basis(rank)), dt)

    training, testing = regression.compress_pairs(fitting), regression.compress_pairs(held_out)
    trial_basis = training.basis(rank)
    trial = training.regress(trial_basis)
    one_step = np.linalg.norm(testing.residual(trial, trial_basis))
    fit = {
        "rank": rank,
        "held_out_error": regression.forecast_error(held_out, trial, trial_basis),
        "held_out_one_step_error": float(one_step / (np.linalg.norm(testing.after) or 1.0)),
        "input_condition": float(np.linalg.cond(system.B)),
        "excitation": excitation,
    }
    return ReducedModel(system, pairs.basis(rank), fit)


def validate_dmdc(
    data: Sequence[Trajectory], rank: int, x_eq: Array, names: Sequence[str], dt: float
) -> Validation:
    """Of the model behind the held-out errors of `fit_dmdc`."""
    data = [_trim_quiet_end(_trim_zeros(trajectory)) for trajectory in data]
    data = [trajectory for trajectory in data if len(trajectory.states) > 1]
    training = regression.compress_pairs(hold_out(data)[0])
    basis = training.basis(rank)
    return validate_states(data, training.regress(basis), basis, x_eq, names, dt)


def _trim_zeros(trajectory: Trajectory) -> Trajectory:
    """Zeros at the end of a rounded log would make any model's held-out error zero."""
    moving = np.flatnonzero(trajectory.states.any(axis=1))
    end = moving[-1] + 1 if len(moving) else len(trajectory.states)
    return Trajectory(trajectory.states[:end], trajectory.inputs[:end])


def _trim_quiet_end(trajectory: Trajectory) -> Trajectory:
    """A long log that ends at rest ends in noise, which no model could forecast."""
    sizes = np.linalg.norm(trajectory.states, axis=1)
    end = np.flatnonzero(sizes >= _QUIET * sizes.max())[-1] + 1
    return trajectory if end < _LONG else Trajectory(*(part[:end] for part in trajectory))


def _require_inputs(inputs: Array) -> None:
    if len(silent := np.flatnonzero(~inputs.any(axis=0))):
        raise InputError(
            f"B cannot be identified: input {silent[0] + 1} is zero throughout the data. "
            "Record data in which every input varies, or leave that input out."
        )
    if scipy.linalg.svdvals(regression.unit_columns(inputs)[0])[-1] < 1e-6:
        raise InputError(
            "B cannot be identified: some inputs move together in the data. "
            "Excite each input on its own."
        )


def _measure_excitation(pairs: regression.Pairs, basis: Array) -> float:
    """The least share of any combination of the inputs that feedback does not explain."""
    span, inputs = np.linalg.qr(pairs.before @ basis.T)[0], np.linalg.qr(pairs.inputs)[0]
    share = float(scipy.linalg.svdvals(inputs - span @ (span.T @ inputs))[-1])
    misfit = np.linalg.norm(pairs.residual(pairs.regress(basis), basis))
    is_exact = misfit < 1e-6 * np.linalg.norm(pairs.after)  # otherwise rounding looks like a share
    if share < (1e-3 if is_exact else 1e-2):
        raise InputError(
            "B cannot be identified: the inputs in the data are pure state feedback, u = −K x. "
            "Add a random signal to each input while recording."
        )
    return share


def _to_continuous(model: LinearStepper, dt: float) -> LinearSystem:
    """From the logarithm of [[A, B], [0, I]], which exists even where A − I is singular."""
    n, m = model.B.shape
    poles = np.linalg.eigvals(model.A)
    if len(bad := poles[(abs(poles.imag) < 1e-9) & (poles.real < 1e-9)]):
        raise InputError(
            f"The fitted discrete model has the eigenvalue {bad[0].real:.3g}, so it has no real "
            "logarithm and no continuous-time equivalent. Sample faster, or lower `rank`. "
            "Noisy data whose inputs are mostly state feedback can cause this too."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*logm")  # SciPy remarks on errors as small as 1e-13
        log = scipy.linalg.logm(np.block([[model.A, model.B], [np.zeros((m, n)), np.eye(m)]]))
    A, B = np.hsplit(log.real[:n] / dt, [n])
    return LinearSystem(A, B)
