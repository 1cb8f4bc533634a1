"""Derivatives of a black box, with each probe's size chosen from the box's own answers.

A large probe feels curvature, and a small one rounding. Between them lies a plateau, whose place
depends on the function's units and precision. So each direction is tried on a ladder of sizes,
and each entry of the result takes the rung on which its neighbours agree best.
"""

import contextlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError

Function = Callable[[Array], Array]

WIDER = 2.0**10
"""How much wider a probe is made where rounding hides what the usual one does."""

_RUNGS = 14  # each a quarter of the last, which spans eight decades
_DEEPER = 8  # further rungs, for a function that is still changing on the last one
_TRUSTED = 0.01  # the relative error below which a plateau is believed
_CHUNK = 100_000  # entries that are worked on at once


class Derivatives(NamedTuple):
    """Each of shape (directions, outputs)."""

    values: Array
    errors: Array  # estimated. Where there is no plateau, they are as large as the values


def differentiate(
    f: Function, directions: Array, sizes: Array, sides: Array | None = None
) -> Derivatives:
    """The derivatives of a batched f at zero, along each row of `directions`.

    `sizes` are the largest probes to try. Where `sides` is 1 or −1 and not 0, only that side of
    zero is probed.
    """
    sizes, sides = power_of_two(sizes), np.zeros(len(sizes)) if sides is None else sides
    centre = f(np.zeros((1, directions.shape[1])))
    count, parts = max(1, _CHUNK // centre.size), []
    with np.errstate(all="ignore"):
        for first in range(0, len(sizes), count):
            rows = slice(first, first + count)
            parts.append(_descend_ladder(f, centre, directions[rows], sizes[rows], sides[rows]))
    return Derivatives(*map(np.vstack, zip(*parts, strict=True)))


def power_of_two(sizes: Array) -> Array:
    """Rounded down. Such probes scale a linear function without rounding."""
    return 2.0 ** np.floor(np.log2(sizes))


def quotients_and_bends(
    f: Function,
    centre: Array,
    directions: Array,
    h: Array,
    sides: Array | int = 0,
    may_raise: bool = False,
) -> tuple[Array, Array]:
    """The difference quotients over steps h (rows, 1), and half the gaps between one-sided ones.

    `centre` is f(0). A probe may leave the domain of f, and gives NaN unless it `may_raise`.
    """
    points = np.vstack([h * (sides >= 0) * directions, -h * (sides <= 0) * directions])
    values, moves = np.tile(centre, (len(points), 1)), points.any(axis=1)
    try:
        if moves.any():
            values[moves] = f(points[moves])
    except InputError:
        if may_raise:
            raise
        values[:] = np.nan
    ahead, behind = np.vsplit(values, 2)
    bends = (ahead + behind - 2 * centre) / (2 * h) * (sides == 0)
    return (ahead - behind) / (h * (2 - np.abs(sides))), bends


def _descend_ladder(
    f: Function, centre: Array, directions: Array, sizes: Array, sides: Array
) -> Derivatives:
    def probe(ks: Sequence[int], may_raise: bool) -> Array:
        h = np.outer(4.0 ** -np.array(ks), sizes).reshape(-1, 1)
        each = np.tile(directions, (len(ks), 1)), h, np.tile(sides, len(ks))[:, None]
        both = quotients_and_bends(f, centre, *each, may_raise)
        return np.reshape(both, (2, len(ks), len(sizes), -1))

    def rungs(*ks: int) -> Array:
        """Their quotients and bends. A few directions go in one batch, which workers can share."""
        if len(ks) * directions.size <= _CHUNK:
            with contextlib.suppress(InputError):
                return probe(ks, may_raise=True)
        return np.hstack([probe([k], may_raise=k == _RUNGS - 1) for k in ks])

    (top, bottom), (bend, _) = ends = rungs(0, _RUNGS - 1)
    if np.array_equal(top, bottom) and not bend.any() and top.any(axis=1).all():
        return Derivatives(top, np.zeros_like(top))  # linear
    quotients, bends = np.hstack([ends[:, :1], rungs(*range(1, _RUNGS - 1)), ends[:, 1:]])
    order = np.where(sides == 0, 16.0, 4.0)[:, None]
    found = _find_plateau(quotients, bends, order)
    unsettled = abs(bottom - found.values) > 1e-3 * abs(found.values).max(axis=1, keepdims=True)
    deeper = [rungs(*range(_RUNGS, _RUNGS + _DEEPER))[0]] if unsettled.any() else []
    found = _prefer_limits(np.vstack([quotients, *deeper]), order, found)
    # A direction that only the top rungs move at all is below the function's resolution.
    faint = ~np.nan_to_num(quotients[3:]).any(axis=(0, 2)) & (sides == 0) & (sizes < 1e6)
    if faint.any():
        wider = _descend_ladder(f, centre, directions[faint], WIDER * sizes[faint], sides[faint])
        # What is still no plateau out there is a high power, whose derivative is zero.
        better = wider.errors < _TRUSTED * abs(wider.values)
        for whole, part in zip(found, wider, strict=True):
            whole[faint] = np.where(better, part, whole[faint])
    return found


def _find_plateau(quotients: Array, bends: Array, order: Array) -> Derivatives:
    """From arrays (rungs, directions, outputs), whose truncation error falls by `order` a rung."""
    values = (order * quotients[1:] - quotients[:-1]) / (order - 1)  # Richardson
    kinks = abs(4 * bends[1:] - bends[:-1]) / 3
    # Noise that shows on a lower rung is there on this one too, even if it agrees by chance.
    h = 4.0 ** -np.arange(len(values) - 1)[:, None, None]
    noise = np.maximum.accumulate((abs(np.diff(values, axis=0)) * h)[::-1], axis=0)[::-1]
    errors = np.nan_to_num(noise / h + kinks[:-1], nan=np.inf, posinf=np.inf)
    # A probe that is lost in rounding reads a derivative of zero, and so do all below it.
    moved = np.logical_or.accumulate(np.nan_to_num(quotients) != 0, axis=0)
    lost = moved[:-2] & (quotients[1:-1] == 0) & (quotients[2:] == 0)
    best, least = values[0], errors[0]
    for value, error in zip(values, np.where(lost, np.inf, errors), strict=False):
        # Of two plateaus that disagree the upper one counts: the lower has lost a term to rounding.
        is_free = ~(least < _TRUSTED * abs(best)) | (abs(value - best) <= 10 * least)
        better = is_free & (error < least)
        best, least = np.where(better, value, best), np.where(better, error, least)
    return Derivatives(best, least)


def _prefer_limits(quotients: Array, order: Array, found: Derivatives) -> Derivatives:
    """Seen from far above its own scale, a smooth function looks like noise on another line.

    Only below that scale do its quotients close in on a value at the rate of a truncation error,
    which the steps of rounding never do.
    """
    steps = np.diff(quotients, axis=0)
    is_regular = abs(steps[:-1] / steps[1:] / order - 1) < 0.2
    is_regular &= abs(steps[:-1]) > 1e-6 * abs(quotients[2:])
    limits = quotients[1:] + steps / (order - 1)
    values, errors = found
    for k in range(len(is_regular) - 1):
        limit, error = limits[k + 2], abs(limits[k + 2] - limits[k + 1])
        differs = ~(abs(limit - found.values) <= np.minimum(10 * found.errors, 1e-3 * abs(limit)))
        taken = is_regular[k] & is_regular[k + 1] & differs
        values, errors = np.where(taken, limit, values), np.where(taken, error, errors)
    return Derivatives(values, errors)


def is_coarse(noise: Array, terms: Array) -> bool:
    """Whether some output's rounding is far above double precision's, beside its largest term."""
    return bool((noise > 1e-10 * terms).any())


def widen_probes(
    f: Function,
    directions: Array,
    found: Derivatives,
    sizes: Array,
    widest: Array,
    sides: Array,
    noise: Array,
) -> Derivatives:
    """Probe again, up to `widest`, an f that is coarsely rounded, by `noise` (outputs,).

    A slow drift of a large value, in single precision, is a few steps of rounding on the top rung.
    """
    wide_sizes = np.minimum(WIDER * sizes, widest)
    wide = differentiate(f, directions, wide_sizes, sides)
    errors = np.maximum(found.errors, 2 * noise / sizes[:, None])
    wide_errors = np.maximum(wide.errors, 2 * noise / wide_sizes[:, None])
    is_better = (wide_errors < errors / 4) & (abs(wide.values - found.values) <= 4 * errors)
    values = np.where(is_better, wide.values, found.values)
    errors = np.where(is_better, wide_errors, errors)
    return Derivatives(values, np.where(values == 0, found.errors, errors))


def require_finite(derivatives: Array) -> Array:
    if not np.isfinite(derivatives).all():
        raise InputError(
            "The plant overflows or is undefined right beside its operating point, so it has no "
            "Jacobian there. Check its coefficients, or move the point inside its domain."
        )
    return derivatives


def rounding_noise(f: Function, points: Array, sizes: Array) -> Array:
    """The scatter of each output of f near these points, which is large in single precision.

    Sixth differences along a short line leave nothing of a smooth function (Moré and Wild).
    """
    lines = 1e-3 * sizes * np.random.default_rng(0).standard_normal(points.shape)
    values = np.stack([f(points + k * lines) for k in range(-4, 5)])
    scatter = np.sqrt(np.mean(np.diff(values, 6, axis=0) ** 2, axis=0) / 924)  # 924 = C(12, 6)
    return np.median(np.nan_to_num(scatter), axis=0)  # a kink on one of the lines is not noise
