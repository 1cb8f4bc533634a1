"""The weights of finite differences, on any points."""

import math

import numpy as np

from robustenkf.common.arrays import Array


def stencil(offsets: Array, derivative: int) -> Array:
    """The weights of values at these offsets, for a derivative of their polynomial at 0.

    Each row of `offsets` (…, points) is a stencil of its own.
    """
    scale = abs(offsets).max(axis=-1, keepdims=True)
    powers = np.polynomial.polynomial.polyvander(offsets / scale, offsets.shape[-1] - 1)
    weights = np.linalg.inv(powers)[..., derivative, :]
    return math.factorial(derivative) * weights / scale**derivative
