"""What a trial says of a policy that plans: how long it will take, and how it went."""

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law
from robustenkf.control.planner import Prediction, RunningPlanner, decision_seconds, trial_seconds
from robustenkf.control.planner.aim import UNHELD
from robustenkf.evaluation.scenario import Scenario


class Planning:
    """`offset` takes the trial's deviations to the controller's."""

    def __init__(self, law: Law, prediction: Prediction, offset: Array) -> None:
        self._law, self._prediction, self._offset = law, prediction, offset
        self.planners: list[RunningPlanner] = []  # of each group of rollouts

    def expected_seconds(self, scenario: Scenario) -> float:
        return trial_seconds(self._prediction, scenario.initial + self._offset, scenario.steps)

    def report(self, initial: Array) -> dict[str, float]:
        """The counts of all groups, and the times for the farthest state, planned again alone."""
        initial = initial + self._offset
        farthest = initial[self._prediction.value(initial).argmax()]
        first, later = decision_seconds(self._law, farthest)
        return {
            "decisions": sum(planner.horizon.decisions for planner in self.planners),
            "fallbacks": sum(planner.horizon.fallbacks for planner in self.planners),
            "unheld": any(planner.aim.is_unheld for planner in self.planners),
            "first_seconds": first,
            "seconds": later,
        }


def planning_warnings(planning: dict[str, dict[str, float]]) -> list[str]:
    return [UNHELD] * any(counts["unheld"] for counts in planning.values()) + [
        f"Under {name!r} the planner found no finite plan in {counts['fallbacks']} of "
        f"{counts['decisions']} decisions, and used the linear law there."
        for name, counts in planning.items()
        if counts["fallbacks"]
    ]
