"""Functions of the state, less their values at rest: the cost's c(x), and a measurement."""

from dataclasses import dataclass, field, replace

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.calling import Batched
from robustenkf.systems.jacobian import differentiate

_PROBE = 1e-2  # of the typical sizes: nearly linear, and far above single precision's rounding


@dataclass(frozen=True)
class LinearOutput:
    C: Array

    @property
    def size(self) -> int:
        return len(self.C)

    def __call__(self, x: Array) -> Array:
        return x @ self.C.T

    def around(self, x_eq: Array) -> "LinearOutput":
        return self

    def along(self, modes: Array) -> Array:
        """The derivative along each row, (modes, outputs)."""
        return self(modes)


@dataclass(frozen=True)
class FunctionOutput:
    function: Batched = field(compare=False)  # of physical states
    x_eq: Array
    sizes: Array  # each state's typical size
    samples: Array  # the first row is c(x_eq), and the others tell two functions apart

    C = None  # it has no matrix

    @property
    def size(self) -> int:
        return self.samples.shape[1]

    @property
    def at_rest(self) -> Array:
        return self.samples[0]

    def __call__(self, x: Array) -> Array:
        return self.function(self.x_eq + x) - self.at_rest

    def linear(self, x: Array) -> Array:
        """`along`, from a single central difference."""
        sizes = np.maximum(abs(x / self.sizes).max(axis=1, keepdims=True), 1e-30) / _PROBE
        return (self(x / sizes) - self(-x / sizes)) * sizes / 2

    def around(self, x_eq: Array) -> "FunctionOutput":
        samples = np.vstack([self.function(x_eq[None]), self.samples[1:]])
        return replace(self, x_eq=x_eq, samples=samples)

    def along(self, modes: Array) -> Array:
        return differentiate(self, modes, 4 / np.abs(modes / self.sizes).max(axis=1)).values


Output = LinearOutput | FunctionOutput
