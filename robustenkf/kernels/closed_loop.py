"""A block of rollouts under feedback. `control.law` runs the same tables in NumPy."""

from typing import Any, NamedTuple

from robustenkf.common.arrays import Array
from robustenkf.kernels.jit import helper, kernel
from robustenkf.kernels.lanes import any_above, at_least, at_most, load, splat, square_root, store
from robustenkf.kernels.matrices import multiply, squared_length, weighted_squares
from robustenkf.kernels.stepper import Scratch, StepTables, advance

NO_TERM, NORMALISED, CLIPPED, INTEGRATING = range(4)
"""The forms of the robust term, which `control.tables` describes."""


class LawTables(NamedTuple):
    form: int
    gains: Array  # in panels: m rows that give the optimal control, then those of the signals
    gradient: Array  # a triangular U in panels, with |U x| = |P x|
    ceiling: Array  # weights with Σ weight · x² ≥ |P x|²
    scale: Array
    amplitude: float
    width: float


class ObserverTables(NamedTuple):
    """Matrices in panels, all empty where the law reads the state itself."""

    model: StepTables
    sense: Array  # from the plant's state to the readings
    expect: Array  # the same from the estimate
    state_gain: Array
    disturbance_gain: Array


class Meter(NamedTuple):
    norm_weights: Array  # |z|² = Σ weight · x²
    cost_root: Array  # a triangular U in panels, with |U x|² = zᵀQ z; empty if Q = q I
    q: float


class LoopBlocks(NamedTuple):
    """Blocks. The first four carry the rollouts from one call to the next."""

    x: Array
    estimate: Array
    disturbance_estimate: Array
    integral: Array
    u: Array
    product: Array
    spare: Array
    scratch: Scratch


@helper
def _clip(x: Any, limit: float) -> Any:
    return at_least(-limit, at_most(limit, x))


@helper
def _add_product(panels: Array, x: Array, total: Array, rows: int, spare: Array) -> None:
    multiply(panels, x, spare)
    for i in range(rows):
        store(total, i, load(total, i) + load(spare, i))


@helper
def _correct(observer: ObserverTables, memory: LoopBlocks, noise: Array, n_inputs: int) -> None:
    innovation, spare = memory.product, memory.spare
    multiply(observer.sense, memory.x, innovation)
    multiply(observer.expect, memory.estimate, spare)
    for i in range(len(noise)):
        store(innovation, i, load(innovation, i) + load(noise, i) - load(spare, i))
    _add_product(observer.state_gain, innovation, memory.estimate, observer.expect.shape[1], spare)
    _add_product(
        observer.disturbance_gain, innovation, memory.disturbance_estimate, n_inputs, spare
    )


@helper
def _feedback(law: LawTables, x: Array, memory: LoopBlocks, u: Array) -> None:
    m, product, limit = len(u), memory.product, law.amplitude
    multiply(law.gains, x, product)
    factor = splat(limit / law.width)
    # Inside the boundary layer |P x| does not matter, and a cheap bound often shows that.
    if law.form == NORMALISED and any_above(law.width**2, weighted_squares(law.ceiling, x)):
        factor = limit / at_least(law.width, square_root(squared_length(law.gradient, x)))
    for i in range(m):
        signal, term = load(product, m + i), splat(0.0)
        if law.form == NORMALISED:
            term = factor * signal
        elif law.form == CLIPPED:
            term = _clip(signal, limit)
        elif law.form == INTEGRATING:
            integral = load(memory.integral, i)
            term = _clip(signal + integral, limit)
            store(memory.integral, i, _clip(integral + load(product, 2 * m + i), limit))
        store(u, i, load(product, i) - law.scale[i] * term)


@helper
def _advance_with(model: StepTables, x: Array, u: Array, d: Array, memory: LoopBlocks) -> None:
    for i in range(len(u)):
        store(memory.u, i, load(u, i) + load(d, i))
    advance(model, x, memory.u, memory.scratch)


@kernel
def closed_loop(
    plant: StepTables,
    law: LawTables,
    observer: ObserverTables,
    meter: Meter,
    memory: LoopBlocks,
    disturbance: Array,
    noise: Array,
    keep: Array,
    inputs: Array,
    sizes: Array,
    costs: Array,
    kept: Array,
) -> None:
    """Take len(inputs) steps, and record what `evaluation.metrics.Trace` describes."""
    x, observed, stored = memory.x, len(observer.sense) > 0, 0
    for k in range(len(inputs)):
        u = inputs[k]
        if observed:
            _correct(observer, memory, noise[k], len(u))
        _feedback(law, memory.estimate if observed else x, memory, u)
        if observed:
            _advance_with(observer.model, memory.estimate, u, memory.disturbance_estimate, memory)
        _advance_with(plant, x, u, disturbance[k], memory)

        size = weighted_squares(meter.norm_weights, x)
        store(sizes, k, size)
        store(costs, k, squared_length(meter.cost_root, x) if meter.q == 0 else meter.q * size)
        if keep[k]:
            for i in range(kept.shape[1]):
                store(kept[stored], i, load(x, i))
            stored += 1
