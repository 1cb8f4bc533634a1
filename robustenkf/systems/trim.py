"""From a rounded or missing operating point to the equilibrium nearby."""

from dataclasses import replace
from decimal import Decimal
from itertools import product

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.common.memo import stored_result
from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.jacobian import Function, differentiate, quotients_and_bends
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.steady import newton_krylov

MANY_STATES = 30
"""From here on a plant is taken for a field, and a ladder of probes along each is costly."""

_NEARBY = 0.05  # the share of a given state's value by which it may be off
_FREELY = 1e4  # how much more readily a missing value moves than a given one
_MAGNITUDES = (1.0, 30.0, 1000.0)  # to search from, where u² or T⁴ is flat at zero
_ITERATIONS = 50
_ROUGH = 1 / 64  # of the typical sizes: nearly linear, and above single precision's rounding
_LISTED = 6
_IMBALANCE = 1e-4  # of the terms of a large plant's equation, up to which they count as balanced


def find_equilibrium(
    rates: Simulator,
    point: OperatingPoint,
    given: tuple[bool, bool],
    sizes: Array,
    tolerance: Array,
    names: tuple[str, ...],
) -> tuple[OperatingPoint, list[str]]:
    """`rates` takes physical values, and counts as zero within `tolerance`.

    `given` tells whether the user stated x_eq, and u_eq. `sizes` are the states' typical sizes,
    and `names` those of the states and then the inputs. A state that was given is the user's
    target, so it moves only if the inputs alone cannot hold it, and then only a little. So does
    an input that was given without the state. But nobody knows a field's steady state by heart,
    so there it is a guess: for a large plant, and for one of many states whose inputs are given.
    """
    n, drift = len(sizes), rates(point.x_eq[None], point.u_eq[None])[0]
    is_guess = n > WHOLE_SPACE or (n >= MANY_STATES and given[1])
    if is_close := (abs(drift) <= tolerance).all():
        if n <= WHOLE_SPACE or _is_balanced(rates, point, drift):
            return point, []
    elif nearby := _equilibrium_nearby(rates, point, given, sizes, tolerance, names):
        return nearby
    if is_guess and (steady := _steady_state(rates, point, drift, sizes, tolerance)):
        return steady
    if is_close:
        return point, []
    error = not_an_equilibrium(drift, tolerance, point, names)
    if n < MANY_STATES:
        raise error
    if is_guess:
        raise InputError(f"{error} Newton–Krylov found no steady state from x_eq as a guess.")
    raise InputError(f"{error} If x_eq is only a guess at the steady state, give u_eq too.")


def _is_balanced(rates: Simulator, point: OperatingPoint, drift: Array) -> bool:
    """On a fine grid, rough initial states have rates beside which any smooth drift is nothing.
    So this compares it with what a change in the size of x_eq does, away from the boundary."""
    if not drift.any():
        return True
    terms = abs(rates((1 + _ROUGH) * point.x_eq[None], point.u_eq[None])[0] - drift) / _ROUGH
    return bool(np.percentile(abs(drift), 90) <= _IMBALANCE * np.percentile(terms, 90))


def _steady_state(
    rates: Simulator, point: OperatingPoint, drift: Array, sizes: Array, tolerance: Array
) -> tuple[OperatingPoint, list[str]] | None:
    """Under the stated inputs, however far from x_eq."""

    def at(x: Array) -> Array:
        return rates(x[None], point.u_eq[None])[0]

    key = point.x_eq, point.u_eq, sizes, tolerance, drift, at(point.x_eq + _ROUGH * sizes)
    steady = stored_result("steady", key, lambda: newton_krylov(at, point.x_eq, sizes, tolerance))
    # On average, since of so many estimates of the rounding error some are far too small.
    if not np.percentile(abs(at(steady.x)) / tolerance, 99) <= 1:
        return None
    distance = np.sqrt(np.mean(((steady.x - point.x_eq) / sizes) ** 2))
    warning = (
        f"x_eq was taken as a guess. Newton–Krylov has found a steady state in {steady.calls:,} "
        f"simulator calls, {distance:.2g} typical sizes away. To save those calls, give the "
        "plant's new x_eq."
    )
    return replace(point, x_eq=steady.x), [warning] if distance else []


def _equilibrium_nearby(
    rates: Simulator,
    point: OperatingPoint,
    given: tuple[bool, bool],
    sizes: Array,
    tolerance: Array,
    names: tuple[str, ...],
) -> tuple[OperatingPoint, list[str]] | None:
    n, stated = len(sizes), np.concatenate([point.x_eq, point.u_eq])

    def drift(points: Array) -> Array:
        return rates(points[:, :n], points[:, n:]) / tolerance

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
        if is_rough and len(free) < MANY_STATES:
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
                f"{listing(listed, _LISTED)}."
            ]
    return None


def not_an_equilibrium(
    drift: Array, tolerance: Array, point: OperatingPoint, names: tuple[str, ...]
) -> InputError:
    excess = np.nan_to_num(abs(drift / tolerance), nan=np.inf)
    drifting = [i for i in np.argsort(-excess, kind="stable") if excess[i] > 1]
    listed = [f"{names[i]} by {drift[i]:.3g}" for i in drifting]
    within = " within the input limits" if point.is_limited else ""
    return InputError(
        f"The operating point is not an equilibrium, and none was found nearby{within}. "
        f"In unit time it drifts: {listing(listed, _LISTED)}. "
        "Set x_eq and u_eq closer to the point that you want to hold, or set trim to False to "
        "take it as it is. If the function calls an ODE solver, tighten that solver's tolerances."
    )


def _other_inputs(point: OperatingPoint) -> list[Array]:
    middle = (point.u_min + point.u_max) / 2
    guesses = [np.clip(size, point.u_min, point.u_max) for size in _MAGNITUDES]
    return [middle, *guesses] if np.isfinite(middle).all() else guesses


def _allowed_moves(x: Array, sizes: Array) -> Array:
    """How far each value may move: a few percent, its typical size, or what rounding hides."""
    exponents = (Decimal(repr(value)).normalize().as_tuple().exponent for value in x.tolist())
    last_digits = [10.0 ** int(exponent) for exponent in exponents]
    return np.max([_NEARBY * abs(x), sizes, np.where(x == 0, 0.0, last_digits) / 2], axis=0)


def _describe_move(old: float, new: float) -> str:
    before, after = f"{old:.6g}", f"{new:.6g}"
    return f"by {new - old:.1g}" if before == after else f"from {before} to {after}"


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
