"""Discrete Fourier transforms of 2 to 8 numbers, which stay in registers."""

import math
from typing import Any

from robustenkf.kernels.jit import inlined
from robustenkf.kernels.lanes import times_i

_SIN_45, _SIN_60 = math.sin(math.pi / 4), math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


@inlined
def dft2(a: Any, b: Any) -> Any:
    return a + b, a - b


@inlined
def dft3(a: Any, b: Any, c: Any) -> Any:
    even, odd = a - 0.5 * (b + c), _SIN_60 * times_i(b - c)
    return a + (b + c), even - odd, even + odd


@inlined
def dft4(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, odd = a - c, times_i(b - d)
    return (a + c) + (b + d), even - odd, (a + c) - (b + d), even + odd


@inlined
def dft5(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    even1 = a + _COS_72 * (b + e) + _COS_144 * (c + d)
    even2 = a + _COS_144 * (b + e) + _COS_72 * (c + d)
    odd1 = times_i(_SIN_72 * (b - e) + _SIN_144 * (c - d))
    odd2 = times_i(_SIN_144 * (b - e) - _SIN_72 * (c - d))
    return a + (b + e) + (c + d), even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1


@inlined
def dft6(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
    """2 and 3 share no factor, so a reordering stands in for the twiddle factors."""
    p, q = dft3(a + d, c + f, e + b), dft3(a - d, c - f, e - b)
    return p[0], q[1], p[2], q[0], p[1], q[2]


@inlined
def dft8(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
    first, third = _SIN_45 * (b - f), _SIN_45 * (h - d)
    p = dft4(a + e, b + f, c + g, d + h)
    q = dft4(a - e, first - times_i(first), times_i(g - c), third + times_i(third))
    return p[0], q[0], p[1], q[1], p[2], q[2], p[3], q[3]
