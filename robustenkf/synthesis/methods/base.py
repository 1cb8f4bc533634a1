"""What a method provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from robustenkf.common.arrays import Array
from robustenkf.synthesis.baseline import riccati_value
from robustenkf.synthesis.kalman import Sensing, kalman_gain
from robustenkf.synthesis.problem import Model, Problem, Suspect, Value


@dataclass(frozen=True)
class Method(ABC):
    """A subclass's fields are the keywords of `learn` that it reads."""

    name: ClassVar[str]

    projects: ClassVar[bool] = False
    """Whether a large plant gets a grown subspace as its model."""

    suspect: ClassVar[Suspect | None] = None
    """For a method that is not exact."""

    @abstractmethod
    def solve(self, model: Model, problem: Problem) -> Value:
        """In the model's coordinates. The weights there are `problem.cost.along(model.modes)`."""

    def pilot(self, model: Model, problem: Problem) -> Value:
        """A quick solution, from which a missing dt or duration of a trial is chosen."""
        return riccati_value(model, problem, problem.cost.along(model.modes))

    def check(self, problem: Problem, is_discrete: bool) -> None:
        """Refuse, before any work, what it cannot do. `is_discrete` is said of the model."""

    def memory(self, n_states: int) -> dict[str, float]:
        """The floats that it needs for such a model, under the argument that sets their number."""
        return {}

    def estimator_gain(self, sensing: Sensing) -> tuple[Array, bool]:
        """The steady gain (n + m, sensors) of the dual problem, and whether it has settled."""
        return kalman_gain(sensing)

    @property
    def estimator_key(self) -> object:
        """Whatever of the method decides `estimator_gain`, for the cache."""
        return None
