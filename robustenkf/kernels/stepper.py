"""One time step of a block of states: ETDRK4 for a PDE, or x ← A x + B u for a linear system.

A PDE's state stays in Fourier space between steps, as rows of real and imaginary parts.
`systems.pde.spectral` has the same mathematics in NumPy.
"""

from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.kernels.fft import FFTPlan, apply_polynomial, to_grid, to_modes
from robustenkf.kernels.jit import helper, kernel
from robustenkf.kernels.lanes import (
    LANES,
    conjugate,
    load,
    load_complex,
    splat,
    store,
    store_complex,
)
from robustenkf.kernels.matrices import multiply


class StepTables(NamedTuple):
    transition: Array  # A in panels; empty for a PDE
    forcing: Array  # B in panels
    weights: Array  # (modes, 6), from systems.pde.spectral.etdrk4_weights
    degree: int  # of the nonlinearity: 2, 3, or 0 if there is none
    square: float  # a cubic's coefficient of z², over that of z³
    padded: FFTPlan  # its factors are the outer symbol times the leading coefficient
    nyquist: int  # the Nyquist mode's index; 0 on an odd grid, which has none
    folded: complex  # see _nonlinearity


class Scratch(NamedTuple):
    """Blocks of working memory. So few that a step stays in the first-level cache."""

    grid: Array
    stage: Array
    last_stage: Array
    result: Array


@helper
def _nonlinearity(model: StepTables, modes: Array, out: Array, grid: Array) -> None:
    """out = the coefficients of outer(polynomial(z)). It may be the same block as `modes`."""
    # The standard padding folds exactly one product back, the Nyquist mode's highest power. A grid
    # rounded up to a fast length does not, so it is added to keep one discretisation for all sizes.
    power = mirror = conjugate(load_complex(modes, model.nyquist))
    apply_polynomial(model.padded, modes, out, grid, model.square, model.degree == 3)
    if model.folded != 0:
        for _ in range(model.degree - 1):
            power = power * mirror
        store_complex(out, model.nyquist, load_complex(out, model.nyquist) + model.folded * power)


def make_etdrk4(nonlinearity: Any) -> Any:
    """The step for any model that has `weights`, and a function like `_nonlinearity`."""

    @helper
    def etdrk4(model: Any, x: Array, scratch: Scratch) -> None:
        """`result` comes with the force, whose share of every stage is added in the first loop."""
        (grid, stage, last_stage, result), w = scratch, model.weights
        nonlinearity(model, x, stage, grid)
        for k in range(len(w)):
            flow, half_flow, half = w[k, 0], w[k, 1], w[k, 2]
            first, middle, last = w[k, 3], w[k, 4], w[k, 5]
            v, n, force = load_complex(x, k), load_complex(stage, k), load_complex(result, k)
            half_way = half_flow * v + half * force
            a = half_way + half * n
            store_complex(
                result, k, flow * v + first * n + (first + middle + middle + last) * force
            )
            store_complex(last_stage, k, half_flow * a + half * (force - n))
            store_complex(stage, k, a)
            store_complex(x, k, half_way)
        nonlinearity(model, stage, stage, grid)
        for k in range(len(w)):
            half, middle, n = w[k, 2], w[k, 4], load_complex(stage, k)
            store_complex(result, k, load_complex(result, k) + middle * n)
            store_complex(stage, k, load_complex(x, k) + half * n)
        nonlinearity(model, stage, stage, grid)
        for k in range(len(w)):
            half, middle, n = w[k, 2], w[k, 4], load_complex(stage, k)
            store_complex(result, k, load_complex(result, k) + middle * n)
            store_complex(stage, k, load_complex(last_stage, k) + half * (n + n))
        nonlinearity(model, stage, stage, grid)
        for k in range(len(w)):
            store_complex(x, k, load_complex(result, k) + w[k, 5] * load_complex(stage, k))

    return etdrk4


_etdrk4 = make_etdrk4(_nonlinearity)


@helper
def advance(model: StepTables, x: Array, u: Array, scratch: Scratch) -> None:
    """Move x one step on, in place, under the held input u."""
    force, w = scratch.result, model.weights
    multiply(model.forcing, u, force)
    if len(model.transition):
        multiply(model.transition, x, scratch.stage)
        for i in range(model.transition.shape[1]):
            store(x, i, load(scratch.stage, i) + load(force, i))
    elif model.degree:
        _etdrk4(model, x, scratch)
    else:
        for k in range(len(w)):
            held = w[k, 3] + w[k, 4] + w[k, 4] + w[k, 5]
            store_complex(x, k, w[k, 0] * load_complex(x, k) + held * load_complex(force, k))
    if model.nyquist:  # a grid of even length cannot hold this mode's sine
        store(x, 2 * model.nyquist + 1, splat(0.0))


@kernel
def evaluate(
    model: StepTables,
    plan: FFTPlan,
    rows: Array,
    symbol: Array,
    z: Array,
    u: Array,
    out: Array,
    scratch: Scratch,
) -> None:
    """out = a PDE's right-hand side at the grid values z (batch, points) and inputs u."""
    grid, nonlinear, x, force = scratch
    for first in range(0, len(z), LANES):
        lanes = min(LANES, len(z) - first)
        for lane in range(lanes):
            for i in range(u.shape[1]):
                x[i, lane] = u[first + lane, i]
            for i, row in enumerate(rows):
                grid[row, lane] = z[first + lane, i]
        multiply(model.forcing, x, force)
        to_modes(plan, grid, x, np.intp(1))
        if model.degree:
            _nonlinearity(model, x, nonlinear, grid)
        for k in range(len(symbol)):
            forced = load_complex(nonlinear, k) + load_complex(force, k)
            store_complex(x, k, symbol[k] * load_complex(x, k) + forced)
        store(x, 2 * model.nyquist + 1, splat(0.0))
        to_grid(plan, x, grid)
        for lane in range(lanes):
            for i, row in enumerate(rows):
                out[first + lane, i] = grid[row, lane]
