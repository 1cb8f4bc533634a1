"""What a trial says of a policy that plans: how long it will take, and how it went."""

from robustenkf.common.arrays import Array
from robustenkf.control.planner import Prediction, RecedingHorizon, decision_seconds, trial_seconds
from robustenkf.evaluation.scenario import Scenario

_LONG = 600.0  # seconds of planning, beyond which a trial says so before it starts


class Planning:
    """`offset` takes the trial's deviations to the controller's."""

    def __init__(self, prediction: Prediction, offset: Array) -> None:
        self._prediction, self._offset = prediction, offset
        self.planners: list[RecedingHorizon] = []  # of each group of rollouts

    def expected_seconds(self, scenario: Scenario) -> float:
        return trial_seconds(self._prediction, scenario.initial + self._offset, scenario.steps)

    def report(self, initial: Array) -> dict[str, float]:
        """The counts of all groups, and the times for the farthest state, planned again alone."""
        initial = initial + self._offset
        farthest = initial[self._prediction.value(initial).argmax()]
        first, later = decision_seconds(self._prediction, farthest)
        return {
            "decisions": sum(planner.decisions for planner in self.planners),
            "fallbacks": sum(planner.fallbacks for planner in self.planners),
            "first_seconds": first,
            "seconds": later,
        }


def time_warnings(seconds: float) -> list[str]:
    if not seconds > _LONG:
        return []
    duration = f"{seconds / 3600:.2g} hours" if seconds >= 5400 else f"{seconds / 60:.0f} minutes"
    if seconds >= 72 * 3600:
        duration = f"{seconds / 86400:,.0f} days"
    return [
        f"Planning may take about {duration} on this machine, or less if the rollouts soon come "
        "near rest. To shorten it, lower `rollouts`, `horizon` or `knots`."
    ]


def fallback_warnings(planning: dict[str, dict[str, float]]) -> list[str]:
    return [
        f"Under {name!r} the planner found no finite plan in {counts['fallbacks']} of "
        f"{counts['decisions']} decisions, and used the linear law there."
        for name, counts in planning.items()
        if counts["fallbacks"]
    ]
