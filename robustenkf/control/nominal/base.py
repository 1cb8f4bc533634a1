"""What a nominal block provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

from robustenkf.common.arrays import Array
from robustenkf.control.block import Block
from robustenkf.control.tables import Signals
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory
    from robustenkf.control.planner import Prediction


@dataclass(frozen=True)
class Nominal(Block, ABC):
    plant: Spec | None = field(default=None, kw_only=True, compare=False)

    @abstractmethod
    def signals(self, law: "Law", state: Array, memory: "Memory") -> Signals:
        """The nominal control for a batch, and what the robust term is to answer."""

    def check(self, integrated: Array, delay: int) -> None:
        """Refuse, before any work, what it does not combine with."""

    def design(self, law: "Law", plant: Spec) -> Self:
        """Made ready to run in this law."""
        return self

    def start(self, law: "Law", count: int) -> Any:
        """Its memory for so many fresh loops."""
        return None

    def prediction(self, law: "Law") -> "Prediction | None":
        """What it plans on, if it plans."""
        return None
