"""Linear, complex PDEs on an interval with zero ends, by Chebyshev collocation.

The states are the real parts of √weight·q at the interior points, from left to right, and then the
imaginary parts. The inputs are split in the same way.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array, as_real
from robustenkf.common.memory import require_memory
from robustenkf.errors import InputError
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.pde.field import Field, Grid


def on_interval(
    equation: Callable[..., Array],
    points: int,
    actuator: tuple[float, ...],
    width: float,
    length: float,
    **coefficients: float,
) -> Field:
    """On [−length/2, length/2], with a Gaussian actuator at each place in `actuator`."""
    if abs(farthest := max(actuator, key=abs)) >= length / 2:
        raise InputError(
            f"`actuator` holds {farthest:g}, but with `length={length:g}` the domain lies between "
            f"{-length / 2:g} and {length / 2:g}. Move it inside."
        )
    require_memory({"`points`": 20 * points**2})
    angles = np.linspace(0, np.pi, points + 2)
    x = -length / 2 * np.cos(angles)
    # The trapezoid rule in the angle, which is spectrally accurate for a field that fades out.
    grid = Grid(x[1:-1], length / 2 * np.sin(angles[1:-1]) * angles[1])
    root = np.sqrt(grid.weights)[:, None]
    A = equation(_derivative(x), x, **coefficients)[1:-1, 1:-1]
    B = np.exp(-0.5 * (np.subtract.outer(grid.places, actuator) / width) ** 2)
    system = LinearSystem(as_real(root * A / root.T), as_real(root * B))
    return Field(system, partial(_wave_packets, grid, length), (points,), length, grid)


def _derivative(x: Array) -> Array:
    """The matrix that differentiates the polynomial through values at the Chebyshev points x."""
    barycentric = (-1.0) ** np.arange(len(x))
    barycentric[[0, -1]] /= 2
    D = barycentric / barycentric[:, None] / (x[:, None] - x + np.eye(len(x)))
    return D - np.diag(D.sum(axis=1))  # the derivative of a constant is zero


def _wave_packets(grid: Grid, length: float, rng: np.random.Generator, count: int) -> Array:
    """Gaussians of unit norm and any phase, left of the middle, which is upstream."""
    low, high = (-0.2 * length, 0.02 * length, 0.0), (0.0, 0.04 * length, 2 * np.pi)
    place, width, phase = rng.uniform(low, high, (count, 3)).T[:, :, None]
    shape = np.sqrt(grid.weights) * np.exp(-0.5 * ((grid.places - place) / width) ** 2)
    shape /= np.linalg.norm(shape, axis=1, keepdims=True)
    return np.hstack([np.cos(phase) * shape, np.sin(phase) * shape])
