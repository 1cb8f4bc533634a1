"""A step test begins at rest, so its past is known, although the log hardly shows it."""

import numpy as np

from robustenkf.common.arrays import Array, Trajectory

_STILL = 0.1  # of an output's range: the most that it moves while the plant rests
_MAIN_STEP = 0.1  # share of the inputs' movement, from which on a first step is too much to lose
_MOST_ROWS = 300  # more than the longest dead time and the most lags together


def with_rest_before(run: Trajectory, x_eq: Array | None, u_eq: Array | None) -> Trajectory:
    """A regression on lags loses a run's first rows, and with them a step that comes early. So a
    step test gets rows of rest before it. If its inputs never change, it rested at `u_eq`."""
    y, u = run
    moves = np.diff(u, axis=0) / np.where((span := np.ptp(u, axis=0)) > 0, span, np.inf)
    moves = np.sum(moves**2, axis=1)
    if moves.any():
        first = 1 + int(np.argmax(moves > _STILL**2))
        before, rest, held = y[: first + 1], y[: first + 1].mean(axis=0), u[0]
        if moves[first - 1] < _MAIN_STEP * moves.sum():
            return run
    elif u_eq is not None:
        first, before, rest, held = 0, y[:1], y[0] if x_eq is None else x_eq, u_eq
    else:
        return run
    if np.any((before - rest).std(axis=0) + abs(before[0] - rest) > _STILL * np.ptp(y, axis=0)):
        return run
    rows = max(0, min(len(y) // 2, _MOST_ROWS) - first)
    return Trajectory(np.vstack([[rest] * rows, y]), np.vstack([[held] * rows, u])) if rows else run
