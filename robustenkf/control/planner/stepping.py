"""Cheap steps of the plant for use inside a plan, whose errors the next plan corrects."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from robustenkf.arrays import Array, Stepper
from robustenkf.plants.base import Shifted, System
from robustenkf.plants.functions import FunctionSystem
from robustenkf.plants.integrator import adaptive_stepper
from robustenkf.plants.spec import Spec
from robustenkf.plants.spectral import SpectralPDE

_TOLERANCE = 1e-3  # for a substep of the integrator with error control
_DENSE = 300  # up to this many states, products with n × n matrices are the cheaper way
_CORRECTION = 0.15  # of the move, by the second stage; the error is about the square of that
_HALVINGS = 4  # before the integrator with error control takes over
_DRIFT = 1e-2  # how far a PDE's longer steps may lead from shorter ones, over a whole plan


def cheap_stepper(
    spec: Spec, h: float, samples: int = 1, trial: Callable[[Stepper], Array] | None = None
) -> Stepper:
    """For steps of length h, which is so many samples. `trial` follows a typical plan."""
    system = spec.system
    inner = system.system if isinstance(system, Shifted) else system
    if isinstance(inner, SpectralPDE) and trial and samples > 1:
        return _coarsest(system, h, samples, trial)
    if not isinstance(inner, FunctionSystem) or inner.dt is not None:
        return system.stepper(h)
    is_dense, scale, noise = spec.n_states <= _DENSE, inner.sizes, inner.noise
    least = h / 2**_HALVINGS if is_dense else h
    step = adaptive_stepper(
        system.rhs, least, scale=scale, noise=noise, tolerance=_TOLERANCE, forgiving=True
    )
    for level in range(1, 1 + _HALVINGS * is_dense):
        step = _exponential(spec, least * 2**level, careful=_repeated(step, 2))
    return step


def _exponential(spec: Spec, h: float, careful: Stepper) -> Stepper:
    """Cox and Matthews's ETDRK2: two evaluations, and exact for the linear part, stiff or not.

    A row for which the rest of the plant is too quick is left to `careful`.
    """
    rhs, sizes, n = spec.system.rhs, spec.sizes, spec.n_states
    A = spec.linearisation.model.A
    chain = np.eye(3 * n, k=n)
    chain[:n, :n] = h * A * sizes / sizes[:, None]
    flow, phi1, phi2 = (
        block.T * sizes / sizes[:, None] for block in np.hsplit(scipy.linalg.expm(chain)[:n], 3)
    )
    first, second, weights = h * phi1, h * phi2, sizes**-2.0

    def step(z: Array, u: Array) -> Array:
        slope = rhs(z, u)
        move = slope @ first
        correction = (rhs(moved := z + move, u) - slope @ flow) @ second
        moved += correction
        allowed = _CORRECTION**2 * move * move + (_TOLERANCE / 10) ** 2 * z * z
        if (rough := ~((allowed - correction * correction) @ weights >= 0)).any():
            rough &= np.isfinite(slope.sum(axis=1))
            if rough.any():
                moved[rough] = careful(z[rough], u[rough])
        return moved

    return step


def _coarsest(system: System, h: float, most: int, trial: Callable[[Stepper], Array]) -> Stepper:
    """A PDE's stepper has no error control, so its substeps are halved until they agree."""

    def split(count: int) -> Stepper:
        return _repeated(system.stepper(h / count), count)

    count, coarse = 1, trial(split(1))
    while count < most:
        fine = trial(split(2 * count))
        if np.linalg.norm(fine - coarse) <= _DRIFT * np.linalg.norm(fine):
            break
        count, coarse = 2 * count, fine
    return split(min(count, most))


def _repeated(substep: Stepper, count: int) -> Stepper:
    def step(z: Array, u: Array) -> Array:
        for _ in range(count):
            z = substep(z, u)
        return z

    return step
