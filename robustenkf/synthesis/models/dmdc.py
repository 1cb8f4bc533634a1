"""The paper's reduced model: DMDc on trajectories of the plant under random inputs."""

from dataclasses import dataclass

from robustenkf.common.memo import stored_result
from robustenkf.common.memory import require_memory
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.identification.excitation import PAPER_RANK, RECORDED_STEPS, record_and_fit
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.models.base import ModelSource, dense_memory, require_dense
from robustenkf.synthesis.models.full import FullModel
from robustenkf.synthesis.problem import Model, Problem, Suspect
from robustenkf.synthesis.uncertainty import ROUGH_SIMULATOR
from robustenkf.systems.base import ReducedModel
from robustenkf.systems.compiling import Compilation
from robustenkf.systems.spec import Spec

_SUSPECT = Suspect(
    "The gain from DMDc's model", 'Raise `trajectories` or `rank`, or use `simulator="full"`.'
)
_UNCERTAIN_MARGINS = (
    "The margins come from probes of the simulator, which has no clear Jacobian at the operating "
    f"point, so judge the controller by its rollouts. {ROUGH_SIMULATOR}"
)


@dataclass(frozen=True)
class DMDc(ModelSource):
    rank: int | None
    trajectories: int
    duration: float | None
    amplitude: float
    hold: int

    name = "dmdc"
    is_fitted = True

    def suited_to(self, plant: Spec, method: Method) -> ModelSource:
        """A plant that was fitted to a log is such a model already."""
        return FullModel() if plant.fitted else self

    def model(self, reference: Model, problem: Problem) -> Model:
        plant, dt, rng = problem.plant, problem.dt, generator(problem.seed, Stream.EXCITATION)
        assert dt is not None
        initial, bounds = plant.draw(rng, self.trajectories), plant.point.input_bounds

        def fit() -> tuple[ReducedModel, list[str]]:
            with Compilation(plant.compiles):
                return record_and_fit(
                    plant.system.stepper(dt),
                    initial,
                    plant.n_inputs,
                    dt=dt,
                    steps=None if self.duration is None else round(self.duration / dt),
                    amplitude=self.amplitude,
                    hold=self.hold,
                    rank=self.rank,
                    rng=rng,
                    limits=bounds,
                )

        key = self, plant.system, dt, initial, bounds, problem.seed
        fitted, warnings = stored_result("dmdc", key, fit)
        if not all(pilot.report["converged"] for pilot in reference.solutions.values()):
            warnings = [*warnings, _UNCERTAIN_MARGINS]
        return Model.reduced(fitted, warnings=tuple(warnings), suspect=_SUSPECT)

    def check(self, problem: Problem, method: Method) -> None:
        plant, n = problem.plant, problem.plant.n_states
        if plant.system.process_noise is not None:
            raise InputError(
                '`simulator="dmdc"` cannot tell how far a `noisy` step has misled it. Use '
                '`simulator="full"`, which averages the noise out and reports what is left.'
            )
        require_dense(plant, '`simulator="dmdc"`', '`simulator="full"`')
        if (rank := self.rank or min(n, PAPER_RANK)) > n:
            raise InputError(f"`rank={rank}` is more than the {n} states. Lower it.")
        steps = self.duration / problem.dt if self.duration and problem.dt else RECORDED_STEPS
        recording = {"`trajectories` or `duration`": 4 * self.trajectories * steps * n}
        require_memory(dense_memory(plant) | recording | method.memory(rank))
