"""The paper's c(x): what the cost of the state is on, as a deviation from its value at rest."""

from dataclasses import dataclass, field

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.calling import Batched
from robustenkf.systems.jacobian import differentiate


@dataclass(frozen=True)
class LinearOutput:
    C: Array

    @property
    def size(self) -> int:
        return len(self.C)

    def __call__(self, x: Array) -> Array:
        return x @ self.C.T

    def along(self, modes: Array) -> Array:
        """The derivative along each row, (modes, outputs)."""
        return self(modes)


@dataclass(frozen=True)
class FunctionOutput:
    function: Batched = field(compare=False)  # of physical states
    x_eq: Array
    sizes: Array  # each state's usual deviation
    samples: Array  # the first row is c(x_eq), and the others tell two functions apart

    C = None  # it has no matrix

    @property
    def size(self) -> int:
        return self.samples.shape[1]

    def __call__(self, x: Array) -> Array:
        return self.function(self.x_eq + x) - self.samples[0]

    def along(self, modes: Array) -> Array:
        return differentiate(self, modes, 4 / np.abs(modes / self.sizes).max(axis=1)).values


Output = LinearOutput | FunctionOutput
