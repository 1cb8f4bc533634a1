"""A Jacobian from three or four central differences along each axis, where those are enough.

The ladder of `differentiate` takes 28 calls for an axis, and the search for breaks takes more.
Along most axes a function is plainly smooth: two wide differences and a narrow one close in on a
limit as a Taylor series does, and a tiny one confirms it. Only the other axes need the ladder.
"""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.jacobian import (
    WIDER,
    Derivatives,
    Function,
    differentiate,
    is_coarse,
    power_of_two,
    quotients_and_bends,
)

# Probes, as shares of the ladder's top rung. The tiny one is its last rung, or under coarse
# rounding the last on which it heeds a break.
_MIDDLE = 1 / 4
_NARROW_AND_TINY, _COARSE_NARROW_AND_TINY = (4.0**-5, 4.0**-13), (4.0**-2, 4.0**-5)
# Multiples of an estimate of rounding: that nearly all entries keep within, and that millions do.
_LIKELY, _CERTAIN = 3, 8
_KINK = 1 / 16  # the least ratio of the extrapolation's second step to its first, across a kink
_CURVE = _KINK / 8  # the most for a smooth curve, so that none hides a kink of an eighth its size
# Shares of the largest term in an output's change:
_NEGLIGIBLE = 1e-3  # an error or a kink. The ladder and `secant_errors` heed none that is less
_CONFIRMED = 1e-6  # the tiny probe's distance from the limit, beyond their errors


def screen_axes(
    f: Function, sizes: Array, widest: Array, sides: Array, rest: Array, noise: Array
) -> tuple[Derivatives, Array]:
    """The derivatives of a batched f along each axis, and for which axes they can be trusted.

    `sizes` and `sides` are as for `differentiate`, and `widest` are the probes' bounds. An axis
    with one side is never trusted. `rest` (axes, outputs) is the Jacobian of a plant that does
    nothing, and `noise` (outputs,) is f's rounding error.
    """
    sizes = power_of_two(sizes)
    with np.errstate(all="ignore"):
        probes = _Probes(f, np.diag(sizes * (sides == 0)), rest, noise)
        (values, errors), is_trusted = probes.extrapolate(widest / sizes)
        is_trusted &= (errors <= _NEGLIGIBLE * probes.changes).all(axis=1)
        is_trusted &= (errors < _NEGLIGIBLE * abs(values)).any(axis=1)  # it has an effect
        errors *= values != 0
        if is_trusted.any():
            is_trusted &= probes.agree_with_ladder(is_trusted, Derivatives(values, errors))
    return Derivatives(values / sizes[:, None], errors / sizes[:, None]), is_trusted


class _Probes:
    """Central differences along the rows of `axes`, at shares of their lengths."""

    def __init__(self, f: Function, axes: Array, rest: Array, noise: Array) -> None:
        self._f, self._axes, self._centre = f, axes, f(0 * axes[:1])
        self._mix = np.random.default_rng(0).standard_normal(len(axes))  # a random direction
        self._top, self._middle = self._terms(1.0), self._terms(_MIDDLE)
        largest, self.changes = (_largest(self._middle[0] - part) for part in (0, axes @ rest))
        # One output's noise is a rough estimate, and may be far too low by chance.
        usual = np.median(noise / np.where(largest, largest, np.inf))
        self._noise = np.maximum(noise, usual * largest)
        self._is_relative = is_coarse(self._noise, largest) and self._rounds_relatively()
        self._is_coarse = is_coarse(self._noise, largest) and not self._is_relative

    def extrapolate(self, widest: Array) -> tuple[Derivatives, Array]:
        """By two of Richardson's steps. Also along which axes those converge as they should.

        `widest` are the shares that no probe may exceed.
        """
        narrow, tiny = _COARSE_NARROW_AND_TINY if self._is_coarse else _NARROW_AND_TINY
        at_middle, at_narrow, at_tiny = map(self._rounding, (_MIDDLE, narrow, tiny))
        first = (self._middle - self._top) / (1 - _MIDDLE**2)
        limit, second = self._top + first, np.zeros_like(first)

        # Along a bent axis, the narrow probe tells a curve from a kink.
        bent = (abs(first) > _CERTAIN * at_middle).any(axis=(0, 2))
        miss = self._terms(narrow, bent) - (limit - narrow**2 * first)[:, bent]
        second[:, bent] = miss / (1 - narrow**2) / (1 - (narrow / _MIDDLE) ** 2)
        floor = _KINK * _NEGLIGIBLE * self.changes + _CERTAIN * at_narrow
        is_smooth = abs(second) <= _CURVE * abs(first) + floor
        is_gain = abs(second) > _LIKELY * (at_narrow - at_middle)
        limit += is_gain * second
        errors = np.where(is_gain, at_narrow + narrow * abs(second), at_middle)[0]

        # A kink at zero shows in the quadratic term, as its size over the probe's.
        miss = abs(self._terms(tiny) - limit) * np.reshape([1, tiny], (2, 1, 1))
        is_smooth &= miss <= _CERTAIN * (errors + at_tiny[0]) + _CONFIRMED * self.changes

        # Along a straight axis, only rounding is left, and a wide probe has less of it.
        values, straight = limit[0], self._is_coarse & ~bent & (WIDER <= widest)
        wide = self._terms(WIDER, straight)[0]
        agrees = abs(wide - values[straight]) <= _LIKELY * at_middle[0]
        values[straight] = np.where(agrees, wide, values[straight])
        errors[straight] = np.where(agrees, self._noise / WIDER, errors[straight])
        return Derivatives(values, errors), is_smooth.all(axis=(0, 2))

    def agree_with_ladder(self, chosen: Array, found: Derivatives) -> bool:
        """Along a random mix of these axes. What was taken for rounding may be a fine ripple."""
        mix = self._mix[chosen]
        values, errors = differentiate(self._f, mix[None] @ self._axes[chosen], np.ones(1))
        allowed = _CERTAIN * (errors + abs(mix) @ found.errors[chosen]) + _NEGLIGIBLE * self.changes
        return bool((abs(values - mix @ found.values[chosen]) <= allowed).all())

    def _terms(self, share: float, chosen: Array | slice = slice(None)) -> Array:
        """Taylor's linear and quadratic term at the axes' full lengths, (2, axes, outputs)."""
        axes = self._axes[chosen]
        h = np.full((len(axes), 1), share)
        quotients, bends = quotients_and_bends(self._f, self._centre, axes, h)
        return np.stack([quotients, bends / share])

    def _rounding(self, share: float) -> Array:
        """The error of `_terms`."""
        linear = self._noise[None] / (1.0 if self._is_relative else share)
        return np.stack([linear, linear / share])

    def _rounds_relatively(self) -> bool:
        """Whether rounding shrinks with the probe, as it does where the operating point is zero.

        A tiny probe then tells what a narrow one does, in most outputs.
        """
        direction, h = self._mix[None] @ self._axes, np.reshape(_NARROW_AND_TINY, (2, 1))
        (narrow, tiny), _ = quotients_and_bends(self._f, self._centre, direction, h)
        return bool(np.isclose(tiny, narrow, rtol=_NEGLIGIBLE, atol=0).mean() >= 0.5)


def _largest(terms: Array) -> Array:
    return np.where(np.isfinite(terms), abs(terms), 0.0).max(axis=0)
