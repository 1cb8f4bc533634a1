"""A damped Newton's method, which finds where a curved output takes a wanted value."""

from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array

_SOLVED, _ACCEPTED = 1e-8, 1e-5  # of the problem's size. Single precision reaches only the second
_PROBE = 1e-4  # of that size
_MOST_STEPS = 30
_DAMPINGS = 0.5 ** np.arange(12)[:, None]


def find_root(residual: Callable[[Array], Array], guess: Array, size: float) -> Array | None:
    """Of a function of rows, which is NaN where it is undefined. None if none is found.

    No step is longer than the `size` and the guess, so that it stays on its branch of a sine.
    """
    size += float(np.linalg.norm(guess))
    root, gap = guess, residual(guess[None])[0]
    for _ in range(_MOST_STEPS):
        if np.linalg.norm(gap) <= _SOLVED * size:
            break
        jacobian = (residual(root + _PROBE * size * np.eye(len(root))) - gap).T / (_PROBE * size)
        if not (np.isfinite(jacobian).all() and jacobian.any()):
            break
        step = np.linalg.lstsq(jacobian, gap, rcond=None)[0]
        step *= size / max(float(np.linalg.norm(step)), size)
        for trial in root - _DAMPINGS * step:
            if np.linalg.norm(left := residual(trial[None])[0]) < np.linalg.norm(gap):
                root, gap = trial, left
                break
        else:
            break
    return root if np.linalg.norm(gap) <= _ACCEPTED * size else None
