"""The linear-quadratic regulator that every block of a law builds on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.spec import Spec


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
    integrated: Array = field(default_factory=lambda: np.empty(0, int))  # see `Law.sensors`
    integrands: Array = field(default_factory=lambda: np.empty((0, 0)))  # those, from x
    is_hidden: bool = False  # whether z is the outputs of a fitted model, whose state is x
    # The way back, z = modesᵀ · x. It is empty for a file of an earlier release.
    modes: Array = field(default_factory=lambda: np.empty((0, 0)))
    output: Array | None = None  # the Jacobian of the plant's `output` on x, if it has one
    output_eq: Array | None = None  # and its value at the operating point

    def with_output(self, plant: Spec, modes: Array) -> "Regulator":
        """With all that it needs to follow a reference."""
        if (output := plant.output) is None:
            return replace(self, modes=modes)
        x_eq = plant.point.x_eq
        output = output.around(x_eq) if output.C is None else output
        at_rest = output.at_rest if output.C is None else output(x_eq)
        return replace(self, modes=modes, output=output.along(modes).T, output_eq=at_rest)

    @property
    def followed(self) -> Array:
        """From x to what q weighs and a reference gives: the output, or else z."""
        return self.modes.T if self.output is None else self.output

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def n_inputs(self) -> int:
        return len(self.R)

    @property
    def K(self) -> Array:
        """The gain on the plant's own states, or on the model's if those are hidden."""
        gain = self.gain[:, : self.rank]
        return gain if self.is_hidden else gain @ self.basis

    @property
    def with_integrals(self) -> LinearSystem:
        """`model`, with the integrals as further states."""
        model, p = self.sampled_model, len(self.integrated)
        A = np.vstack([model.A, self.integrands.reshape(p, self.rank)])
        return LinearSystem(
            np.pad(A, ((0, 0), (0, p))), np.pad(model.B, ((0, p), (0, 0))), model.dt
        )

    @property
    def sampled_model(self) -> LinearSystem:
        """`model`, for the features that are younger than the files which lack it."""
        assert self.model is not None
        return self.model

    @cached_property
    def lift(self) -> Array:
        """From a row x to the least z for which x = basis · z."""
        return np.linalg.solve(self.basis @ self.basis.T, self.basis)
