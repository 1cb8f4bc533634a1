"""From the NumPy steppers to the tables that the kernels read."""

from dataclasses import dataclass

import numpy as np

from robustenkf.arrays import Array, Simulator
from robustenkf.kernels.fft import fast_length, make_plan
from robustenkf.kernels.jit import thread_count, thread_pool
from robustenkf.kernels.lanes import LANES, new_block
from robustenkf.kernels.matrices import to_panels, whole_panels
from robustenkf.kernels.stepper import SCRATCH_BLOCKS, Model, evaluate
from robustenkf.systems.base import System
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.spectral import SpectralPDE, SpectralStepper

NO_MATRIX = to_panels(np.empty((0, 0)))


@dataclass(frozen=True)
class CompiledModel:
    """A stepper in the kernel's coordinates: x = encode · z and z = decode · x."""

    model: Model
    encode: Array
    decode: Array


def compile_stepper(stepper: LinearStepper | SpectralStepper) -> CompiledModel:
    if isinstance(stepper, LinearStepper):
        weights, plan = np.empty((0, 6), complex), make_plan(2, np.ones(1))
        model = Model(to_panels(stepper.A), to_panels(stepper.B), weights, np.empty(0), plan, 0, 0j)
        return CompiledModel(model, np.eye(len(stepper.A)), np.eye(len(stepper.A)))
    pde = stepper.pde
    encode = pde.to_modes(np.eye(pde.points)).view(float).T
    decode = pde.to_grid(np.eye(len(encode)).view(complex)).T
    return CompiledModel(_spectral_model(pde, stepper.weights), encode, decode)


def _spectral_model(pde: SpectralPDE, weights: Array) -> Model:
    nyquist = 0 if pde.points % 2 else pde.points // 2
    length = fast_length(pde.padded_points)
    folds = nyquist and len(pde.polynomial) and length > pde.padded_points
    return Model(
        transition=NO_MATRIX,
        forcing=to_panels(pde.to_modes(pde.B.T.copy()).view(float).T),
        weights=weights,
        polynomial=pde.polynomial,
        padded=make_plan(length, pde.outer),
        nyquist=nyquist,
        folded=complex(pde.outer[-1] * pde.polynomial[-1] if folds else 0),
    )


def new_scratch(model: Model) -> Array:
    """Working memory for `advance`, for one thread."""
    rows = max(2 * len(model.padded.roots) + 2, *model.forcing.shape[1:], 8 * len(model.forcing))
    rows = whole_panels(rows) + 8
    return new_block(SCRATCH_BLOCKS * rows).reshape(SCRATCH_BLOCKS, rows, LANES)


def fast_simulator(system: System) -> Simulator:
    """`system.rhs`, compiled and on all cores where there is a kernel for it."""
    if not isinstance(system, SpectralPDE) or fast_length(system.points) != system.points:
        return system.rhs
    model = _spectral_model(system, np.empty((0, 6), complex))
    grid = make_plan(system.points, np.ones(len(system.symbol)))

    def simulator(x: Array, u: Array) -> Array:
        x, u, out = np.ascontiguousarray(x), np.ascontiguousarray(u), np.empty(x.shape)

        def fill(rows: slice) -> None:
            evaluate(model, grid, system.symbol, x[rows], u[rows], out[rows], new_scratch(model))

        # Handing work to a thread costs as much as a few hundred states.
        threads = max(1, min(thread_count(), x.size // 50_000))
        own, *others = (
            slice(i * len(x) // threads, (i + 1) * len(x) // threads) for i in range(threads)
        )
        pending = [thread_pool(thread_count()).submit(fill, rows) for rows in others]
        fill(own)
        for task in pending:
            task.result()
        return out

    return simulator
