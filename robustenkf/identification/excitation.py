"""A DMDc model of a simulator, from its response to random inputs."""

import numpy as np

from robustenkf.common.arrays import Array, Stepper, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.dmdc import fit_dmdc
from robustenkf.systems.base import ReducedModel

Limits = tuple[Array | float, Array | float]
_UNLIMITED = -np.inf, np.inf

RECORDED_STEPS = 3000
PAPER_RANK = 10
_FEW_STATES = 30
_POOR_FORECAST = 0.5  # lenient, since the rollouts put the model to the test on the plant
_RUNAWAY = 1e3  # times the initial size
_SMALL = 1e-2  # of the initial states: nearly linear, and still far above float32's rounding
_NEIGHBOURHOOD = 10.0  # times that size, at which a run of an unstable plant starts anew


def record_and_fit(
    step: Stepper,
    initial: Array,
    n_inputs: int,
    *,
    dt: float,
    steps: int | None,
    amplitude: float,
    hold: int,
    rank: int | None,
    rng: np.random.Generator,
    limits: Limits = _UNLIMITED,
) -> tuple[ReducedModel, list[str]]:
    """States, inputs and limits are deviations from the operating point.

    Left to itself, an unstable plant falls away, and its data then describes some other place.
    So unless `steps` is given, it is recorded in short runs close to the operating point.
    """
    n = initial.shape[1]
    is_unstable = steps is None and _grows(step, initial, n_inputs)
    steps = RECORDED_STEPS if steps is None else steps
    record = _excite_nearby if is_unstable else excite
    data = record(
        step, initial, n_inputs, steps=steps, amplitude=amplitude, hold=hold, rng=rng, limits=limits
    )
    # A small unstable plant may need every state, as a quadrotor does, so the data chooses.
    default_rank = None if is_unstable and PAPER_RANK < n <= _FEW_STATES else min(PAPER_RANK, n)
    try:
        model = fit_dmdc(data, dt, rank or default_rank)
    except InputError as error:
        raise InputError(
            f"DMDc failed. {error} Its data is set by `trajectories`, `duration`, `amplitude` "
            "and `hold`."
        ) from None
    warnings = []
    if (misfit := model.fit["held_out_error"]) > _POOR_FORECAST:
        warnings.append(
            f"The DMDc model forecasts held-out data with an error of {misfit:.0%}. Raise "
            "`trajectories` or `rank`. A nonlinear plant must also stay near its operating point "
            "while it is recorded: lower `duration` and `amplitude`."
        )
    return model, warnings


def excite(
    step: Stepper,
    initial: Array,
    n_inputs: int,
    *,
    steps: int,
    amplitude: float,
    hold: int,
    rng: np.random.Generator,
    limits: Limits = _UNLIMITED,
) -> list[Trajectory]:
    """One trajectory from each initial state. One that runs away is cut off there."""
    levels = _draw_levels(rng, amplitude, (steps // hold + 1, len(initial), n_inputs), limits)
    inputs = levels[np.arange(steps) // hold]
    states = np.zeros((steps + 1, *initial.shape))
    states[0], ends = initial, np.full(len(initial), steps)
    limit = _RUNAWAY * max(float(abs(initial).max()), amplitude)
    with np.errstate(all="ignore"):
        for k in range(steps):
            states[k + 1] = step(states[k], inputs[k])
            lost = ~(abs(states[k + 1]).max(axis=1) < limit)
            states[k + 1, lost], ends[lost] = 0.0, np.minimum(ends[lost], k)
    return [Trajectory(states[: end + 1, i], inputs[:end, i]) for i, end in enumerate(ends)]


def _excite_nearby(
    step: Stepper,
    initial: Array,
    n_inputs: int,
    *,
    steps: int,
    amplitude: float,
    hold: int,
    rng: np.random.Generator,
    limits: Limits,
) -> list[Trajectory]:
    """The same, scaled down. A member that strays starts anew, from a blend of initial states."""
    count, nearby = len(initial), _SMALL * initial
    size, shape = abs(nearby).max(), (count, n_inputs)
    # No input should throw the state further than its own size within ten steps.
    kick = abs(step(0 * nearby, _draw_levels(rng, _SMALL * amplitude, shape, limits))).max()
    amplitude *= _SMALL * size / max(size, 10 * kick)

    x, u = nearby, np.zeros(shape)
    states, after = np.empty((2, steps, *initial.shape))
    inputs, strayed = np.empty((steps, *shape)), np.zeros((steps, count), bool)
    with np.errstate(all="ignore"):
        for k in range(steps):
            u = _draw_levels(rng, amplitude, shape, limits) if k % hold == 0 else u
            states[k], inputs[k] = x, u
            after[k] = x = np.array(step(x, u), dtype=float)
            strayed[k] = ~(abs(x).max(axis=1) < _NEIGHBOURHOOD * size)
            if lost := strayed[k].sum():
                x[strayed[k]] = rng.standard_normal((lost, count)) @ nearby / count**0.5
                u[strayed[k]] = _draw_levels(rng, amplitude, (lost, n_inputs), limits)
    runs = []
    for i in range(count):
        for run in np.split(np.arange(steps), np.flatnonzero(strayed[:-1, i]) + 1):
            run = run if np.isfinite(after[run[-1], i]).all() else run[:-1]
            runs.append(Trajectory(np.vstack([states[run[:1], i], after[run, i]]), inputs[run, i]))
    return [run for run in runs if len(run.inputs)] or [Trajectory(nearby[:1], u[:0])]


def _draw_levels(
    rng: np.random.Generator, amplitude: float, shape: tuple[int, ...], limits: Limits
) -> Array:
    return np.clip(amplitude * rng.standard_normal(shape), *limits)


def _grows(step: Stepper, initial: Array, n_inputs: int) -> bool:
    """Whether small deviations get half again as large in the second half of a recording as they
    ever were in the first. They are scaled back after each step, so that no nonlinearity caps them.
    """
    x = _SMALL * initial[:4]
    size, rest = np.linalg.norm(x), np.zeros((len(x), n_inputs))
    growth = np.zeros(RECORDED_STEPS + 1)  # its logarithm
    with np.errstate(all="ignore"):
        for k in range(RECORDED_STEPS):
            x = np.asarray(step(x, rest), dtype=float)
            factor = np.linalg.norm(x) / size
            growth[k + 1] = growth[k] + np.log(factor)
            if not abs(growth[k + 1]) < 30:  # no transient is that large
                return bool(size and not growth[k + 1] < 0)
            x = x / factor
    return bool(
        growth[RECORDED_STEPS // 2 :].max() > growth[: RECORDED_STEPS // 2].max() + np.log(1.5)
    )
