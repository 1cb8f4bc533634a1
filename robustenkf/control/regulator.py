"""The linear-quadratic regulator that every block of a law builds on."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.linear import LinearSystem


@dataclass(frozen=True)
class Regulator:
    """P, gain and B act on x = basis · z, for the plant's deviation z, then on any integrals."""

    P: Array
    gain: Array  # the optimal control is −gain · x
    B: Array
    R: Array
    basis: Array
    q: Array  # the weight that it was learned for
    model: LinearSystem | None  # of x alone, sampled. Files of format 1 may lack it
    integrated: Array = field(default_factory=lambda: np.empty(0, int))  # indices of plant states

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def n_inputs(self) -> int:
        return len(self.R)

    @property
    def K(self) -> Array:
        """The gain on the plant's own states."""
        return self.gain[:, : self.rank] @ self.basis

    @property
    def sampled_model(self) -> LinearSystem:
        """`model`, for the features that are younger than the files which lack it."""
        assert self.model is not None
        return self.model

    @cached_property
    def lift(self) -> Array:
        """From a row x to the least z for which x = basis · z."""
        return np.linalg.solve(self.basis @ self.basis.T, self.basis)
