"""How far rollouts break the limits on the plant's states."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.nominal.planner import why_no_planner
from robustenkf.systems.bounds import TOUCHING, StateBounds
from robustenkf.systems.spec import Spec

LIMIT_METRICS = ("violation", "excess", "excess_state", "started_outside")


class Violations:
    """The farthest that each rollout of a group has been beyond each limit."""

    def __init__(self, limits: StateBounds, initial: Array) -> None:
        self._limits, self._shares = limits, np.zeros((len(initial), len(limits.states)))
        self.add(initial[None])
        self._started_outside = self._shares.max(axis=1) > TOUCHING

    def add(self, states: Array) -> None:
        """Of a stretch, (steps, rollouts, n)."""
        self._shares = np.fmax(self._shares, np.fmax.reduce(self._limits.violations(states)))

    def values(self, diverged: Array) -> dict[str, Array]:
        """The LIMIT_METRICS, of the limit that each rollout broke by the largest share."""
        limits, shares, worst = self._limits, self._shares.max(axis=1), self._shares.argmax(axis=1)
        violation = np.where(diverged, np.inf, shares)
        state = np.where(shares > 0, limits.states[worst], -1)
        values = violation, violation * limits.distances[worst], state, self._started_outside
        return dict(zip(LIMIT_METRICS, values, strict=True))


def limit_columns(metrics: dict[str, Array], names: Sequence[str]) -> dict[str, Any]:
    """For a row of results.csv. `names` are those of the states, if they have any."""
    excess, state = _worst(metrics, metrics["violation"], names)
    return {
        "broke_limit": float(np.mean(metrics["violation"] > TOUCHING)),
        "worst_excess": excess,
        "worst_state": state,
        "started_outside": int(metrics["started_outside"].sum()),
    }


def _worst(metrics: dict[str, Array], violation: Array, names: Sequence[str]) -> tuple[float, str]:
    """The excess of the rollout with the largest violation, and the name of its state."""
    i = metrics["excess_state"][rollout := violation.argmax()]
    return float(metrics["excess"][rollout]), "" if i < 0 else names[i] if names else f"x{i + 1}"


def violation_warnings(
    name: str, metrics: dict[str, Array], names: Sequence[str], cause: str
) -> list[str]:
    """Rollouts that start outside or diverge are told of apart, and once for all policies."""
    violation, outside = metrics["violation"], metrics["started_outside"]
    own, warnings = np.where(outside | np.isinf(violation), 0.0, violation), []
    if outside.any():
        warnings.append(
            f"{outside.sum()} of {len(own)} rollouts start outside `state_min` and `state_max`, "
            "and so break them under any policy. Start them inside, with a lower `initial_spread` "
            "or initial states of your own."
        )
    if count := np.sum(own > TOUCHING):
        excess, state = _worst(metrics, own, names)
        warnings.append(
            f"Under {name!r}, {count} of {len(own)} rollouts started within the state limits and "
            f"broke them. At worst, {state} was {excess:.3g} beyond its limit. {cause}".rstrip()
        )
    return warnings


def ignored_limits(plant: Spec) -> str:
    """What to tell the user of a law that does not plan."""
    remedy = "weigh those states more in `q`" if why_no_planner(plant) else 'use `method="mpc"`'
    return f"A law without a planner ignores `state_min` and `state_max`. To keep them, {remedy}."
