"""u = −K x − Θ φ(x), where φ holds monomials of degree 2 and up. `control.tuned` finds K and Θ."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.block import Stored
from robustenkf.control.nominal.base import Nominal, Observation
from robustenkf.control.tables import Signals
from robustenkf.errors import InputError

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


@dataclass(frozen=True)
class Monomials:
    powers: Array  # (terms, variables)

    @staticmethod
    def up_to(degree: int, count: int) -> "Monomials":
        """Of so many variables, which are themselves the first terms."""
        variables, degrees = range(count), range(1, degree + 1)
        terms = (term for d in degrees for term in combinations_with_replacement(variables, d))
        return Monomials(np.array([np.bincount(term, minlength=count) for term in terms]))

    def __call__(self, x: Array) -> Array:
        """(batch, variables) to (batch, terms)."""
        padded = np.hstack([x, np.ones((len(x), 1))])
        values = padded[:, self._factors[0]]
        for factor in self._factors[1:]:
            values = values * padded[:, factor]
        return values

    @cached_property
    def _factors(self) -> Array:
        """Row k has each term's k-th factor. The index after the variables stands for 1."""
        ranks = np.arange(self.powers.sum(axis=1).max(initial=1))
        return (self.powers.cumsum(axis=1) <= ranks[:, None, None]).sum(axis=2)


@dataclass(frozen=True)
class Polynomial(Nominal):
    """K is the regulator's gain, so that the margins and the exports see the law's linear part."""

    terms: Monomials
    coefficients: Array  # Θ, (inputs, terms)

    has_memory = False
    obstacle = None

    def signals(self, law: "Law", seen: Observation, memory: "Memory") -> Signals:
        signals = law.tables.signals(seen.state, memory.integrals)
        if not self.coefficients.size:
            return signals
        x = seen.state @ law.regulator.basis.T if law.sensors is None else seen.state
        return signals._replace(optimal=signals.optimal - self.terms(x) @ self.coefficients.T)

    def constants(self, law: "Law") -> dict[str, Array]:
        if not self.coefficients.size:
            return {}
        own = {"powers": self.terms.powers, "coefficients": self.coefficients}
        return own | {"variables_x": law.regulator.basis}

    @staticmethod
    def check_target() -> None:
        raise InputError(
            "A tuned law holds only the point that it was tuned for, so it takes no `setpoint` or "
            '`reference`. Move `x_eq` and tune it again, or use `method="mpc"`.'
        )

    def arrays(self, dt: float) -> Stored:
        return {"powers": self.terms.powers, "coefficients": self.coefficients}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "powers" not in stored:
            return None
        (inputs, variables), powers = stored["gain"].shape, stored["powers"]
        coefficients = stored["coefficients"].reshape(inputs, len(powers))
        if powers.shape[1] != variables or not np.isfinite(coefficients).all():
            raise ValueError("the polynomial is not finite, or does not fit the gain")
        return cls(Monomials(powers), coefficients)
