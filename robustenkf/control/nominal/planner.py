"""Model predictive control as a block of the law. `control.planner` does the planning."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from robustenkf.common.arrays import Array, Simulator
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.nominal.base import Nominal, Sample
from robustenkf.control.planner import Prediction, RecedingHorizon, choose_plan
from robustenkf.control.tables import Signals
from robustenkf.errors import InputError
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


@dataclass(frozen=True)
class Planner(Nominal):
    lookahead: float | None = None  # as they were asked for. None is automatic
    knots: int | None = None
    plan: tuple[int, int] = (0, 0)  # as they were chosen: the knots, and the samples in each

    file_format = 2

    def signals(self, law: "Law", sample: Sample, memory: "Memory") -> Signals:
        """The robust term gets only the part of the state that the plan did not expect."""
        state, lift, reads_state = sample.state, law.regulator.lift, law.sensors is None
        planned, expected = memory.nominal(state if reads_state else state @ lift)
        if expected is not None:
            state = state - (expected @ lift if reads_state else expected)
        return law.tables.signals(state, memory.integrals)._replace(optimal=planned)

    def check(self, integrated: Array, delay: int) -> None:
        if delay:
            raise InputError(
                '`method="mpc"` does not combine with `learn(delay=…)`. Leave one of them out.'
            )
        if len(integrated):
            raise InputError(
                '`method="mpc"` does not combine with `integrate`. Use `robust="integral"` against '
                "a disturbance on the inputs."
            )

    def design(self, law: "Law", plant: Spec) -> Self:
        plan = choose_plan(law.regulator, law.dt, self.lookahead, self.knots)
        planner = replace(self, plan=plan, plant=plant)
        planner.prediction(law)  # which refuses a plan that cannot fit in memory
        return planner

    def start(self, law: "Law", count: int) -> RecedingHorizon:
        return RecedingHorizon(self.prediction(law), count, is_robust=law.robust.bound > 0)

    def prediction(self, law: "Law") -> Prediction:
        assert self.plant is not None
        if self.plant.system.process_noise is not None:
            raise InputError(
                '`method="mpc"` compares predictions, which a `noisy` step would blur. Leave it '
                "out, or learn from the step without its noise and evaluate on the noisy one."
            )
        if self.plant.system.hides_state:
            raise InputError(
                '`method="mpc"` plans on a simulator of the state, and this plant is known by its '
                "outputs alone. Leave it out."
            )
        return Prediction(self.plant, law.regulator, law.point, law.dt, *self.plan)

    @property
    def obstacle(self) -> Obstacle:
        return Obstacle("a planner, which calls the simulator", 'Learn it without `method="mpc"`.')

    def arrays(self, dt: float) -> Stored:
        return {"plan": self.plan}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "plan" not in stored:
            return None
        knots, samples = map(int, stored["plan"])
        return cls(plan=(knots, samples))

    def attach_plant(
        self, law: "Law", plant: Spec | None, simulator: Simulator | None, source: str
    ) -> Self:
        if plant is None:
            raise InputError(f"{source} needs its plant to plan: load_controller(path, plant=…).")
        return replace(self, plant=plant)
