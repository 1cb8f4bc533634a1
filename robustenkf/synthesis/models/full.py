"""The plant's own simulator, or for a large plant its projection on a subspace."""

from robustenkf.common.memo import stored_result
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.models.base import ModelSource
from robustenkf.synthesis.problem import Model, Problem
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.spec import Spec


class FullModel(ModelSource):
    name = "full"

    def suited_to(self, plant: Spec, method: Method) -> ModelSource:
        is_large = plant.n_states > WHOLE_SPACE and not plant.fitted
        return GrownSubspace() if is_large and method.projects else self


class GrownSubspace(ModelSource):
    """It is grown until its Riccati solution holds on the plant, so it comes with that solution."""

    name = "full"

    def reference(self, problem: Problem) -> Model:
        from robustenkf.synthesis.subspace import grow_subspace  # which loads scipy.sparse

        plant = problem.plant
        key = problem, plant.system, plant.point, plant.draw_key
        reduced, value = stored_result("value", key, lambda: grow_subspace(problem))
        return Model.reduced(reduced, is_projection=True, solutions={problem.is_held: value})

    def check(self, problem: Problem, method: Method) -> None:
        """It takes any size."""
