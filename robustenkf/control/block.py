"""What the estimator, the nominal control and the robust law have in common."""

from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from robustenkf.common.arrays import Simulator
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law

Stored = dict[str, Any]
"""The arrays of controller.npz, by name."""


class Obstacle(NamedTuple):
    """Why a block runs only in Python."""

    part: str  # completes "the controller has …"
    remedy: str


class Block:
    """The defaults assume the least, so that a new block is never silently left out."""

    file_format: ClassVar[int] = 3
    """The oldest format of controller.npz whose reader knows the block. Formats 1 and 2 are
    released, and their readers would take a new block for another."""

    plant: Spec | None = None
    """If it calls the plant while it runs."""

    @property
    def has_memory(self) -> bool:
        return True

    @property
    def obstacle(self) -> Obstacle | None:
        """None if the law's tables describe it, so that the kernel and the C can run it."""
        return Obstacle(f"a block that only Python runs, {type(self).__name__}", "Choose another.")

    def oldest_format(self, law: "Law") -> int:
        """`file_format`, unless it does more in this law than that format's reader would."""
        return self.file_format

    def arrays(self, dt: float) -> Stored:
        """What controller.npz needs to hold of it."""
        return {}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        """None if the file is of another block."""
        return None

    def attach_plant(
        self, law: "Law", plant: Spec | None, simulator: Simulator | None, source: str
    ) -> Self:
        """With what the user of `load_controller` gave. Errors call the controller `source`."""
        return self
