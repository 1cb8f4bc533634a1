"""PDEs on a periodic square. State j·points + i is the field at (x, y) = (i, j)·length/points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.common.memory import require_memory
from robustenkf.kernels import if_available
from robustenkf.systems.pde.field import Field, require_points_for
from robustenkf.systems.pde.spectral import Equation, PeriodicPDE, SpectralStepper

_CHUNK = 2**16  # padded points that are transformed at once: they fit the cache, and bound memory
_INITIAL_SIZE = 0.5  # an initial field's root mean square, at which a cubic term matters
_INITIAL_WAVES = 2.0  # the standard deviation of its spectrum, in waves along a side


@dataclass(frozen=True)
class PlanarPDE(PeriodicPDE):
    """The modes are those of NumPy's rfft2, row after row."""

    @property
    def points(self) -> int:
        return math.isqrt(len(self.B))

    @property
    def waves(self) -> Array:
        """The signed number of waves along a side, for each row of modes."""
        return np.fft.ifftshift(np.arange(self.points) - self.points // 2)

    @property
    def interacting(self) -> Array:
        """Which modes take part in the nonlinearity, (rows, columns). Nyquist's do not, since a
        grid holds only their cosines, whose products no padding can tell from an alias."""
        is_whole = 2 * abs(self.waves) < self.points
        return np.outer(is_whole, is_whole[: self.points // 2 + 1])

    def to_modes(self, z: Array) -> Array:
        modes = np.fft.rfft2(z.reshape(*z.shape[:-1], self.points, self.points), norm="forward")
        return modes.reshape(*z.shape[:-1], len(self.symbol))

    def to_grid(self, modes: Array) -> Array:
        rows = modes.reshape(*modes.shape[:-1], self.points, self.points // 2 + 1)
        z = np.fft.irfft2(rows, (self.points, self.points), norm="forward")
        return z.reshape(*modes.shape[:-1], self.n_states)

    def _product(self, modes: Array) -> Array:
        size, waves, kept = self.padded_points, self.waves, self.interacting
        members, chunk = kept * modes.reshape(-1, *kept.shape), max(1, _CHUNK // size**2)
        for part in np.split(members, range(chunk, len(members), chunk)):
            padded = np.zeros((len(part), size, kept.shape[1]), complex)
            padded[:, waves] = part
            values = self._polynomial_at(np.fft.irfft2(padded, (size, size), norm="forward"))
            along_x = np.fft.rfft(values, norm="forward")[..., : kept.shape[1]]
            part[:] = kept * np.fft.fft(along_x, axis=1, norm="forward")[:, waves]
        return members.reshape(modes.shape)

    def _held(self, dt: float) -> Stepper:
        return self._compiled(dt) or SpectralStepper(self, dt)

    @if_available
    def _compiled(self, dt: float) -> Stepper | None:
        from robustenkf.systems.pde.planar_compiled import compile_planar

        return compile_planar(self, dt)


def on_square(
    equation: Callable[..., Equation],
    points: int,
    actuators: int,
    width: float,
    length: float,
    **coefficients: float,
) -> Field:
    """With `actuators` Gaussians along each side, numbered row after row as the states are."""
    require_points_for(actuators, points)
    require_memory({"`points` or `actuators`": points**2 * (6 * actuators**2 + 200)})
    d = 2j * np.pi * np.fft.fftfreq(points, length / points)
    symbol, outer, polynomial = equation(*np.meshgrid(d, d), **coefficients)
    offsets = np.arange(points)[:, None] / points - (np.arange(actuators) + 0.5) / actuators
    bumps = np.exp(-0.5 * (length * (offsets - np.round(offsets)) / width) ** 2)
    symbol, outer = _on_real_modes(symbol, points), _on_real_modes(outer, points)
    pde = PlanarPDE(symbol, outer, np.array(polynomial), np.kron(bumps, bumps))
    return Field(pde, partial(_random_fields, points), (points, points), length)


def _on_real_modes(symbol: Array | float, points: int) -> Array:
    """The part of a symbol that keeps a field real: odd derivatives of Nyquist's modes vanish."""
    full, opposite = np.broadcast_to(symbol, (points, points)).astype(complex), -np.arange(points)
    return ((full + full[np.ix_(opposite, opposite)].conj()) / 2)[:, : points // 2 + 1].ravel()


def _random_fields(points: int, rng: np.random.Generator, count: int) -> Array:
    """Smooth Gaussian fields of one size. A seed gives the same fields on every grid."""
    waves = np.arange(-4 * _INITIAL_WAVES, 4 * _INITIAL_WAVES + 1)
    spectrum = np.exp(-0.5 * (waves / _INITIAL_WAVES) ** 2)
    amounts = rng.standard_normal((count, len(waves), len(waves))) * np.outer(spectrum, spectrum)
    amounts *= _INITIAL_SIZE / np.linalg.norm(amounts, axis=(1, 2), keepdims=True)
    angles = 2 * np.pi * np.outer(np.arange(points) / points, waves)
    shapes = np.cos(angles) + np.sin(angles)  # Hartley's basis, which is real and orthonormal
    return (shapes @ amounts @ shapes.T).reshape(count, points**2)
