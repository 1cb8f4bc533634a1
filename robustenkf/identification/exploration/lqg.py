"""The optimal controller of an identified model, under which more data can be collected."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.identification.input_output import Identified
from robustenkf.systems.observed import InnovationModel


@dataclass
class LQG:
    """It minimises |y|² + |u|², with each signal in units of its deviation in the data."""

    model: InnovationModel
    gain: Array  # on the state that would come next with no input
    likeliest: Array  # from the first outputs to the state
    cost: float  # of a step under the model's innovations, in the long run
    free: Array  # that next state

    @classmethod
    def design(cls, found: Identified) -> Self | None:
        """None if the model cannot be stabilised."""
        A, B, C, K, covariance = found.model
        (sizes, input_sizes), scaled = found.sizes, C / found.sizes.x[:, None]
        R = np.diag(input_sizes**-2.0)
        try:
            P = scipy.linalg.solve_discrete_are(A, B, scaled.T @ scaled, R)
            gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P)
        except (np.linalg.LinAlgError, ValueError):
            return None
        cost = abs(np.trace(P @ K @ covariance @ K.T)) + np.sum(np.diag(covariance) / sizes**2)
        likeliest = np.linalg.pinv(scaled, 1e-3) / sizes
        return cls(found.model, gain, likeliest, float(cost), np.zeros(len(A)))

    def __call__(self, y: Array, last_input: Array | None) -> Array:
        """In deviations. `last_input` is the one that was applied, or None as an episode starts."""
        A, B, C, K, _ = self.model
        x = self.likeliest @ y if last_input is None else self.free + B @ last_input
        self.free = A @ x + K @ (y - C @ x)
        return -self.gain @ self.free


def promised_cost(found: Identified) -> float:
    return law.cost if (law := LQG.design(found)) else np.inf
