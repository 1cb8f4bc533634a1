"""All that training yields, apart from the robust law."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.estimator import Estimator
from robustenkf.systems.base import OperatingPoint
from robustenkf.systems.linear import LinearSystem


@dataclass(frozen=True)
class Design:
    """P, gain and B act on x = basis · z, for the deviation z, and then on any integrals."""

    P: Array
    gain: Array  # the optimal control is −gain · x
    B: Array  # for the robust term
    R: Array
    basis: Array
    point: OperatingPoint
    q: Array = field(default_factory=lambda: np.ones(()))  # the weight that it was learned for
    model: LinearSystem | None = None  # of x alone, sampled. Files of format 1 may lack it
    integrated: Array = field(default_factory=lambda: np.empty(0, int))  # indices of plant states
    estimator: Estimator | None = None
    probes_optimal: bool = False  # whether b(x) is probed at each step, for the optimal control
    probes_robust: bool = False  # the same for the robust term
    plan: tuple[int, int] | None = None  # a planner's knots, and the samples in each
    about: dict[str, Any] = field(default_factory=dict, compare=False)  # names and diagnostics

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def K(self) -> Array:
        """The gain on the plant's own states."""
        return self.gain[:, : self.rank] @ self.basis

    @property
    def probes(self) -> bool:
        return self.probes_optimal or self.probes_robust

    @property
    def sensors(self) -> Array | None:
        return self.estimator.positions if self.estimator else None

    @property
    def integrated_readings(self) -> Array:
        """Where the integrated states stand among those that the controller is given."""
        if self.sensors is None:
            return self.integrated
        return np.array([list(self.sensors).index(i) for i in self.integrated], dtype=int)
