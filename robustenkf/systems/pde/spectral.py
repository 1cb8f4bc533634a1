"""The pseudo-spectral discretisation that periodic PDEs share, and its ETDRK4 stepper, in NumPy."""

import math
from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.kernels import if_available
from robustenkf.systems.base import USUAL, AffineSystem, Integration
from robustenkf.systems.linear import LinearStepper, LinearSystem

if TYPE_CHECKING:
    from robustenkf.systems.compiled import CompiledModel


class Equation(NamedTuple):
    """z_t = symbol·z + outer·(c₂z² + c₃z³ + …), with polynomial = (c₂, c₃, …)."""

    symbol: Array
    outer: Array | float = 1.0
    polynomial: tuple[float, ...] = ()


@dataclass(frozen=True)
class PeriodicPDE(AffineSystem):
    """z_t = symbol·z + outer·(c₂z² + c₃z³ + …) + B u, on a periodic grid.

    `symbol` and `outer` multiply the coefficients of a real FFT, which lie along one axis whatever
    the grid's dimension. `polynomial` is (c₂, c₃, …).
    """

    symbol: Array
    outer: Array
    polynomial: Array
    B: Array

    takes_fixed_steps = True
    has_fast_waves = True

    @property
    @abstractmethod
    def points(self) -> int:
        """Along each side."""

    @abstractmethod
    def to_modes(self, z: Array) -> Array: ...

    @abstractmethod
    def to_grid(self, modes: Array) -> Array: ...

    @abstractmethod
    def _product(self, modes: Array) -> Array:
        """The coefficients of the polynomial, from its values on the padded grid."""

    @property
    def padded_points(self) -> int:
        """Against aliasing: 3/2 of the points for a square, twice as many for a cube."""
        return math.ceil(self.points * (len(self.polynomial) + 2) / 2)

    def _polynomial_at(self, z: Array) -> Array:
        return z * z * np.polyval(self.polynomial[::-1], z)

    def nonlinearity(self, modes: Array) -> Array:
        return self.outer * self._product(modes) if len(self.polynomial) else np.zeros_like(modes)

    def rhs(self, x: Array, u: Array) -> Array:
        modes = self.to_modes(x)
        return self.to_grid(self.symbol * modes + self.nonlinearity(modes)) + u @ self.B.T

    def linearised(self) -> LinearSystem:
        A = self.to_grid(self.symbol * self.to_modes(np.eye(self.n_states))).T
        return LinearSystem(A, self.B)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        if disturbance is None:
            return self._held(dt)
        step = replace(self, B=np.column_stack([self.B, disturbance]))._held(dt)
        return lambda x, u: step(x, np.column_stack([u, np.ones(len(u))]))

    def _held(self, dt: float) -> Stepper:
        return SpectralStepper(self, dt)


@dataclass(frozen=True)
class SpectralPDE(PeriodicPDE):
    """On a line."""

    @property
    def points(self) -> int:
        return len(self.B)

    def to_modes(self, z: Array) -> Array:
        return np.fft.rfft(z, norm="forward")

    def to_grid(self, modes: Array) -> Array:
        return np.fft.irfft(modes, self.points, norm="forward")

    def _product(self, modes: Array) -> Array:
        z = np.fft.irfft(modes, self.padded_points, norm="forward")
        return self.to_modes(self._polynomial_at(z))[..., : len(self.symbol)]

    def array_stepper(self, dt: float) -> "SpectralStepper":
        return SpectralStepper(self, dt)

    def fast_rhs(self) -> Simulator:
        return self._compiled_rhs() or self.rhs

    @if_available
    def _compiled_rhs(self) -> Simulator | None:
        from robustenkf.systems.compiled import compile_rhs

        return compile_rhs(self)


def periodic_derivative(points: int, length: float) -> Array:
    """ik, the symbol of the derivative."""
    return 2j * np.pi * np.fft.rfftfreq(points, length / points)


def spectral_pde(symbol: Array, outer: Array | float, polynomial: Array, B: Array) -> SpectralPDE:
    if len(B) % 2 == 0:  # odd derivatives of the Nyquist mode vanish on the grid
        symbol = np.append(symbol[:-1], symbol[-1].real)
    return SpectralPDE(symbol, outer * np.ones(len(symbol), complex), polynomial, B)


def etdrk4_weights(symbol: Array, dt: float) -> Array:
    """Cox and Matthews's weights, (modes, 6): the flow over dt and over dt/2, then four integrals.

    Their formulas cancel near zero, so each is taken as its mean over a circle in the complex
    plane (Kassam and Trefethen). The whole circle is used, since a dispersive symbol is complex.
    """
    x = dt * symbol.astype(complex)
    radius = np.where(abs(abs(x) - 1) < 0.5, 2.0, 1.0)  # keeps the circle away from zero
    z = x[:, None] + radius[:, None] * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
    e = np.exp(z)
    integrals = [
        (np.exp(z / 2) - 1) / z,
        (e * (z * z - 3 * z + 4) - z - 4) / z**3,
        2 * (e * (z - 2) + z + 2) / z**3,
        (e * (4 - z) - z * z - 3 * z - 4) / z**3,
    ]
    weights = np.stack([np.exp(x), np.exp(x / 2), *(dt * f.mean(axis=1) for f in integrals)], 1)
    return np.where(x.imag[:, None] == 0, weights.real, weights)


@dataclass(frozen=True)
class SpectralStepper:
    """Fourth-order exponential time differencing, with the input held over the step."""

    pde: PeriodicPDE
    dt: float

    kernel_pays_after: ClassVar[int] = 0

    @property
    def is_linear(self) -> bool:
        return not self.pde.polynomial.any()

    def linearised(self) -> LinearStepper:
        return self.pde.linearised().held(self.dt)

    def arrays(self) -> dict[str, Array]:
        return {part.name: getattr(self.pde, part.name) for part in fields(self.pde)}

    def compiled(self) -> "CompiledModel | None":
        from robustenkf.systems.compiled import compile_spectral

        return compile_spectral(self)

    @cached_property
    def weights(self) -> Array:
        return etdrk4_weights(self.pde.symbol, self.dt)

    def __call__(self, x: Array, u: Array) -> Array:
        pde = self.pde
        flow, half_flow, half, first, middle, last = self.weights.T
        v, force = pde.to_modes(x), pde.to_modes(u @ pde.B.T)
        n1 = pde.nonlinearity(v) + force
        a = half_flow * v + half * n1
        n2 = pde.nonlinearity(a) + force
        n3 = pde.nonlinearity(half_flow * v + half * n2) + force
        n4 = pde.nonlinearity(half_flow * a + half * (2 * n3 - n1)) + force
        return pde.to_grid(flow * v + first * n1 + middle * (n2 + n3) + last * n4)
