"""The state estimator: a model of the plant, corrected by point sensors with a fixed gain."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.pde.spectral import SpectralStepper


def sensor_positions(n_states: int, count: int, grid_shape: tuple[int, ...] = ()) -> Array:
    """The index of the state in the middle of each of `count` equal parts.

    On a 2-D grid they are shared among a few evenly spaced rows, so that a square count gives a
    square lattice.
    """
    if len(grid_shape) < 2:
        return (2 * np.arange(count) + 1) * n_states // (2 * count)
    width = grid_shape[1]
    height = n_states // width
    rows = np.clip(round((count * height / width) ** 0.5), -(-count // width), min(count, height))
    shares = np.diff(np.arange(rows + 1) * count // rows)
    lines = zip(sensor_positions(height, rows), shares, strict=True)
    return np.concatenate([row * width + sensor_positions(width, share) for row, share in lines])


@dataclass(frozen=True)
class Estimator:
    """Acts on estimates (batch, n + m): the model's state x, then the disturbance d."""

    model: LinearStepper | SpectralStepper
    positions: Array  # the plant states that are read
    C: Array  # (sensors, n): the readings that the model expects
    gain: Array  # (n + m, sensors)
    noise: Array | float = 0.0  # the standard deviation of each reading, as it was designed for

    @property
    def n_states(self) -> int:
        return self.C.shape[1]

    def correct(self, estimate: Array, readings: Array) -> Array:
        return estimate + (readings - estimate[:, : self.n_states] @ self.C.T) @ self.gain.T

    def predict(self, estimate: Array, u: Array) -> Array:
        x, d = np.hsplit(estimate, [self.n_states])
        return np.hstack([self.model(x, u + d), d])
