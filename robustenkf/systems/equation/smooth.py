"""Smooth fields that meet the boundary conditions, as sums of a few long waves."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.equation.differences import Differences

_WAVES = 4  # beside the constant: with a sine and a cosine each, twice what any conditions take up
_FLATTEST = 0.03  # from each wave's amplitude to the next one's, so that a constant is preferred


def _waves(grid: Differences, amplitudes: Array) -> Array:
    """In rows, for one field after another."""
    longest = (np.pi if grid.statement.conditions else 2 * np.pi) / grid.statement.length
    phases = longest * np.outer(np.arange(_WAVES + 1), grid.places)
    waves = np.vstack([amplitudes[:, None] * wave(phases) for wave in (np.cos, np.sin)])
    return np.kron(np.eye(len(grid.statement.fields)), waves)


def flattest_state(grid: Differences, u: Array) -> Array:
    """That meets the conditions under this input. The grid has no ghost points."""
    on_state, rest = np.hsplit(grid.conditions, [grid.n_states])
    waves = _waves(grid, _FLATTEST ** np.arange(_WAVES + 1))
    return np.linalg.lstsq(on_state @ waves.T, -rest @ np.append(u, 1), rcond=None)[0] @ waves


def free_shapes(grid: Differences) -> Array:
    """Rows that can be added to a state without breaking a condition."""
    waves = _waves(grid, 1 / (1.0 + np.arange(_WAVES + 1)))
    broken = grid.conditions[:, : grid.n_states] @ waves.T
    return waves - np.linalg.lstsq(broken, broken @ waves, rcond=None)[0]


def draw_smooth(shapes: Array, spread: float, rng: np.random.Generator, count: int) -> Array:
    """Of this root mean square. A seed gives the same fields on every grid."""
    fields = rng.standard_normal((count, len(shapes))) @ shapes
    return spread * fields / np.sqrt(np.mean(fields**2, axis=1, keepdims=True))
