"""From the NumPy steppers to the tables that the kernels read."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.kernels.fft import fast_length, grid_rows, has_plan, make_plan
from robustenkf.kernels.lanes import new_block
from robustenkf.kernels.matrices import to_panels
from robustenkf.kernels.stepper import Scratch, StepTables, evaluate
from robustenkf.systems.base import DENSE_LIMIT
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.pde.spectral import PeriodicPDE, SpectralStepper

NO_MATRIX = to_panels(np.empty((0, 0)))


@dataclass(frozen=True)
class CompiledModel:
    """A stepper in the kernel's coordinates: x = encode · z and z = decode · x."""

    model: StepTables
    encode: Array
    decode: Array
    grid_points: int = 0  # of a PDE's padded grid, which sets the size of the working memory


def compile_linear(stepper: LinearStepper) -> CompiledModel:
    weights, plan = np.empty((0, 6)), make_plan(2, np.ones(1))
    model = StepTables(to_panels(stepper.A), to_panels(stepper.B), weights, 0, 0.0, plan, 0, 0j)
    return CompiledModel(model, np.eye(len(stepper.A)), np.eye(len(stepper.A)))


def compile_spectral(stepper: SpectralStepper) -> CompiledModel | None:
    if not _has_kernel(pde := stepper.pde):
        return None
    encode = pde.to_modes(np.eye(pde.points)).view(float).T
    decode = pde.to_grid(np.eye(len(encode)).view(complex)).T
    return CompiledModel(_spectral_model(pde, stepper.weights), encode, decode, pde.padded_points)


def _has_kernel(pde: PeriodicPDE) -> bool:
    """The kernel covers a PDE on a line, with a nonlinearity up to a cubic."""
    return pde.n_states == pde.points <= DENSE_LIMIT and len(pde.polynomial) <= 2


def monic_form(pde: PeriodicPDE) -> tuple[int, float, Array]:
    """The nonlinearity as factors · z² or factors · (c z² + z³): its degree, c and the factors."""
    if not pde.polynomial.any():
        return 0, 0.0, 0 * pde.outer
    *lower, leading = np.trim_zeros(pde.polynomial, "b")
    return len(lower) + 2, float(lower[0] / leading) if lower else 0.0, leading * pde.outer


def _spectral_model(pde: PeriodicPDE, weights: Array) -> StepTables:
    nyquist = 0 if pde.points % 2 else pde.points // 2
    length, core = fast_length(pde.padded_points)
    degree, square, factors = monic_form(pde)
    return StepTables(
        transition=NO_MATRIX,
        forcing=to_panels(pde.to_modes(pde.B.T.copy()).view(float).T),
        weights=weights if weights.imag.any() else weights.real.copy(),
        degree=degree,
        square=square,
        padded=make_plan(length, factors, core),
        nyquist=nyquist,
        folded=complex(factors[-1] if nyquist and length > pde.padded_points else 0),
    )


def new_scratch(model: StepTables) -> Scratch:
    """Working memory for one thread."""
    rows = max(8 * len(model.forcing), model.forcing.shape[1])
    grid = 2 * len(model.padded.roots) + 2
    return Scratch(*np.vsplit(new_block(grid + 3 * rows), grid + rows * np.arange(3)))


def compile_rhs(system: PeriodicPDE) -> Simulator | None:
    if not (_has_kernel(system) and has_plan(system.points)):
        return None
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
