"""What the methods share: the vector field, the measure of error, and the rows under way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.recording.program import is_symbolic

SMALLEST = 1e-9  # errors are relative down to this size; below it they would be under rounding
STRICTNESS = 10  # for the stiff methods, whose result is no better than their estimate says
_ESCAPED = 1e8  # strides, beyond which a row has blown up
_SAFETY, _SHRINK, _GROW = 0.85, 0.1, 5.0  # the usual control of the substep
_NUDGES = (1e-7, 1e-2)  # a finite difference's size, from a clean simulator to a very noisy one

OnUndefined = Callable[[Array], object]
"""Is told of the states, (rows, n), beyond which `rhs` is not finite."""


def size(y: Array) -> Array:
    return np.abs(y).max(axis=-1)


def step_factor(error_ratio: Array, order: int) -> Array:
    """The next substep, as a multiple of the one that had this error."""
    return np.fmin(np.fmax(_SAFETY * error_ratio ** (-1 / order), _SHRINK), _GROW)


@dataclass
class VectorField:
    """`rhs` for y = x / scale, in which all states are of one size. See `adaptive_stepper`."""

    rhs: Simulator
    dt: float
    scale: Array
    noise: Array  # of dy/dt
    tolerance: float
    stride: float
    forgiving: bool
    on_undefined: OnUndefined | None

    def __post_init__(self) -> None:
        self.evaluations, self.escaped = 0, _ESCAPED * self.stride
        self.nudge = float(np.clip(np.sqrt(self.noise.max() * self.dt), *_NUDGES))
        # A fixed direction that has a share of every mode.
        rng, n = np.random.default_rng(0), len(self.scale)
        self.generic = rng.choice([-1, 1], n) * rng.uniform(0.5, 1, n)

    def __call__(self, y: Array, u: Array) -> Array:
        self.evaluations += len(y)
        x = y * self.scale
        if is_symbolic(x) or np.isfinite(x.sum()):
            return self.rhs(x, u) / self.scale
        rate, finite = np.full_like(x, np.nan), np.isfinite(x).all(axis=1)
        if finite.any():
            rate[finite] = self.rhs(x[finite], u[finite]) / self.scale
        return rate

    def error_ratio(self, y: Array, new: Array, error: Array, rounding: Array) -> Array:
        """Each row's largest error, as a multiple of what is allowed. NaN if `new` is not finite.

        A state is allowed `tolerance` times the sum of its size and its scale. The scale shrinks
        with a row that decays. `rounding` (batch, 1) is what the simulator's noise accounts for.
        """
        reach = np.maximum(np.abs(y), np.abs(new))
        largest = reach.max(axis=1, keepdims=True)
        row = np.minimum(largest + SMALLEST, 1)
        ratio = size(error / (self.tolerance * (reach + row) + rounding))
        return np.where(largest[:, 0] < np.inf, ratio, np.nan)


@dataclass(slots=True)
class Rows:
    """The members of a batch that have not yet reached the end of the time step."""

    index: Array  # places in the batch
    y: Array
    u: Array
    rate: Array  # dy/dt
    left: Array  # time still to go
    h: Array  # the next substep

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, keep: Array) -> "Rows":
        return Rows(*(getattr(self, name)[keep] for name in self.__slots__))


class Attempt(NamedTuple):
    y: Array
    error_ratio: Array  # a row is accepted if this is at most 1
    rate: Array | None = None  # at the new state, if the method had need of it


class Scheme(Protocol):
    @property
    def order(self) -> int:
        """The power of h in the error estimate."""

    def attempt(self, field: VectorField, rows: Rows) -> Attempt:
        """One substep of `rows.h`, which the method may shorten in place."""
