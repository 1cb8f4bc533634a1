"""Real Fourier transforms of a block, for even lengths with no prime factor above 5.

A real signal of length 2H is read as a complex one of length H, which a Stockham transform handles
in passes of radix 4, 2, 3 and 5. Coefficients are scaled as NumPy's norm="forward".
"""

import math
from typing import NamedTuple

import numpy as np

from robustenkf.arrays import Array
from robustenkf.kernels.jit import helper
from robustenkf.kernels.lanes import conjugate, load_complex, store_complex, times_i

_SIN_60 = math.sin(math.pi / 3)
_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


class Plan(NamedTuple):
    radices: Array
    roots: Array  # exp(−2πik/H)
    merge: Array  # (H, 2): from coefficients k and H−k to the complex signal's coefficient k
    split: Array  # (modes, 2): the way back


def _radices(length: int) -> list[int] | None:
    radices = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def fast_length(at_least: int) -> int:
    """The shortest length that has a plan."""
    half = (at_least + 1) // 2
    while _radices(half) is None:
        half += 1
    return 2 * half


def make_plan(length: int, factors: Array) -> Plan:
    """`to_modes` will return the first len(factors) coefficients, each times its factor."""
    half = length // 2
    turn = 1j * np.exp(2j * np.pi * np.arange(half + 1) / length)
    weights = np.stack([1 + turn, 1 - turn], axis=1)
    return Plan(
        radices=np.array(_radices(half), dtype=np.intp),
        roots=np.exp(-2j * np.pi * np.arange(half) / half),
        merge=weights[:half],
        split=weights[: len(factors)].conj() * factors[:, None] / (2 * length),
    )


@helper
def _pass2(x: Array, y: Array, roots: Array, stride: int, count: int) -> None:
    gap = stride * count
    for p in range(count):
        w1 = roots[p * stride]
        for i in range(p * stride, (p + 1) * stride):
            a, b = load_complex(x, i), load_complex(x, i + gap)
            j = i + p * stride
            store_complex(y, j, a + b)
            store_complex(y, j + stride, w1 * (a - b))


@helper
def _pass3(x: Array, y: Array, roots: Array, stride: int, count: int) -> None:
    gap = stride * count
    for p in range(count):
        w1, w2 = roots[p * stride], roots[2 * p * stride]
        for i in range(p * stride, (p + 1) * stride):
            a, b, c = load_complex(x, i), load_complex(x, i + gap), load_complex(x, i + 2 * gap)
            even, odd = a - 0.5 * (b + c), times_i(_SIN_60 * (b - c))
            j = i + 2 * p * stride
            store_complex(y, j, a + (b + c))
            store_complex(y, j + stride, w1 * (even - odd))
            store_complex(y, j + 2 * stride, w2 * (even + odd))


@helper
def _pass4(x: Array, y: Array, roots: Array, stride: int, count: int) -> None:
    gap = stride * count
    for p in range(count):
        w1, w2, w3 = roots[p * stride], roots[2 * p * stride], roots[3 * p * stride]
        for i in range(p * stride, (p + 1) * stride):
            a, b = load_complex(x, i), load_complex(x, i + gap)
            c, d = load_complex(x, i + 2 * gap), load_complex(x, i + 3 * gap)
            even, odd = a - c, times_i(b - d)
            j = i + 3 * p * stride
            store_complex(y, j, (a + c) + (b + d))
            store_complex(y, j + stride, w1 * (even - odd))
            store_complex(y, j + 2 * stride, w2 * ((a + c) - (b + d)))
            store_complex(y, j + 3 * stride, w3 * (even + odd))


@helper
def _pass5(x: Array, y: Array, roots: Array, stride: int, count: int) -> None:
    gap = stride * count
    for p in range(count):
        k = p * stride
        for i in range(k, k + stride):
            a, b, c = load_complex(x, i), load_complex(x, i + gap), load_complex(x, i + 2 * gap)
            d, e = load_complex(x, i + 3 * gap), load_complex(x, i + 4 * gap)
            even1 = a + _COS_72 * (b + e) + _COS_144 * (c + d)
            even2 = a + _COS_144 * (b + e) + _COS_72 * (c + d)
            odd1 = times_i(_SIN_72 * (b - e) + _SIN_144 * (c - d))
            odd2 = times_i(_SIN_144 * (b - e) - _SIN_72 * (c - d))
            j = i + 4 * k
            store_complex(y, j, a + (b + e) + (c + d))
            store_complex(y, j + stride, roots[k] * (even1 - odd1))
            store_complex(y, j + 2 * stride, roots[2 * k] * (even2 - odd2))
            store_complex(y, j + 3 * stride, roots[3 * k] * (even2 + odd2))
            store_complex(y, j + 4 * stride, roots[4 * k] * (even1 + odd1))


@helper
def _transform(plan: Plan, x: Array, y: Array) -> tuple[Array, Array]:
    """The complex transform of x. Passes alternate between x and y: returns (result, spare)."""
    stride, count = np.intp(1), len(plan.roots)
    for radix in plan.radices:
        count //= radix
        if radix == 4:
            _pass4(x, y, plan.roots, stride, count)
        elif radix == 2:
            _pass2(x, y, plan.roots, stride, count)
        elif radix == 3:
            _pass3(x, y, plan.roots, stride, count)
        else:
            _pass5(x, y, plan.roots, stride, count)
        x, y = y, x
        stride *= radix
    return x, y


@helper
def to_grid(plan: Plan, modes: Array, x: Array, y: Array) -> tuple[Array, Array]:
    """Grid values from coefficients, the missing ones zero. Returns (values, spare) of x and y."""
    half, count = len(plan.roots), len(plan.split)
    for k in range(half):
        value = 0.0 * load_complex(modes, 0)
        if k < count:
            value = plan.merge[k, 0] * load_complex(modes, k)
        if half - k < count:
            value = value + plan.merge[k, 1] * conjugate(load_complex(modes, half - k))
        # Reversing the order turns the forward transform into the inverse one.
        store_complex(x, half - k if k else 0, value)
    return _transform(plan, x, y)


@helper
def to_modes(plan: Plan, values: Array, spare: Array, modes: Array) -> None:
    """Coefficients from grid values, which are overwritten."""
    half = len(plan.roots)
    packed, _ = _transform(plan, values, spare)
    for k in range(len(plan.split)):
        own = load_complex(packed, k if k < half else 0)
        mirror = conjugate(load_complex(packed, half - k if k else 0))
        store_complex(modes, k, plan.split[k, 0] * own + plan.split[k, 1] * mirror)
