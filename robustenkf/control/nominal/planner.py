"""Model predictive control as a block of the law. `control.planner` does the planning."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from robustenkf.common.arrays import Array, Simulator
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.integrators import without_integrators
from robustenkf.control.nominal.base import Nominal, Observation
from robustenkf.control.planner import Prediction, RunningPlanner, choose_plan
from robustenkf.control.tables import Signals
from robustenkf.errors import InputError
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


def why_no_planner(plant: Spec) -> str | None:
    """None if a planner can predict with this plant."""
    if plant.system.process_noise is not None:
        return (
            '`method="mpc"` compares predictions, which a `noisy` step would blur. Leave it out, '
            "or learn from the step without its noise and evaluate on the noisy one."
        )
    if plant.system.hides_state:
        return (
            '`method="mpc"` plans on a simulator of the state, and this plant is known by its '
            "outputs alone. Leave it out."
        )
    return None


@dataclass(frozen=True)
class Planner(Nominal):
    lookahead: float | None = None  # as they were asked for. None is automatic
    knots: int | None = None
    plan: tuple[int, int] = (0, 0)  # as they were chosen: the intervals, and the samples in each
    state_limits: tuple[Array, Array] | None = None  # physical

    file_format = 2
    plans = True

    def signals(self, law: "Law", seen: Observation, memory: "Memory") -> Signals:
        state, errors, target = seen
        z = state if law.sensors is None else state @ law.regulator.lift
        return memory.nominal(z, errors, target, memory)

    def warnings(self, memory: "Memory") -> list[str]:
        return memory.nominal.warnings

    def check(self, plant: Spec, delay: int) -> None:
        if reason := why_no_planner(plant):
            raise InputError(reason)

    def design(self, law: "Law", plant: Spec) -> Self:
        plan = choose_plan(without_integrators(law.regulator), law.dt, self.lookahead, self.knots)
        planner = replace(self, plan=plan, plant=plant, state_limits=plant.state_limits)
        planner.prediction(law)  # which refuses a plan that cannot fit in memory
        return planner

    def start(self, law: "Law", count: int) -> RunningPlanner:
        return RunningPlanner(law, self.prediction(law), count)

    def prediction(self, law: "Law") -> Prediction:
        assert self.plant is not None
        regulator = without_integrators(law.regulator)
        return Prediction(self.plant, regulator, law.point, law.dt, self.plan)

    @property
    def obstacle(self) -> Obstacle:
        return Obstacle("a planner, which calls the simulator", 'Learn it without `method="mpc"`.')

    def oldest_format(self, law: "Law") -> int:
        return 3 if self.state_limits or len(law.regulator.integrated) else self.file_format

    def arrays(self, dt: float) -> Stored:
        return {"plan": self.plan, "state_limits": self.state_limits}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "plan" not in stored:
            return None
        knots, samples = map(int, stored["plan"])
        limits = stored.get("state_limits")
        return cls(plan=(knots, samples), state_limits=None if limits is None else tuple(limits))

    def attach_plant(
        self, law: "Law", plant: Spec | None, simulator: Simulator | None, source: str
    ) -> Self:
        if plant is None:
            raise InputError(f"{source} needs its plant to plan: load_controller(path, plant=…).")
        self.check(plant, law.delay)
        limits = plant.state_limits or self.state_limits
        return replace(self, plant=replace(plant, state_limits=limits), state_limits=limits)
