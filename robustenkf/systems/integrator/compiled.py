"""The explicit pair as machine code, with the same control of its error, for a compiled `rhs`."""

import functools

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.recording.program import Program, is_symbolic, record
from robustenkf.recording.tape import Unrecordable
from robustenkf.systems.compiling import programs_are_current
from robustenkf.systems.integrator.explicit import CASH_KARP, Chebyshev
from robustenkf.systems.integrator.field import Rows, VectorField, size, step_factor

Floats = tuple[float, ...]

_BUDGET = 2000  # substeps in a time step. A blow-up takes some hundreds
_ORDER = 4  # for the next substep: two square roots are far quicker than the pair's fifth root
# NumPy's stiff methods are the quicker where dt times the fastest rate is above the first figure,
# plus the second divided by the number of states: for a few states their overhead counts.
_STIFF, _OVERHEAD = 60, 1500


def compiled_stepper(field: VectorField, n_inputs: int, careful: Stepper) -> Stepper:
    """The `careful` stepper gets any row that the program cannot finish, and finds out why."""
    widths, sizes = (len(field.scale), n_inputs), (tuple(field.scale), tuple(field.noise))
    try:
        rhs = record(lambda x, u: [field.rhs(x, u)], widths)
    except Unrecordable:
        return careful
    program = _time_step(rhs, field.dt, *sizes, field.tolerance, field.stride)
    if program is None:
        return careful

    def step(x: Array, u: Array) -> Array:
        if not programs_are_current():
            return careful(x, u)
        result = program(x, u)
        if not (is_symbolic(x) or np.isfinite(result.sum())):
            unfinished = np.isnan(result).any(axis=1)
            result[np.isinf(result)] = np.nan
            result[unfinished] = careful(x[unfinished], u[unfinished])
        return result

    return step


def _is_stiff(field: VectorField, n_inputs: int) -> bool:
    """At the operating point."""
    y, u, dt = np.zeros((1, len(field.scale))), np.zeros((1, n_inputs)), np.full(1, field.dt)
    method, rows = Chebyshev(), Rows(np.arange(1), y, u, field(y, u), dt, dt)
    with np.errstate(all="ignore"):
        method.prepare(field, rows, 1)
        stiffness = field.dt * method.spectral_radius(field, rows)[0]
    return bool(stiffness > _STIFF + _OVERHEAD / y.size)


@functools.lru_cache(32)
def _time_step(
    rhs: Program, dt: float, scale: Floats, noise: Floats, tolerance: float, stride: float
) -> Program | None:
    """None if the plant is stiff or the program too long, which is remembered too."""
    m = rhs.n_inputs - len(scale)
    field = VectorField(rhs, dt, np.array(scale), np.array(noise), tolerance, stride, False, None)
    try:
        return None if _is_stiff(field, m) else _record_time_step(field, m)
    except Unrecordable:
        return None


def _record_time_step(field: VectorField, m: int) -> Program:
    """Its result is infinite for a row that blows up, and NaN for one that it cannot finish."""
    n, dt = len(field.scale), field.dt

    def substep(clock: Array, y: Array, u: Array) -> list[Array]:
        goes_on, attempts, left, h = clock.T
        h = left / np.ceil(left / h)
        rows = Rows(np.arange(1), y, u, field(y, u), left, h)
        new, error_ratio, _ = CASH_KARP.attempt(field, rows)
        accepted = goes_on & (error_ratio <= 1)
        escaped = accepted & (size(new) > np.maximum(field.escaped, size(y)))
        y = np.where(escaped, np.inf, np.where(accepted, new, y))
        left = np.where(escaped, 0.0, np.where(accepted, left - h, left))
        goes_on &= (left > 0) & (attempts < _BUDGET)
        return [goes_on, attempts + 1, left, h * step_factor(error_ratio, _ORDER), y]

    substeps = record(substep, (4, n, m))

    def time_step(x: Array, u: Array) -> list[Array]:
        is_finite = np.isfinite(x.sum() + u.sum())
        end = substeps.repeat(np.array([is_finite, 0.0, dt, dt]), x / field.scale, u)
        return [np.where(end[:, 2] > 0, np.nan, end[:, 4:] * field.scale)]

    return record(time_step, (n, m))
