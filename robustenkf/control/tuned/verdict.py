"""Whether a tuned law holds the operating point itself, and what its user must be told."""

from typing import Any, NamedTuple

import numpy as np

from robustenkf.control.assessment import NOTICEABLE
from robustenkf.control.law import Law
from robustenkf.control.loop import close_loop
from robustenkf.control.margins import UNSTABLE, Margins, describe_thin, is_thin, loop_margins
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.base import WHOLE_SPACE

_WORSE = 1.1  # times the cost. A little more from the median state may buy the farthest ones


class Stability(NamedTuple):
    is_stable: bool | None  # None if the linearisation is neutral, and so does not tell
    growth: float | None  # the rate of the fastest mode, if one grows
    margins: Margins | None  # None for a large plant, on which only growth is looked for
    calls: int = 0


def local_stability(law: Law, problem: Problem, duration: float) -> Stability:
    """Of the law's linear part, on the whole plant."""
    plant, neutral_rate = problem.plant, NOTICEABLE / duration
    if plant.n_states > WHOLE_SPACE:
        from robustenkf.control.spillover import full_loop_growth  # which loads scipy.sparse

        growth, calls = full_loop_growth(problem, law, neutral_rate)
        return Stability(growth is None, growth, None if growth is None else UNSTABLE, calls)
    sensors = problem.sensors
    reads = sensors.matrix(np.eye(plant.n_states)) if sensors else law.regulator.basis
    loop = close_loop(plant.linearisation.model.held(law.dt), reads, law)
    margins, growth = loop_margins(loop, neutral_rate)
    is_stable = None if abs(growth) <= neutral_rate else growth < 0
    return Stability(is_stable, growth if growth > neutral_rate else None, margins)


def tuning_warnings(report: dict[str, Any], margins: Margins | None) -> list[str]:
    warnings = []
    if not report["converged"]:
        warnings.append(
            f"The tuning has not converged in {report['updates']} updates, so a better law of this "
            "`degree` may exist. Try another `seed`, or a shorter `lookahead`."
        )
    if not report["fresh"]:
        warnings.append(
            "The plant has no initial states but those that the law was tuned on, so nothing is "
            "known of it from others. Give random ones."
        )
    is_worse = report["lost"] > report["lost_before"] or (report["cost_ratio"] or 0) > _WORSE
    if is_worse:
        warnings.append(
            f"The tuned law does worse than {report['compared_with']}: it loses {report['lost']} "
            f"initial states against {report['lost_before']}, at {report['cost_ratio'] or 1:.3g} "
            "times the cost. Lower `degree`, or raise `training_rollouts`."
        )
    elif report["lost"]:
        judged = f"{report['fresh']} fresh" if report["fresh"] else f"its {report['rollouts']}"
        warnings.append(
            f"The tuned law loses {report['lost']} of {judged} initial states, against "
            f"{report['lost_before']} under {report['compared_with']}: they have not come back by "
            f"t={report['duration']:g}. They may be beyond any law, or need more time, more "
            "`training_rollouts` or another `degree`."
        )
    if report["growth"]:
        warnings.append(
            "The operating point is unstable under the tuned law: a mode grows at the rate "
            f"{report['growth']:.3g}. So the law may keep the plant near, but does not bring it to "
            "rest. The readings may miss that mode, or the cost may not weigh it."
        )
    elif margins and is_thin(margins):
        warnings.append(
            f"Near rest the tuned law {describe_thin(margins)} Raise `r`, or lower `dt`."
        )
    return warnings
