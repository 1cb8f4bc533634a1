"""The linear-quadratic regulator that every block of a law builds on."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.sensors import usual_deviations
from robustenkf.systems.spec import Spec

JACOBIAN_ERROR = 1e-6  # the most that differences leave in that of a linear function, relatively
_PROBED = np.append(0.0, np.geomspace(0.3, 100, 15))  # multiples of the typical sizes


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
    is_curved: bool = False  # whether those two describe it only near there

    def with_output(self, plant: Spec, modes: Array) -> "Regulator":
        """With all that it needs to follow a reference."""
        if (output := plant.output) is None:
            return replace(self, modes=modes)
        C = output.along(modes).T
        own = replace(self, modes=modes, output=C, output_eq=plant.signal_at_rest)
        return replace(own, is_curved=output.C is None and not own.agrees(output, C, plant))

    def agrees(self, function: FunctionOutput, C: Array, plant: Spec) -> bool:
        """Whether the matrix C on x serves for a function of the plant's state, also far out."""
        z = usual_deviations(plant.sizes) * _PROBED[:, None]
        x = z @ self.basis.T
        try:
            with np.errstate(all="ignore"):
                values = function.function.anywhere(plant.point.x_eq + x @ self.modes)
                gaps = abs(values - values[0] - x @ C.T)
        except InputError:  # it need not be defined there
            return False
        return bool((gaps <= JACOBIAN_ERROR * (abs(x) @ abs(C.T)).max(axis=0)).all())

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
