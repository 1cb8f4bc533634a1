"""The record of a computation: a list of operations on numbers, each of which stands there once."""

from typing import Any, NamedTuple

Node = tuple[Any, ...]
"""An operation's name, and its operands: constants, or the names of earlier results."""


class Unrecordable(BaseException):
    """Its text completes "it cannot be compiled, since …". It is no Exception, so that no handler
    in a user's function or in NumPy can swallow it."""


class Undecided(BaseException):
    """The function has come to a branch, on a condition for which no value has been assumed."""

    def __init__(self, condition: Any) -> None:
        self.condition = condition


class Limits(NamedTuple):
    """Recording and compiling take time in proportion to these."""

    operations: int = 30_000
    repetitions: int = 4  # times as many may be performed, since each branch starts the call anew
    branches: int = 100


class Tape:
    def __init__(self, limits: Limits) -> None:
        self.names: dict[Node, str] = {}
        self.assumed: dict[str, bool] | None = None  # conditions, while branches are explored
        self.is_defined: Any = 1.0  # a condition: that the function has raised no error so far
        self._limits, self._performed, self._branches = limits, 0, 0

    def add(self, node: Node) -> str:
        """The name of its result."""
        self._performed += 1
        if self._performed > self._limits.repetitions * self._limits.operations:
            raise self._too_many_branches()
        if (name := self.names.get(node)) is None:
            if len(self.names) >= self._limits.operations:
                raise Unrecordable(f"it takes more than {self._limits.operations:,} operations")
            name = self.names[node] = f"v{len(self.names)}"
        return name

    def count_branch(self) -> None:
        self._branches += 1
        if self._branches > self._limits.branches:
            raise self._too_many_branches()

    def _too_many_branches(self) -> Unrecordable:
        return Unrecordable("it branches too often on the state, by if or while")

    def needed_for(self, results: tuple[Any, ...]) -> tuple[tuple[str, Node], ...]:
        """The operations that these depend on, in order, with their names."""
        needed, kept = set(results), []
        for node, name in reversed(self.names.items()):
            if name in needed:
                needed.update(operand for operand in node[1:] if isinstance(operand, str))
                kept.append((name, node))
        return tuple(reversed(kept))
