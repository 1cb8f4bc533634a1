"""The sine and the cosine in arithmetic alone, which works on all lanes at once.

The C library's take one number at a time, and would be two thirds of a mechanical plant's rollout.
"""

import math

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.recording.program import record

# π/2 in three parts. The first two are short, so that their products with a count are exact.
_HIGH = float(np.float32(np.pi / 2))
_MIDDLE = float(np.float32(np.pi / 2 - _HIGH))
_LOW = np.pi / 2 - _HIGH - _MIDDLE + math.cos(np.pi / 2)
_MOST_QUARTERS = 2.0**29
_TERMS = 9  # of each Taylor series, whose remainder at π/4 is then below the rounding


def sine_and_cosine(x: Array) -> list[Array]:
    """They are NaN for an angle too large to be reduced exactly."""
    quarters = np.rint(x * (2 / np.pi))
    rest = x - quarters * _HIGH - quarters * _MIDDLE - quarters * _LOW
    rest = np.where(abs(quarters) < _MOST_QUARTERS, rest, np.nan)
    sine, cosine = rest * _series(rest * rest, 1), _series(rest * rest, 0)
    halves = np.floor(quarters / 2)
    is_odd, sign = quarters != 2 * halves, 1 - 2 * (halves - 2 * np.floor(halves / 2))
    return [sign * np.where(is_odd, cosine, sine), sign * np.where(is_odd, -sine, cosine)]


def _series(square: Array, shift: int) -> Array:
    """Σ (−square)ᵏ / (2k + shift)!, by Estrin's scheme, whose products need not wait in line."""
    terms = [(-1) ** k / math.factorial(2 * k + shift) for k in range(1, _TERMS)]
    power = square
    while len(terms) > 1:
        terms = [a + b * power for a, b in zip(terms[::2], terms[1::2], strict=True)]
        power = power * power
    return 1 + square * terms[0]


SINE_AND_COSINE = record(sine_and_cosine, [1])
