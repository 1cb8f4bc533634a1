"""The steady state of an equation on its grid, by Newton's method."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.equation.system import GridEquations

_ITERATIONS = 50
_STEP_LENGTHS = 2.0 ** -np.arange(20)[:, None]
_ROUNDING = 1e-13  # of the terms that cancel in a rate
_SINGULAR = 1e-13  # of the largest singular value. A fourth derivative has true ones near 1e-11


def steady_point(equations: GridEquations, guess: Array, x_given: bool, u_given: bool) -> Array:
    """The (z, u) near a guess at which every rate is zero.

    The inputs move only if they were not given: to hold a given state, or if they have to.
    """
    if not equations(guess[None]).any():
        return guess
    is_state = np.arange(len(guess)) < equations.n_states
    if x_given and not u_given:
        guess = _newton(equations, guess, ~is_state)
    for free in [is_state] if u_given else [is_state, np.ones_like(is_state)]:
        if _is_steady(equations, point := _newton(equations, guess, free)):
            return point
    raise InputError(
        "No steady state was found, and the controller needs one to hold. Give a guess of it as "
        "`x_eq`, which may be a formula in x, or another `u_eq`."
    )


def _is_steady(equations: GridEquations, point: Array) -> bool:
    terms = abs(equations.jacobian(point)).sum(axis=1).max() * abs(point).max()
    return bool(abs(equations(point[None])).max() <= _ROUNDING * terms)


def _newton(equations: GridEquations, point: Array, free: Array) -> Array:
    """Damped steps of least length in the `free` entries, until they gain nothing."""
    for _ in range(_ITERATIONS):
        residual, jacobian = equations(point[None])[0], equations.jacobian(point)[:, free]
        if not np.isfinite(jacobian).all():
            break
        trials = np.tile(point, (len(_STEP_LENGTHS), 1))
        trials[:, free] -= _STEP_LENGTHS * np.linalg.lstsq(jacobian, residual, _SINGULAR)[0]
        misfits = np.nan_to_num(np.linalg.norm(equations(trials), axis=1), nan=np.inf)
        if not misfits.min() < 0.999 * np.linalg.norm(residual):
            break
        point = trials[np.argmin(misfits)]
    return point
