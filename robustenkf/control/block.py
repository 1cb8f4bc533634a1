"""What the estimator, the nominal control and the robust law have in common."""

from typing import Any, ClassVar, NamedTuple

Stored = dict[str, Any]
"""The arrays of controller.npz, by name."""


class Obstacle(NamedTuple):
    """Why a block runs only in Python."""

    part: str  # completes "the controller has …"
    remedy: str


class Block:
    file_format: ClassVar[int] = 3
    """The oldest format of controller.npz whose reader knows the block. Formats 1 and 2 are
    released, and their readers would take a new block for another."""

    @property
    def obstacle(self) -> Obstacle | None:
        """None if the law's tables describe it, so that the kernel and the C can run it."""
        return None
