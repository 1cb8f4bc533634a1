"""Readings that a linear model must leave out, since their linearisation is zero."""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array, Trajectory

_MOSTLY = 0.95  # of the time, in which a reading such as a contact force keeps its first value
_FAR_BETTER = 10  # times less variance is left by the squares of other readings than by themselves
_ROWS_PER_TERM = 3


def flat_readings(runs: Sequence[Trajectory], near: Array) -> Array:
    """Which keep still in each run, or vary as a square of the others around `near`, like cos θ.

    A model would take such a square for a mode that grows and that no input reaches.
    """
    y = np.vstack([run.states for run in runs])
    is_flat = np.vstack([run.states[1:] == run.states[0] for run in runs]).mean(axis=0) > _MOSTLY
    if len(varying := np.flatnonzero(~is_flat)) < 2:
        return is_flat
    z = (y - near)[:, varying]
    z /= np.quantile(abs(z), 0.75, axis=0).clip(1e-300)
    weights = 1 / (1 + np.mean(z**2, axis=1, keepdims=True))
    first, second = np.triu_indices(len(varying) - 1)
    if len(z) < _ROWS_PER_TERM * (1 + len(first)):
        return is_flat

    def unexplained(target: Array, terms: Array) -> float:
        terms, target = weights * np.column_stack([np.ones(len(z)), terms]), weights * target
        residual = target - terms @ np.linalg.lstsq(terms, target, rcond=None)[0]
        return float(np.sum(residual**2) / (len(z) - terms.shape[1]))

    for i, column in enumerate(varying):
        own, others = z[:, [i]], np.delete(z, i, axis=1)
        by_squares = unexplained(own, others[:, first] * others[:, second])
        is_flat[column] = _FAR_BETTER * by_squares < unexplained(own, others)
    return is_flat
