"""Runge–Kutta steps of a flow's vorticity, as `systems.flow.navier_stokes` states them.

Here the lanes hold neighbouring rays of one flow. Both sides of its grid are multiples of 8.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.kernels.jit import helper, kernel
from robustenkf.kernels.lanes import LANES, load, new_block, splat, store

_PANEL = 8  # rows summed side by side: enough independent sums to keep the multipliers busy
_FIELDS = 10  # of scratch


class Bands(NamedTuple):
    """Of the finite differences: how far each reaches from its own ring or ray."""

    radial: int
    angular: int


def compile_march(operators: Any) -> Callable[[Array, Array, float, int], Array]:
    """From `Operators` to `NavierStokes.march`."""
    poisson = type(operators.poisson)(*map(_aligned, operators.poisson))
    op = type(operators)(poisson, *map(_aligned, operators[1:]))
    rings, rays = shape = op.potential_flow.shape
    rows, columns = np.nonzero(abs(op.d_xi) + abs(op.radial))
    reach = int(abs(rows - columns).max()), int(np.count_nonzero(op.d6_theta[0])) // 2

    def march(unknowns: Array, source: Array, h: float, count: int) -> Array:
        if not unknowns.shape == source.shape == shape or rings % _PANEL or rays % LANES:
            raise ValueError(f"The shapes {unknowns.shape} and {source.shape} do not fit {shape}.")
        memory = new_block((_FIELDS + 2) * rings * rays // LANES).reshape(-1, rings, rays)
        memory[0], memory[1] = unknowns, source
        _march(op, Bands(*reach), memory[0], memory[1], h, count, memory[2:])
        return memory[0].copy()

    march(np.zeros(shape), np.zeros(shape), 0.0, 0)  # compiles it
    return march


def _aligned(array: Array) -> Array:
    copy = new_block(-(-array.size // LANES)).ravel()[: array.size].reshape(array.shape)
    copy[...] = array
    return copy


@helper
def _product(a: Array, b: Array, out: Array, left: int, right: int) -> None:
    """out = a b. A positive `left` is the half-width of a's band, and `right` that of b's, which
    wraps around."""
    inner, blocks = len(b), out.shape[1] // LANES
    for i in range(0, len(out), _PANEL):
        rows = a[i : i + _PANEL]
        for j in range(blocks):
            first, last = 0, inner
            if left:
                first, last = max(i - left, 0), min(i + _PANEL + left, inner)
            elif right and LANES + 2 * right < inner:
                first, last = LANES * j - right, LANES * (j + 1) + right
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0.0)
            for place in range(first, last):
                wrapped = place + inner * ((place < 0) - (place >= inner))
                k, value = np.uintp(wrapped), load(b, wrapped * blocks + j)
                s0, s1 = s0 + rows[0, k] * value, s1 + rows[1, k] * value
                s2, s3 = s2 + rows[2, k] * value, s3 + rows[3, k] * value
                s4, s5 = s4 + rows[4, k] * value, s5 + rows[5, k] * value
                s6, s7 = s6 + rows[6, k] * value, s7 + rows[7, k] * value
            for row, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
                store(out, (i + row) * blocks + j, total)


@helper
def _mean_wall_derivative(op: Any, field: Array) -> float:
    """The mean over the wall of the derivative in ξ."""
    total = 0.0
    for i in range(len(op.at_wall)):
        ring = 0.0
        for j in range(len(op.mean)):
            ring += field[i, j] * op.mean[j]
        total += op.at_wall[i] * ring
    return total


@helper
def _fields(op: Any, omega: Array, psi: Array, spare: Array) -> None:
    """Fill in ψ, and the wall's ω."""
    poisson, blocks, dense = op.poisson, len(op.mean) // LANES, np.intp(0)
    _product(poisson.to_radial, omega, spare, dense, dense)
    _product(spare, poisson.to_angular, psi, dense, dense)
    for k in range(len(psi) * blocks):
        store(psi, k, load(psi, k) * load(poisson.inverse, k))
    _product(poisson.from_radial, psi, spare, dense, dense)
    _product(spare, poisson.from_angular, psi, dense, dense)
    slip = _mean_wall_derivative(op, psi)
    for i in range(len(psi)):
        for k in range(i * blocks, (i + 1) * blocks):
            store(psi, k, load(psi, k) + load(op.potential_flow, k) - splat(slip * op.xi[i]))
    for j in range(blocks):
        wall = splat(0.0)
        for i in range(len(op.no_slip)):
            wall = wall + op.no_slip[i] * load(psi, i * blocks + j)
        store(omega, j, wall)
    excess = _mean_wall_derivative(op, omega) / op.at_wall[0]
    for j in range(blocks):
        store(omega, j, load(omega, j) - splat(excess))


@helper
def _rate(op: Any, bands: Bands, omega: Array, out: Array, scratch: Array) -> None:
    psi, psi_xi, psi_theta = scratch[0], scratch[1], scratch[2]
    omega_xi, omega_theta, second, sixth = scratch[3], scratch[4], scratch[5], scratch[6]
    blocks, dense = len(op.mean) // LANES, np.intp(0)
    _fields(op, omega, psi, out)
    _product(op.d_xi, psi, psi_xi, bands.radial, dense)
    _product(op.d_xi, omega, omega_xi, bands.radial, dense)
    _product(op.radial, omega, out, bands.radial, dense)
    _product(psi, op.d_theta, psi_theta, dense, bands.angular)
    _product(omega, op.d_theta, omega_theta, dense, bands.angular)
    _product(omega, op.d2_theta, second, dense, bands.angular)
    _product(omega, op.d6_theta, sixth, dense, bands.angular)
    for i in range(len(out)):
        diffusion, dissipation = op.diffusion[i, 0], op.dissipation[i, 0]
        for k in range(i * blocks, (i + 1) * blocks):
            advection = load(psi_xi, k) * load(omega_theta, k)
            advection = advection - load(psi_theta, k) * load(omega_xi, k)
            angular = diffusion * load(second, k) + dissipation * load(sixth, k)
            store(out, k, load(out, k) + advection + angular)


@kernel
def _march(
    op: Any, bands: Bands, omega: Array, source: Array, h: float, count: int, scratch: Array
) -> None:
    stage, rate, total, size = scratch[0], scratch[1], scratch[2], omega.size // LANES
    for _ in range(count):
        for k in range(size):
            store(stage, k, load(omega, k))
            store(total, k, load(omega, k))
        for weight, ahead in ((h / 6, h / 2), (h / 3, h / 2), (h / 3, h), (h / 6, 0.0)):
            _rate(op, bands, stage, rate, scratch[3:])
            for k in range(size):
                forced = load(rate, k) + load(source, k)
                store(total, k, load(total, k) + weight * forced)
                store(stage, k, load(omega, k) + ahead * forced)
        for k in range(size):
            store(omega, k, load(total, k))
