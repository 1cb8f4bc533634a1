"""One time step of a block of states: ETDRK4 for a PDE, or x ← A x + B u for a linear system.

A PDE's state stays in Fourier space between steps, as rows of real and imaginary parts.
`systems.spectral` has the same mathematics in NumPy.
"""

from typing import NamedTuple

from robustenkf.arrays import Array
from robustenkf.kernels.fft import Plan, to_grid, to_modes
from robustenkf.kernels.jit import helper, kernel
from robustenkf.kernels.lanes import LANES, load, load_complex, splat, store, store_complex
from robustenkf.kernels.matrices import multiply

# The blocks of a scratch array, which has shape (SCRATCH_BLOCKS, rows, LANES).
SCRATCH_BLOCKS = 8
_FORCE, _SLOPE, _STAGE, _LAST_STAGE, _NEXT, _GRID, _SPARE, _STATE = range(SCRATCH_BLOCKS)


class Model(NamedTuple):
    transition: Array  # A in panels; empty for a PDE
    forcing: Array  # B in panels
    weights: Array  # (modes, 6), from systems.spectral.etdrk4_weights
    polynomial: Array  # coefficients of z², z³, …; empty for a linear PDE
    padded: Plan  # the padded grid, with the nonlinearity's outer symbol as its factors
    nyquist: int  # the Nyquist mode's index; 0 on an odd grid, which has none
    folded: complex  # see _nonlinearity


@helper
def _nonlinearity(model: Model, modes: Array, scratch: Array) -> None:
    """scratch[_SLOPE] = the coefficients of outer(polynomial(z))."""
    slope, polynomial = scratch[_SLOPE], model.polynomial
    values, spare = to_grid(model.padded, modes, scratch[_GRID], scratch[_SPARE])
    leading, lower = polynomial[-1], len(polynomial) - 2
    for i in range(2 * len(model.padded.roots)):
        z, factor = load(values, i), splat(leading)
        for power in range(lower, -1, -1):
            factor = polynomial[power] + factor * z
        store(values, i, factor * (z * z))
    to_modes(model.padded, values, spare, slope)
    # The standard padding folds exactly one product back, the Nyquist mode's highest power. A grid
    # rounded up to a fast length does not, so it is added to keep one discretisation for all sizes.
    if model.folded != 0:
        re, im = 2 * model.nyquist, 2 * model.nyquist + 1
        for lane in range(LANES):
            term = model.folded
            for _ in range(len(polynomial) + 1):
                term *= complex(modes[re, lane], -modes[im, lane])
            slope[re, lane] += term.real
            slope[im, lane] += term.imag


@helper
def _etdrk4(model: Model, x: Array, scratch: Array) -> None:
    force, slope, result = scratch[_FORCE], scratch[_SLOPE], scratch[_NEXT]
    stage, last_stage, w = scratch[_STAGE], scratch[_LAST_STAGE], model.weights
    _nonlinearity(model, x, scratch)
    for k in range(len(w)):
        v, n = load_complex(x, k), load_complex(slope, k) + load_complex(force, k)
        half_way, push = w[k, 1] * v, w[k, 2] * n
        store_complex(result, k, w[k, 0] * v + w[k, 3] * n)
        store_complex(stage, k, half_way + push)
        store_complex(last_stage, k, w[k, 1] * (half_way + push) - push)
        store_complex(x, k, half_way)
    _nonlinearity(model, stage, scratch)
    for k in range(len(w)):
        n = load_complex(slope, k) + load_complex(force, k)
        store_complex(result, k, load_complex(result, k) + w[k, 4] * n)
        store_complex(stage, k, load_complex(x, k) + w[k, 2] * n)
    _nonlinearity(model, stage, scratch)
    for k in range(len(w)):
        n = load_complex(slope, k) + load_complex(force, k)
        store_complex(result, k, load_complex(result, k) + w[k, 4] * n)
        store_complex(last_stage, k, load_complex(last_stage, k) + w[k, 2] * (n + n))
    _nonlinearity(model, last_stage, scratch)
    for k in range(len(w)):
        n = load_complex(slope, k) + load_complex(force, k)
        store_complex(x, k, load_complex(result, k) + w[k, 5] * n)


@helper
def advance(model: Model, x: Array, u: Array, scratch: Array) -> None:
    """Move x one step on, in place, under the held input u."""
    force, w = scratch[_FORCE], model.weights
    multiply(model.forcing, u, force)
    if len(model.transition):
        free = scratch[_NEXT]
        multiply(model.transition, x, free)
        for i in range(model.transition.shape[1]):
            store(x, i, load(free, i) + load(force, i))
    elif len(model.polynomial):
        _etdrk4(model, x, scratch)
    else:
        for k in range(len(w)):
            held = w[k, 3] + w[k, 4] + w[k, 4] + w[k, 5]
            store_complex(x, k, w[k, 0] * load_complex(x, k) + held * load_complex(force, k))
    if model.nyquist:  # a grid of even length cannot hold this mode's sine
        store(x, 2 * model.nyquist + 1, splat(0.0))


@helper
def _gather(batch: Array, first: int, block: Array) -> None:
    for lane in range(min(LANES, len(batch) - first)):
        member = batch[first + lane]
        for i in range(len(member)):
            block[i, lane] = member[i]


@kernel
def evaluate(
    model: Model, grid: Plan, symbol: Array, z: Array, u: Array, out: Array, scratch: Array
) -> None:
    """out = a PDE's right-hand side at the grid values z (batch, points) and inputs u."""
    x, force, slope = scratch[_STATE], scratch[_FORCE], scratch[_SLOPE]
    for first in range(0, len(z), LANES):
        _gather(u, first, scratch[_STAGE])
        multiply(model.forcing, scratch[_STAGE], force)
        _gather(z, first, scratch[_GRID])
        to_modes(grid, scratch[_GRID], scratch[_SPARE], x)
        if len(model.polynomial):
            _nonlinearity(model, x, scratch)
        for k in range(len(symbol)):
            forced = load_complex(slope, k) + load_complex(force, k)
            store_complex(x, k, symbol[k] * load_complex(x, k) + forced)
        store(x, 2 * model.nyquist + 1, splat(0.0))
        values, _ = to_grid(grid, x, scratch[_GRID], scratch[_SPARE])
        for lane in range(min(LANES, len(z) - first)):
            member = out[first + lane]
            for i in range(len(member)):
                member[i] = values[i, lane]
