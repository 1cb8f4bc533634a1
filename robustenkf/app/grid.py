"""Which cells a run holds: its three policies, then the rest of the heatmap."""

from dataclasses import dataclass

import numpy as np

from robustenkf.app.config import Settings
from robustenkf.evaluation.disturbances import Disturbance


@dataclass(frozen=True)
class Position:
    policy: str
    bound: float  # λ
    d0: float  # the largest amplitude on any input
    headline: bool  # one of the three policies at the run's own values
    on_grid: bool  # shown in the heatmap


def _own_d0(settings: Settings) -> float:
    return 0.0 if settings.disturbance.name == "none" else max(map(abs, settings.disturbance.d0))


def positions(settings: Settings) -> list[Position]:
    bound, d0 = settings.lambda_, _own_d0(settings)
    d0s = () if settings.disturbance.name == "none" else settings.sweep.d0s
    bounds = settings.sweep.lambdas or (0.0, bound)
    grid = [(b, d) for d in sorted(set(d0s or (d0,))) for b in sorted(set(bounds))]
    own = [
        Position("uncontrolled", 0.0, d0, True, False),
        Position("optimal", 0.0, d0, True, (0.0, d0) in grid),
        Position("robust", bound, d0, True, bound > 0 and (bound, d0) in grid),
    ]
    rest = [(b, d) for b, d in grid if (b, d) not in ((0.0, d0), (bound, d0))]
    return own + [Position("robust" if b else "optimal", b, d, False, True) for b, d in rest]


def disturbance_at(settings: Settings, d0: float, n_inputs: int) -> Disturbance:
    """A list of amplitudes keeps its pattern across the grid, scaled to the largest entry d0."""
    amplitudes, own = np.resize(settings.disturbance.d0, n_inputs), _own_d0(settings)
    pattern = amplitudes / own if own else np.ones(n_inputs)
    return Disturbance(settings.disturbance.name, amplitudes if d0 == own > 0 else d0 * pattern)
