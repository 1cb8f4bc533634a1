"""What a source of models provides. Its defaults take the plant as it is."""

from dataclasses import dataclass
from typing import ClassVar

from robustenkf.common.memory import require_memory
from robustenkf.errors import InputError
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import NO_EFFECT, Model, Problem
from robustenkf.systems.base import DENSE_LIMIT
from robustenkf.systems.spec import Spec

_DENSE_MATRICES = 40.0  # of n × n, that learning and the margins hold at once


@dataclass(frozen=True)
class ModelSource:
    """A subclass's fields are the keywords of `learn` that it reads."""

    name: ClassVar[str]

    is_fitted: ClassVar[bool] = False
    """Whether `model` is a linear, continuous-time fit, whatever the plant is."""

    def suited_to(self, plant: Spec, method: Method) -> "ModelSource":
        """Itself, or the source that does its job for this plant."""
        return self

    def reference(self, problem: Problem) -> Model:
        """The plant as well as it is known. A missing dt is chosen on this."""
        plant = problem.plant
        model = Model.reduced(plant.fitted) if plant.fitted else Model.whole(plant)
        if not model.linearisation.model.B.any():
            raise InputError(NO_EFFECT)
        return model

    def model(self, reference: Model, problem: Problem) -> Model:
        """The model to learn on. By now the problem has its dt."""
        return reference

    def check(self, problem: Problem, method: Method) -> None:
        """Refuse, before any work, a plant that is too large."""
        plant = problem.plant
        require_dense(plant, f'`method="{method.name}"`', '`method="subspace"`')
        rank = plant.fitted.system.n_states if plant.fitted else plant.n_states
        require_memory(dense_memory(plant) | method.memory(rank))


def require_dense(plant: Spec, choice: str, remedy: str) -> None:
    if plant.n_states > DENSE_LIMIT:
        raise InputError(
            f"{choice} works on the whole space, which is limited to {DENSE_LIMIT} states, and "
            f"this plant has {plant.n_states}. Use {remedy}."
        )


def dense_memory(plant: Spec) -> dict[str, float]:
    return {"the number of states": _DENSE_MATRICES * plant.n_states**2}
