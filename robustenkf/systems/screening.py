"""A Jacobian from three or four central differences along each axis, where those are enough.

The ladder of `differentiate` takes 28 calls for an axis, and the search for breaks takes more.
Along most axes a function is plainly smooth: two wide differences and a narrow one close in on a
limit as a Taylor series does, and a tiny one confirms it. Only the other axes need the ladder.
"""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.jacobian import (
    Derivatives,
    Function,
    is_coarse,
    power_of_two,
    quotients_and_bends,
)

# Probes, as shares of the ladder's top rung. The tiny one is its last rung, or under coarse
# rounding the last on which it heeds a break.
_MIDDLE, _WIDE, _WIDE_IF_LINEAR = 1 / 4, 32.0, 1024.0
_NARROW_AND_TINY, _COARSE_NARROW_AND_TINY = (4.0**-5, 4.0**-13), (4.0**-2, 4.0**-5)
# Multiples of an estimate of rounding: that nearly all entries keep within, and that millions do.
_LIKELY, _SIGNIFICANT = 3, 8
_KINK = 1 / 16  # the least ratio of the extrapolation's second step to its first, across a kink
_CURVE = _KINK / 8  # the most for a smooth curve, so that none hides a kink of an eighth its size
# Shares of the largest term in an output's change:
_NEGLIGIBLE = 1e-3 * _KINK  # a second step, from a kink that `secant_errors` would not heed
_CONFIRMED = 1e-6  # the tiny probe's distance from the limit, beyond their errors
_PRECISE = 1e-3  # an error beyond which the ladder may do better


def screen_axes(
    f: Function, sizes: Array, widest: Array, sides: Array, rest: Array, noise: Array
) -> tuple[Derivatives, Array]:
    """The derivatives of a batched f along each axis, and for which axes they can be trusted.

    `sizes` and `sides` are as for `differentiate`, and `widest` are the probes' bounds. An axis
    with one side is never trusted. `rest` (axes, outputs) is the Jacobian of a plant that does
    nothing, and `noise` (outputs,) is f's rounding error.
    """
    sizes, centre = power_of_two(sizes), f(np.zeros((1, len(sizes))))
    probes = np.diag(sizes * (sides == 0))

    def probe(share: float, axes: Array | slice = slice(None)) -> Array:
        """The linear and the quadratic term, (2, axes, outputs), as they would be at `sizes`."""
        h = np.full((len(sizes), 1), share)[axes]
        quotients, bends = quotients_and_bends(f, centre, probes[axes], h)
        return np.stack([quotients, bends / share])

    def rounding(share: float) -> Array:
        """The error of `probe`."""
        return noise / (1.0 if is_relative else share) / np.array([1, share])[:, None, None]

    with np.errstate(all="ignore"):
        top, middle = probe(1.0), probe(_MIDDLE)
        terms, changes = _largest(middle[0]), _largest(middle[0] - probes @ rest)
        # One output's noise is a rough estimate, and may be far too low by chance.
        noise = np.maximum(noise, terms * np.median(noise / np.where(terms, terms, np.inf)))
        is_relative = is_coarse(noise, terms) and _rounds_relatively(f, centre, probes)
        is_rounded = is_coarse(noise, terms) and not is_relative
        narrow, tiny = _COARSE_NARROW_AND_TINY if is_rounded else _NARROW_AND_TINY

        # Richardson's extrapolation, with a second step where a kink could be told from a curve.
        first, second = (middle - top) / (1 - _MIDDLE**2), np.zeros_like(top)
        limit, unseen = top + first, _SIGNIFICANT * rounding(narrow)
        is_curved = (_KINK * abs(first[0]) > unseen[0]).any(axis=1)
        miss = probe(narrow, is_curved) - (limit - narrow**2 * first)[:, is_curved]
        second[:, is_curved] = miss / (1 - narrow**2) / (1 - (narrow / _MIDDLE) ** 2)
        is_smooth = abs(second) <= _CURVE * abs(first) + _NEGLIGIBLE * changes + unseen
        is_worth = abs(second) > _LIKELY * (rounding(narrow) - rounding(_MIDDLE))
        limit += is_worth * second
        errors = np.where(is_worth, rounding(narrow) + narrow * abs(second), rounding(_MIDDLE))[0]

        # A kink at zero shows in the quadratic term, as its size over the probe's.
        miss = abs(probe(tiny) - limit) * np.array([1, tiny])[:, None, None]
        is_smooth &= miss <= _SIGNIFICANT * (errors + rounding(tiny)[0]) + _CONFIRMED * changes

        # Where rounding outweighs curvature, a wide probe serves better than a narrow one.
        reach = _WIDE if (abs(first) > _SIGNIFICANT * rounding(_MIDDLE)).any() else _WIDE_IF_LINEAR
        values, axes = limit[0], is_rounded & ~is_curved & (reach * sizes <= widest)
        near, wide = top[0, axes], probe(reach, axes)[0]
        extrapolated = near + (near - wide) / (reach**2 - 1)
        for estimate, error in ((extrapolated, noise), (wide, noise / reach)):
            agrees = abs(estimate - values[axes]) <= _LIKELY * rounding(_MIDDLE)[0]
            values[axes] = np.where(agrees, estimate, values[axes])
            errors[axes] = np.where(agrees, error, errors[axes])

        is_precise = (errors <= _PRECISE * changes).all(axis=1)
        has_effect = (errors < _PRECISE * abs(values)).any(axis=1)
    found = Derivatives(values / sizes[:, None], errors * (values != 0) / sizes[:, None])
    return found, is_smooth.all(axis=(0, 2)) & is_precise & has_effect


def _largest(terms: Array) -> Array:
    return np.where(np.isfinite(terms), abs(terms), 0.0).max(axis=0)


def _rounds_relatively(f: Function, centre: Array, probes: Array) -> bool:
    """Whether rounding shrinks with the probe, as it does where the operating point is zero.

    A tiny probe along a random direction then tells what a narrow one does, in most outputs.
    """
    direction = np.random.default_rng(0).standard_normal((1, len(probes))) @ probes
    (narrow, tiny), _ = quotients_and_bends(f, centre, direction, np.c_[list(_NARROW_AND_TINY)])
    return bool(np.isclose(tiny, narrow, rtol=1e-3, atol=0).mean() >= 0.5)
