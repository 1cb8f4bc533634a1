"""A plant that is known by its outputs alone, through a model with a hidden state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.base import (
    USUAL,
    Episodes,
    FittedNoise,
    Integration,
    ReducedModel,
    RngOf,
    StartEpisodes,
    System,
)
from robustenkf.systems.linear import LinearSystem

_RESOLUTION = 1e-3  # of an output's typical size: no model of a real plant predicts more closely
_REDUNDANT = 1e-3  # a combination of the outputs that varies less than this is no state


class InnovationModel(NamedTuple):
    """x⁺ = A x + B u + K e and y = C x + e, for white innovations e with this covariance.

    u and y are deviations in physical units. The states have about unit variance.
    """

    A: Array
    B: Array
    C: Array
    K: Array
    covariance: Array


@dataclass(frozen=True, kw_only=True)
class ObservedSystem(System):
    """To the rest of the library its state is the outputs, which are all that a user knows of it.

    They do not decide its future, so only `episodes` can follow it for more than one step.
    """

    model: InnovationModel
    dt: float
    sizes: Array  # each output's typical size
    input_sizes: Array

    is_black_box = False
    hides_state = True

    @property
    def n_states(self) -> int:
        return len(self.model.C)

    @property
    def n_inputs(self) -> int:
        return self.model.B.shape[1]

    @cached_property
    def _hidden(self) -> LinearSystem:
        return LinearSystem.discrete(self.model.A, self.model.B, self.dt)

    @cached_property
    def _likeliest(self) -> Array:
        """From the outputs to the least hidden state that gives them."""
        return np.linalg.pinv(self.model.C / self.sizes[:, None], _REDUNDANT) / self.sizes

    def rhs(self, x: Array, u: Array) -> Array:
        return self._hidden.rhs(x @ self._likeliest.T, u) @ self.model.C.T

    def episodes(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> StartEpisodes:
        advance = self._hidden.stepper(
            dt, None if disturbance is None else self._likeliest @ disturbance
        )

        def start(initial: Array, rng_of: RngOf) -> Episodes:
            hidden = initial @ self._likeliest.T

            def step(outputs: Array, u: Array, rows: Array) -> Array:
                hidden[rows] = advance(hidden[rows], u)
                return hidden[rows] @ self.model.C.T

            return Episodes(initial, step)

        return start

    def reduced(self, fit: dict[str, Any]) -> ReducedModel:
        """The model to learn on. Its basis takes outputs to the state that rests at them."""
        A, B, C, K, covariance = self.model
        n, floor = len(A), _RESOLUTION * self.sizes
        covariance = covariance + np.diag(floor**2)
        noise = FittedNoise(
            process=K @ covariance @ K.T / self.dt,
            readings=np.sqrt(np.diag(covariance)),
            input_sizes=self.input_sizes,
        )
        equilibria = np.linalg.svd(np.hstack([A - np.eye(n), B * self.input_sizes]))[2][n:, :n].T
        reach = C @ equilibria / self.sizes[:, None]
        at_rest = equilibria @ np.linalg.pinv(reach, _REDUNDANT) / self.sizes
        # What no equilibrium gives is kept, so that C · basis leaves the outputs as they are.
        basis = at_rest + self._likeliest @ (np.eye(len(C)) - C @ at_rest)
        return ReducedModel(self._hidden, basis, fit, dual=C.T, noise=noise)
