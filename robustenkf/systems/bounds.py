"""The limits on a plant's states, as the planner keeps them and as a trial checks them."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.spec import Spec

TOUCHING = 0.005
"""A violation of up to this share of a limit's distance from x_eq is reported, but not counted or
warned of. A planner that rides along a limit keeps it no closer."""

LEAST_DISTANCE = 0.1
"""Of the state's typical size. It stands in for the distance of a limit that is nearer to x_eq,
where rounding would otherwise count as a violation."""


@dataclass(frozen=True)
class StateBounds:
    """The finite limits, each as sign · z[state] ≤ bound, in deviations."""

    states: Array
    signs: Array
    bounds: Array
    distances: Array  # the units in which their violations are compared

    @staticmethod
    def of(plant: Spec) -> "StateBounds":
        low, high = np.array(plant.state_limits or ([-np.inf], [np.inf])) - plant.point.x_eq
        both = np.array([-low, high])
        sides, states = np.nonzero(np.isfinite(both))
        bounds = both[sides, states]
        distances = np.maximum(abs(bounds), LEAST_DISTANCE * plant.sizes[states])
        return StateBounds(states, 2.0 * sides - 1, bounds, distances)

    def __len__(self) -> int:
        return len(self.states)

    def violations(self, z: Array) -> Array:
        """Of each limit, as a share of its distance, for states (…, n). Negative within it."""
        return (self.signs * z[..., self.states] - self.bounds) / self.distances
