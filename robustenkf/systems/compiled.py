"""From the NumPy steppers to the tables that the kernels read."""

from dataclasses import dataclass
from typing import TypeGuard

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.kernels.fft import fast_length, grid_rows, has_plan, make_plan
from robustenkf.kernels.jit import compiles
from robustenkf.kernels.lanes import new_block
from robustenkf.kernels.matrices import to_panels
from robustenkf.kernels.stepper import Model, Scratch, evaluate
from robustenkf.systems.base import DENSE_LIMIT, System
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.pde.spectral import PeriodicPDE, SpectralPDE, SpectralStepper

NO_MATRIX = to_panels(np.empty((0, 0)))


@dataclass(frozen=True)
class CompiledModel:
    """A stepper in the kernel's coordinates: x = encode · z and z = decode · x."""

    model: Model
    encode: Array
    decode: Array


def has_kernel(step: object) -> TypeGuard[LinearStepper | SpectralStepper]:
    """The kernels cover linear systems, and 1-D PDEs with a nonlinearity up to a cubic."""
    is_covered = isinstance(step, SpectralStepper) and _is_covered(step.pde)
    return is_covered or (isinstance(step, LinearStepper) and compiles())


def _is_covered(pde: PeriodicPDE) -> bool:
    is_small_line = isinstance(pde, SpectralPDE) and pde.points <= DENSE_LIMIT
    return compiles() and is_small_line and len(pde.polynomial) <= 2


def compile_stepper(stepper: LinearStepper | SpectralStepper) -> CompiledModel:
    if isinstance(stepper, LinearStepper):
        weights, plan = np.empty((0, 6)), make_plan(2, np.ones(1))
        model = Model(to_panels(stepper.A), to_panels(stepper.B), weights, 0, 0.0, plan, 0, 0j)
        return CompiledModel(model, np.eye(len(stepper.A)), np.eye(len(stepper.A)))
    pde = stepper.pde
    encode = pde.to_modes(np.eye(pde.points)).view(float).T
    decode = pde.to_grid(np.eye(len(encode)).view(complex)).T
    return CompiledModel(_spectral_model(pde, stepper.weights), encode, decode)


def _spectral_model(pde: PeriodicPDE, weights: Array) -> Model:
    nyquist = 0 if pde.points % 2 else pde.points // 2
    length, core = fast_length(pde.padded_points)
    degree = len(pde.polynomial) + 1 if len(pde.polynomial) else 0
    factors = pde.outer * (pde.polynomial[-1] if degree else 0.0)
    return Model(
        transition=NO_MATRIX,
        forcing=to_panels(pde.to_modes(pde.B.T.copy()).view(float).T),
        weights=weights if weights.imag.any() else weights.real.copy(),
        degree=degree,
        square=float(pde.polynomial[0] / pde.polynomial[-1]) if degree else 0.0,
        padded=make_plan(length, factors, core),
        nyquist=nyquist,
        folded=complex(factors[-1] if nyquist and length > pde.padded_points else 0),
    )


def new_scratch(model: Model) -> Scratch:
    """Working memory for one thread."""
    rows = max(8 * len(model.forcing), model.forcing.shape[1])
    grid = 2 * len(model.padded.roots) + 2
    return Scratch(*np.vsplit(new_block(grid + 3 * rows), grid + rows * np.arange(3)))


def fast_simulator(system: System) -> Simulator:
    """`system.rhs`, compiled where there is a kernel for it."""
    if not (isinstance(system, SpectralPDE) and _is_covered(system) and has_plan(system.points)):
        return system.rhs
    model = _spectral_model(system, np.empty((0, 6)))
    plan = make_plan(system.points, np.ones(len(system.symbol)))
    tables = model, plan, grid_rows(plan), system.symbol
    scratch = new_scratch(model)

    def simulator(x: Array, u: Array) -> Array:
        out = np.empty(x.shape)
        evaluate(*tables, np.ascontiguousarray(x), np.ascontiguousarray(u), out, scratch)
        return out

    simulator(np.empty((0, system.points)), np.empty((0, system.n_inputs)))  # compiles it
    return simulator
