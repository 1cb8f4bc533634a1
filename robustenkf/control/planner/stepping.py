"""Cheap steps of the plant for use inside a plan, whose errors the next plan corrects."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Stepper
from robustenkf.recording.tape import Unrecordable
from robustenkf.systems.base import System, repeated
from robustenkf.systems.integrator import adaptive_stepper
from robustenkf.systems.spec import Spec

_TOLERANCE = 1e-3  # for a substep of the integrator with error control
_DENSE = 300  # up to this many states, products with n × n matrices are the cheaper way
_FEW = 30  # up to this many, machine code multiplies by a matrix sooner than NumPy does
_CORRECTION = 0.15  # of the move, by the second stage; the error is about the square of that
_NEGLIGIBLE = 1e-4  # a correction by this share of the state is always accepted
_HALVINGS = 24  # for one row in one step, in all
_DRIFT = 1e-2  # how far a PDE's longer steps may lead from shorter ones, over a whole plan


def cheap_stepper(
    spec: Spec, h: float, samples: int = 1, trial: Callable[[Stepper], Array] | None = None
) -> Stepper:
    """For steps of length h, which is so many samples. `trial` follows a typical plan."""
    system = spec.system
    if system.takes_fixed_steps and trial and samples > 1:
        return _coarsest(system, h, samples, trial)
    if system.dt or not system.is_black_box:
        return system.stepper(h)
    if spec.n_states <= _DENSE:
        return _Exponential(spec, h)
    return _adaptive(spec, h)


def recordable_stepper(spec: Spec, h: float) -> Stepper:
    """One that takes symbols. Making or calling it may raise `Unrecordable`."""
    system = spec.system
    if system.is_compiled and system.dt:
        return system.stepper(h)
    if system.is_compiled:
        return _adaptive(spec, h, compiled_inputs=spec.n_inputs)
    if spec.n_states <= _FEW and (step := system.array_stepper(h)) and step.is_linear:
        return step
    raise Unrecordable("the plant is not compiled")


def _adaptive(spec: Spec, h: float, compiled_inputs: int = 0) -> Stepper:
    return adaptive_stepper(
        spec.system.rhs,
        h,
        scale=spec.sizes,
        noise=np.broadcast_to(spec.system.noise, spec.n_states),
        tolerance=_TOLERANCE,
        forgiving=True,
        compiled_inputs=compiled_inputs,
    )


class _Exponential:
    """Cox and Matthews's ETDRK2: two evaluations, and exact for the linear part, stiff or not.

    A row for which the rest of the plant is too quick takes two half steps, and so on. One that
    needs too many comes back as NaN, so that a wild particle cannot hold up its batch.
    """

    def __init__(self, spec: Spec, h: float) -> None:
        self._rhs, self._h, self._sizes = spec.system.rhs, h, spec.sizes
        self._A, self._weights = spec.linearisation.model.A, spec.sizes**-2.0
        self._levels: list[list[Array]] = []  # for h, h/2, h/4, …

    def __call__(self, z: Array, u: Array) -> Array:
        return self._advance(z, u, 0, np.arange(len(z)), np.zeros(len(z), int))

    def _advance(self, z: Array, u: Array, level: int, rows: Array, halvings: Array) -> Array:
        flow, first, second = self._matrices(level)
        rate = self._rhs(z, u)
        move = rate @ first
        correction = (self._rhs(moved := z + move, u) - rate @ flow) @ second
        moved += correction
        allowed = _CORRECTION**2 * move * move + _NEGLIGIBLE**2 * z * z
        if (rough := ~((allowed - correction * correction) @ self._weights >= 0)).any():
            moved[rough] = np.nan
            halvings[rows] += rough
            rough &= np.isfinite(rate.sum(axis=1)) & (halvings[rows] <= _HALVINGS)
            if rough.any():
                rest = u[rough], level + 1, rows[rough], halvings
                moved[rough] = self._advance(self._advance(z[rough], *rest), *rest)
        return moved

    def _matrices(self, level: int) -> list[Array]:
        """exp(hA), h φ₁(hA) and h φ₂(hA), transposed. They are found with all states of size 1."""
        if level == len(self._levels):
            h, n, balance = self._h / 2**level, len(self._A), self._sizes / self._sizes[:, None]
            chain = np.eye(3 * n, k=n)
            chain[:n, :n] = h * self._A * balance
            blocks = zip((1, h, h), np.hsplit(scipy.linalg.expm(chain)[:n], 3), strict=True)
            self._levels.append([factor * block.T * balance for factor, block in blocks])
        return self._levels[level]


def _coarsest(system: System, h: float, most: int, trial: Callable[[Stepper], Array]) -> Stepper:
    """A PDE's stepper has no error control, so its substeps are halved until they agree."""

    def split(count: int) -> Stepper:
        return repeated(system.stepper(h / count), count)

    count, coarse = 1, trial(split(1))
    while count < most:
        fine = trial(split(2 * count))
        if np.linalg.norm(fine - coarse) <= _DRIFT * np.linalg.norm(fine):
            break
        count, coarse = 2 * count, fine
    return split(min(count, most))
