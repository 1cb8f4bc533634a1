"""What a trial says of a policy that plans: how long it will take, and how it went."""

from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.feedback import Feedback, Memory
from robustenkf.evaluation.scenario import Scenario
from robustenkf.findings import found

if TYPE_CHECKING:
    from robustenkf.control.planner import Planner

_LONG = 600.0  # seconds of planning, beyond which a trial says so before it starts


class Planning:
    """`offset` takes the trial's deviations to the controller's."""

    def __init__(self, feedback: Feedback, offset: Array) -> None:
        self._model, self._offset = feedback.planning_model(), offset
        self._planners: list[Planner] = []

    def watch(self, memory: Memory) -> None:
        self._planners += filter(None, [memory.planner])

    def expected_seconds(self, scenario: Scenario) -> float:
        from robustenkf.control.planner import trial_seconds

        return trial_seconds(self._model, scenario.initial + self._offset, scenario.steps)

    def report(self, starts: Array) -> Array:
        """The counts of all groups, and the times for the farthest start, planned again alone."""
        from robustenkf.control.planner import decision_seconds

        starts = starts + self._offset
        counts = np.sum([(p.decisions, p.fallbacks) for p in self._planners], axis=0)
        farthest = starts[self._model.value(starts).argmax()]
        return np.append(counts, decision_seconds(self._model, farthest))

    @staticmethod
    def described(report: Array) -> dict[str, float]:
        decisions, fallbacks, first, later = map(float, report)
        counts = {"decisions": int(decisions), "fallbacks": int(fallbacks)}
        return counts | {"first_seconds": first, "seconds": later}


def time_warnings(seconds: float) -> list[str]:
    duration = f"{seconds / 3600:.2g} hours" if seconds >= 5400 else f"{seconds / 60:.0f} minutes"
    if seconds >= 72 * 3600:
        duration = f"{seconds / 86400:,.0f} days"
    return [found("long_planning", duration=duration)] * (seconds > _LONG)
