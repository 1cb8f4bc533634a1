"""Laws judged by their rollouts: which is the best, and how it compares with another."""

from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.control.tuned.rollouts import LawRollouts, LawRun
from robustenkf.control.tuned.schedule import SPAN

_LONG_RUN = 30  # horizons for which the cost of the last one is taken to go on
_LOSS = 3.0  # a lost rollout counts as so many times the dearest that some law keeps
_NEARER = 0.9  # of a distance. On a limit cycle, the phase alone changes it by less


def best_law(rollouts: LawRollouts, laws: Array, initial: Array, horizon: int) -> Array:
    """That of the least cost in the long run. The last that was tuned need not be it: it may fit
    its own rollouts too closely, or hold the plant for no more than a horizon."""
    if len(laws) == 1:
        return laws[0]
    costs = np.array([run.costs for run in rollouts.run(laws, initial, SPAN * horizon)])
    scores = costs[:, -1] + _LONG_RUN * np.maximum(costs[:, -1] - costs[:, -1 - horizon], 0)
    scores = np.where(np.isfinite(scores), scores, np.inf)
    least = scores.min(axis=0)
    loss = _LOSS * least[least < np.inf].max(initial=0.0)
    totals = np.minimum(scores, loss).sum(axis=1)
    return laws[len(laws) - 1 - np.argmin(totals[::-1])]  # the latest of equals


def compared(before: LawRun, after: LawRun) -> dict[str, Any]:
    is_comparable = (before.costs[-1] > 0) & (before.costs[-1] < np.inf) & ~_is_lost(after)
    ratios = after.costs[-1, is_comparable] / before.costs[-1, is_comparable]
    return {
        "lost": int(_is_lost(after).sum()),
        "lost_before": int(_is_lost(before).sum()),
        "final_ratio": float(np.median(after.ratios)),
        "cost_ratio": float(np.median(ratios)) if len(ratios) else None,
    }


def _is_lost(run: LawRun) -> Array:
    """Whether each ends hardly nearer than it began, or than is usual if it began near rest."""
    first = squared_norms(run.initial)
    return squared_norms(run.last) > _NEARER**2 * np.maximum(first, np.median(first))
