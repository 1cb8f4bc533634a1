"""Newton's method on finite differences, for a batch of small problems at once."""

from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array

ROUGH = 1e-4
"""Of a problem's size: an error that is accepted, and that single precision can reach."""

_SOLVED = 1e-8
_PROBE = 1e-4  # of that size
_MOST_STEPS = 30
_DAMPINGS = 0.5 ** np.arange(1, 12)[:, None]


def find_roots(
    residual: Callable[[Array], Array], guess: Array, size: Array | float, error: float = _SOLVED
) -> tuple[Array, Array]:
    """The roots (…, n), or the nearest that it came to them, and which were found.

    `residual` takes several tries for each problem, (…, tries, n), and is NaN where undefined.
    No step is longer than the `size` and the guess, so that it stays on its branch of a sine.
    """
    size = np.asarray(size + np.linalg.norm(guess, axis=-1))[..., None, None]
    root = guess[..., None, :]
    gap, goes_on = residual(root), np.ones(size.shape, bool)
    for _ in range(_MOST_STEPS):
        if not (goes_on := goes_on & (_length(gap) > error * size)).any():
            break
        jacobian = (residual(root + _PROBE * size * np.eye(root.shape[-1])) - gap) / (_PROBE * size)
        step = gap @ np.linalg.pinv(np.where(np.isfinite(jacobian), jacobian, 0.0))
        step *= size / np.maximum(_length(step), size)
        left = residual(tries := root - step)
        if (goes_on & ~(_length(left) < _length(gap))).any():
            shorter = root - _DAMPINGS * step
            tries = np.concatenate([tries, shorter], axis=-2)
            left = np.concatenate([left, residual(shorter)], axis=-2)
        is_better = _length(left) < _length(gap)
        first = is_better.argmax(axis=-2)[..., None]
        goes_on = goes_on & np.take_along_axis(is_better, first, -2)
        root = np.where(goes_on, np.take_along_axis(tries, first, -2), root)
        gap = np.where(goes_on, np.take_along_axis(left, first, -2), gap)
    return root[..., 0, :], (_length(gap) <= ROUGH * size)[..., 0, 0]


def _length(rows: Array) -> Array:
    return np.sqrt(np.sum(rows * rows, axis=-1, keepdims=True))
