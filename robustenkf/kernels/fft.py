"""Real Fourier transforms of a block, in place, for even lengths with no prime factor above 5.

A real signal of length 2H is read as a complex one of length H. On the way to the grid its passes
decimate in frequency, and on the way back in time, so the grid values are left in a scrambled
order that no pass has to undo. Coefficients are scaled as NumPy's norm="forward".
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from robustenkf.common.arrays import Array
from robustenkf.kernels.butterflies import dft2, dft3, dft4, dft5, dft6, dft8
from robustenkf.kernels.jit import helper
from robustenkf.kernels.lanes import (
    conjugate,
    each_part_times,
    load_complex,
    store_complex,
    strided_loader,
)

CORES = (6, 8)
"""The innermost transforms that `apply_polynomial` can do, there and back, in registers."""


class FFTPlan(NamedTuple):
    radices: Array  # of the passes. What they leave of H is the core
    roots: Array  # exp(−2πik/H)
    merge: Array  # (modes, 2): what mode k adds to the complex signal's coefficients k and H−k
    split: Array  # (modes, 2): the way back


def _radices(length: int) -> list[int] | None:
    radices = []
    for radix in (4, 2, 3, 5):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices if length == 1 else None


def has_plan(length: int, core: int = 1) -> bool:
    return length % (2 * core) == 0 and _radices(length // (2 * core)) is not None


def fast_length(at_least: int) -> tuple[int, int]:
    """The shortest length that has a plan with one of the CORES, and that core."""
    while not (cores := [core for core in CORES if has_plan(at_least, core)]):
        at_least += 1
    return at_least, min(cores, key=lambda core: len(_radices(at_least // (2 * core)) or []))


def make_plan(length: int, factors: Array, core: int = 1) -> FFTPlan:
    """The plan covers the first len(factors) modes. `to_modes` multiplies each by its factor."""
    half, count = length // 2, len(factors)
    turn = 1j * np.exp(2j * np.pi * np.arange(count) / length)
    weights = np.stack([1 + turn, 1 - turn], axis=1)
    merge = np.stack([1 + turn, (1 - turn).conj()], axis=1)
    merge[0, 1] = 0  # the mean has no mirror image, and neither has mode H
    merge[half:, 0] = 0
    return FFTPlan(
        radices=np.array(_radices(half // core), dtype=np.intp),
        roots=np.exp(-2j * np.pi * np.arange(half) / half),
        merge=merge,
        split=weights.conj() * factors[:, None] / (2 * length),
    )


def scrambled_places(plan: FFTPlan) -> Array:
    """Where `scramble` leaves each complex entry, for a plan with no core."""
    return np.arange(len(plan.roots)).reshape(plan.radices).T.ravel()


def grid_rows(plan: FFTPlan) -> Array:
    """The row of a block that holds each grid point, for a plan with no core."""
    return (2 * scrambled_places(plan)[:, None] + np.arange(2)).ravel().astype(np.uintp)


def _make_pass(radix: int, dft: Any) -> Any:
    load_all = strided_loader(radix)

    @helper
    def one_pass(x: Array, roots: Array, blocks: int, stride: int, to_grid: bool) -> None:
        """Butterflies over entries `stride` apart, in each of `blocks` equal parts of x."""
        for block in range(blocks):
            for k in range(stride):
                first, turn = block * stride * radix + k, np.uintp(k * blocks)
                values = load_all(x, first, stride)
                if to_grid:
                    values = dft(*values)
                for j in range(1, radix):
                    values = tuple_setitem(values, j, roots[turn * np.uintp(j)] * values[j])
                if not to_grid:
                    values = dft(*values)
                for j in range(radix):
                    store_complex(x, first + j * stride, values[j])

    return one_pass


def _make_core(size: int, dft: Any) -> Any:
    load_all = strided_loader(size)

    @helper
    def core(x: Array, half: int, square: float, cubic: bool) -> None:
        for first in range(0, half, size):
            values = dft(*load_all(x, first, 1))
            for j in range(size):
                z = values[j]
                squared = each_part_times(z, z)
                if cubic:
                    squared = square * squared + each_part_times(squared, z)
                values = tuple_setitem(values, j, squared)
            values = dft(*values)
            for j in range(size):
                store_complex(x, first + j, values[j])

    return core


_pass2, _pass3 = _make_pass(2, dft2), _make_pass(3, dft3)
_pass4, _pass5 = _make_pass(4, dft4), _make_pass(5, dft5)
_core6, _core8 = _make_core(6, dft6), _make_core(8, dft8)


@helper
def _pass(radix: int, x: Array, roots: Array, blocks: int, stride: int, to_grid: bool) -> None:
    if radix == 4:
        _pass4(x, roots, blocks, stride, to_grid)
    elif radix == 2:
        _pass2(x, roots, blocks, stride, to_grid)
    elif radix == 3:
        _pass3(x, roots, blocks, stride, to_grid)
    else:
        _pass5(x, roots, blocks, stride, to_grid)


@helper
def scramble(plan: FFTPlan, x: Array) -> int:
    """The passes of a complex transform, from natural order. Returns the size of the core."""
    blocks, stride = np.intp(1), len(plan.roots)
    for radix in plan.radices:
        stride //= radix
        _pass(radix, x, plan.roots, blocks, stride, np.bool_(True))
        blocks *= radix
    return stride


@helper
def unscramble(plan: FFTPlan, x: Array, core: int) -> None:
    """The passes of the same transform, from the scrambled order to the natural one."""
    blocks, stride = len(plan.roots) // core, core
    for radix in plan.radices[::-1]:
        blocks //= radix
        _pass(radix, x, plan.roots, blocks, stride, np.bool_(False))
        stride *= radix


@helper
def to_grid(plan: FFTPlan, modes: Array, x: Array) -> int:
    """Fill x from the coefficients, the missing ones zero. Returns the size of the core."""
    half, count = len(plan.roots), len(plan.merge)
    # Coefficient k goes to place H−k, which turns the forward transform into the inverse one.
    for k in range(half - count + 1):
        store_complex(x, k, 0.0 * load_complex(modes, 0))
    for k in range(count):
        store_complex(x, half - k, plan.merge[k, 0] * load_complex(modes, k))
    store_complex(x, 0, load_complex(x, half))
    for k in range(1, count):
        mirror = plan.merge[k, 1] * conjugate(load_complex(modes, k))
        place = k if k < half else 0
        store_complex(x, place, load_complex(x, place) + mirror)
    return scramble(plan, x)


@helper
def to_modes(plan: FFTPlan, x: Array, modes: Array, core: int) -> None:
    """The coefficients of x, which is overwritten."""
    half = len(plan.roots)
    unscramble(plan, x, core)
    store_complex(x, half, load_complex(x, 0))
    for k in range(len(plan.split)):
        own, mirror = load_complex(x, k), conjugate(load_complex(x, half - k))
        store_complex(modes, k, plan.split[k, 0] * own + plan.split[k, 1] * mirror)


@helper
def apply_polynomial(
    plan: FFTPlan, modes: Array, out: Array, x: Array, c: float, cubic: bool
) -> None:
    """out = the coefficients of z², or for a cubic of c z² + z³. x is working memory."""
    core = to_grid(plan, modes, x)
    if core == 6:
        _core6(x, len(plan.roots), c, cubic)
    else:
        _core8(x, len(plan.roots), c, cubic)
    to_modes(plan, x, out, core)
