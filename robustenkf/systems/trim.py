"""From a rounded or missing operating point to the equilibrium nearby."""

from dataclasses import replace
from decimal import Decimal
from itertools import product

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.errors import InputError
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.jacobian import Function, differentiate, quotients_and_bends
from robustenkf.systems.point import OperatingPoint

_NEARBY = 0.05  # the share of a given state's value by which it may be off
_FREELY = 1e4  # how much more readily a missing value moves than a given one
_MAGNITUDES = (1.0, 30.0, 1000.0)  # to search from, where u² or T⁴ is flat at zero
_ITERATIONS = 50
_MANY = 30  # free values, from which a ladder of probes along each costs more than all else
_ROUGH = 1 / 64  # of the usual deviations: nearly linear, and above single precision's rounding
_LISTED = 6


def find_equilibrium(
    rates: Simulator,
    point: OperatingPoint,
    given: tuple[bool, bool],
    sizes: Array,
    tolerance: Array,
    names: tuple[str, ...],
) -> tuple[OperatingPoint, list[str]]:
    """`rates` takes physical values, and counts as zero within `tolerance`.

    `given` tells whether the user stated x_eq, and u_eq. `sizes` are the states' usual deviations,
    and `names` those of the states and then the inputs. A state that was given is the user's
    target, so it moves only if the inputs alone cannot hold it, and then only a little. So does
    an input that was given without the state.
    """
    n, stated = len(sizes), np.concatenate([point.x_eq, point.u_eq])

    def drift(points: Array) -> Array:
        return rates(points[:, :n], points[:, n:]) / tolerance

    if abs(before := drift(stated[None])[0]).max() <= 1:
        return point, []
    states, inputs = np.split(np.arange(len(stated)), [n])
    both = np.concatenate([states, inputs])
    parts = [inputs] if given[0] else [states] if given[1] else [inputs, states]
    attempts = [(stated, free) for free in ([*parts, both] if n <= WHOLE_SPACE else [inputs])]
    if not given[1]:
        attempts += [(np.append(point.x_eq, u), inputs) for u in _other_inputs(point)]
    elif not given[0] and n <= WHOLE_SPACE:
        attempts += [(np.append(np.full(n, x), point.u_eq), states) for x in _MAGNITUDES]
    sizes = np.concatenate([sizes, point.input_sizes])
    is_held = np.repeat([given[0], given[1] and not given[0]], [n, len(inputs)])
    reach = np.where(is_held, _allowed_moves(stated, sizes), np.inf)
    ease = np.repeat(np.where(given, 1.0, _FREELY), [n, len(inputs)])
    for (guess, free), is_rough in product(attempts, (True, False)):
        if is_rough and len(free) < _MANY:
            continue
        try:
            end = _least_move(drift, guess, free, sizes, ease[free], point, is_rough)
        except InputError:
            if guess is stated:
                raise
            continue  # the function need not be defined at a guess of ours
        if abs(drift(end[None])).max() <= 1 and (abs(end - stated) <= reach).all():
            moved = np.flatnonzero(end != stated)
            listed = [f"{names[i]} {_describe_move(stated[i], end[i])}" for i in moved]
            return replace(point, x_eq=end[:n], u_eq=end[n:]), [
                "The operating point was not an equilibrium, and has been moved to one: "
                f"{_list_few(listed)}."
            ]
    raise not_an_equilibrium(before * tolerance, tolerance, point, names)


def not_an_equilibrium(
    drift: Array, tolerance: Array, point: OperatingPoint, names: tuple[str, ...]
) -> InputError:
    excess = np.nan_to_num(abs(drift / tolerance), nan=np.inf)
    drifting = [i for i in np.argsort(-excess, kind="stable") if excess[i] > 1]
    listed = [f"{names[i]} by {drift[i]:.3g}" for i in drifting]
    within = " within the input limits" if point.is_limited else ""
    return InputError(
        f"The operating point is not an equilibrium, and none was found nearby{within}. "
        f"In unit time it drifts: {_list_few(listed)}. "
        "Set x_eq and u_eq closer to the point that you want to hold, or set trim to False to "
        "take it as it is. If the function calls an ODE solver, tighten that solver's tolerances."
    )


def _other_inputs(point: OperatingPoint) -> list[Array]:
    middle = (point.u_min + point.u_max) / 2
    guesses = [np.clip(size, point.u_min, point.u_max) for size in _MAGNITUDES]
    return [middle] * bool(np.isfinite(middle).all()) + guesses


def _allowed_moves(x: Array, sizes: Array) -> Array:
    """How far each value may move: a few percent, its usual deviation, or what rounding hides."""
    exponents = (Decimal(repr(value)).normalize().as_tuple().exponent for value in x.tolist())
    last_digits = [10.0 ** int(exponent) for exponent in exponents]
    return np.max([_NEARBY * abs(x), sizes, np.where(x == 0, 0.0, last_digits) / 2], axis=0)


def _describe_move(old: float, new: float) -> str:
    before, after = f"{old:.6g}", f"{new:.6g}"
    return f"by {new - old:.1g}" if before == after else f"from {before} to {after}"


def _list_few(items: list[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more


def _least_move(
    drift: Function,
    guess: Array,
    free: Array,
    sizes: Array,
    ease: Array,
    point: OperatingPoint,
    is_rough: bool,
) -> Array:
    """Damped Gauss–Newton steps of least length, in the entries `free`, until they gain nothing.

    If it `is_rough`, they are full steps on one Jacobian, which takes one call for each entry.
    """
    n, here = len(point.x_eq), guess
    directions = (free[:, None] == np.arange(len(guess))) * sizes
    lengths = 2.0 ** -np.arange(1 if is_rough else 30)[:, None]

    def around_here(moves: Array) -> Array:
        return drift(here + moves)

    for iteration in range(_ITERATIONS):
        sides = np.concatenate([np.zeros(n), point.limit_sides(here[n:])])[free]
        residual = drift(here[None])
        if not is_rough:
            J = differentiate(around_here, directions, np.ones(len(free)), sides).values
        elif not iteration:
            h, one_side = np.full((len(free), 1), _ROUGH), np.where(sides, sides, 1)[:, None]
            J, _ = quotients_and_bends(around_here, residual, directions, h, one_side)
        if not (np.isfinite(J).all() and np.isfinite(residual).all()):
            break
        move = ease * np.linalg.lstsq(J.T * ease, residual[0], rcond=1e-12)[0]
        trials = here - lengths * (move @ directions)
        trials[:, n:] = np.clip(trials[:, n:], point.u_min, point.u_max)
        misfits = np.nan_to_num(np.linalg.norm(drift(trials), axis=1), nan=np.inf)
        if not misfits.min() < 0.99 * np.linalg.norm(residual):
            break
        here = trials[np.argmin(misfits)]
    # What moved by round-off alone has not moved.
    return np.where(abs(here - guess) > 1e-12 * sizes, here, guess)
