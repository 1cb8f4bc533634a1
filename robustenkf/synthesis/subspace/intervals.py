"""Intervals that double in length, over which a rollout and the projected loop are compared."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.subspace.projection import Projected
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.tangent import Tangent

_REPEATS = 3  # of each length, which spaces the snapshots by a factor of 1.26
_HOLD_ERROR = 0.1  # by how much a long hold may change the loop's flow


class Interval(NamedTuple):
    """The plant crosses it in so many `steps`, with u = −gain · x held over each."""

    length: float
    steps: int
    gain: Array
    expected: Array  # from x at its start to x at its end, if the subspace lacked nothing
    flow: Array  # the same for the loop as it was designed
    integral: Array  # of that flow over the interval


def intervals(projected: Projected, tangent: Tangent) -> Iterator[Interval]:
    """A step holds the mean of the designed input, and grows for as long as that is harmless."""
    model, K = projected.designed_for, projected.gain
    closed = model.A - model.B @ K
    h = model.dt or _first_step(closed, model.B, K)
    whole = LinearSystem(closed, np.eye(model.n_states), model.dt).held(h)
    flow, integral, last = whole.A, whole.B, None
    while True:
        if last is None or last.steps == 1:
            gain, held = K @ integral / h, tangent.as_stepped(projected.model, h)
            expected = held.A - held.B @ gain
            is_harmless = np.linalg.norm(expected - flow) <= _HOLD_ERROR * np.linalg.norm(flow)
        if last is None or is_harmless:
            last = Interval(h, 1, gain, expected, flow, integral)
        else:
            twice = last.expected @ last.expected
            last = Interval(h, 2 * last.steps, last.gain, twice, flow, integral)
        yield from [last] * _REPEATS
        h, flow, integral = 2 * h, flow @ flow, integral + flow @ integral


def _first_step(closed: Array, B: Array, K: Array) -> float:
    """Short enough to follow both the feedback and the inputs' impulse response."""
    rate = max(np.linalg.norm(closed @ B) / np.linalg.norm(B), np.linalg.norm(K @ B, 2))
    return float(2 ** np.floor(-np.log2(2 * rate or 1.0)))
