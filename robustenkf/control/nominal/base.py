"""What a nominal block provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block
from robustenkf.control.setpoints import Target
from robustenkf.control.tables import Signals
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory
    from robustenkf.control.planner import Prediction


class Observation(NamedTuple):
    """What a batch of loops knows at one sample."""

    state: Array  # the plant's z, or with sensors the estimator's x
    errors: Array  # of the readings that are integrated
    target: Target | None


@dataclass(frozen=True)
class Nominal(Block, ABC):
    plant: Spec | None = field(default=None, kw_only=True, compare=False)

    plans: ClassVar[bool] = False
    """Whether it works on the plant itself, where it keeps state limits and judges set-points."""

    is_linear: ClassVar[bool] = False
    """Whether the law's tables are all that there is to it."""

    @abstractmethod
    def signals(self, law: "Law", seen: Observation, memory: "Memory") -> Signals:
        """The nominal control for a batch, and what the robust term is to answer."""

    def constants(self, law: "Law") -> dict[str, Array]:
        """What the exports need of it, beyond the law's tables."""
        return {}

    def check(self, plant: Spec, delay: int) -> None:
        """Refuse, before any work, what it does not combine with."""

    def check_target(self) -> None:
        """Refuse a set-point or a reference, if it can only hold the operating point."""

    def warnings(self, memory: "Memory") -> list[str]:
        """Of what it has met in all samples so far."""
        return []

    def design(self, law: "Law", plant: Spec) -> Self:
        """Made ready to run in this law."""
        return self

    def start(self, law: "Law", count: int) -> Any:
        """Its memory for so many fresh loops."""
        return None

    def prediction(self, law: "Law") -> "Prediction | None":
        """What it plans on, if it plans."""
        return None
