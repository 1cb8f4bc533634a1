"""An `if` on the state. The function is called for each way through it, and all ways are kept."""

from collections.abc import Callable
from typing import Any

from robustenkf.recording.rules import select, where
from robustenkf.recording.symbols import Symbol
from robustenkf.recording.tape import Tape, Undecided


class _NoNumber(BaseException):
    """A helper returns something whose branches cannot be merged."""


def merge_branches(tape: Tape, function: Callable[[], Any]) -> Any:
    """What selects among its results. On a way that ends in an error, `tape.is_defined` is 0."""
    outer, was_defined = tape.assumed or {}, tape.is_defined

    def explore(assumed: dict[str, bool]) -> tuple[Any, Any]:
        tape.assumed, tape.is_defined = assumed, was_defined
        try:
            return function(), tape.is_defined
        except Undecided as branch:
            condition = branch.condition
        except Exception:
            if assumed is outer:
                raise
            return float("nan"), 0.0
        tape.count_branch()
        ways = [explore(assumed | {condition.name: holds}) for holds in (True, False)]
        results, are_defined = zip(*ways, strict=True)
        return where(condition, *results), select(condition, *are_defined)

    is_defined = was_defined
    try:
        result, is_defined = explore(outer)
    finally:
        tape.assumed, tape.is_defined = outer, is_defined
    return result


def call_helper(tape: Tape, helper: Callable[[], Any]) -> Any:
    """For one whose arguments cannot be changed, so that it can be called again by itself. If it
    returns a number, its branches then add to those of its caller, and do not multiply them."""
    depth = len(tape.assumed or ())

    def mergeable() -> Any:
        result, has_branched = helper(), len(tape.assumed or ()) > depth
        if isinstance(result, Symbol | float | int) or not has_branched:
            return result
        raise _NoNumber

    try:
        return merge_branches(tape, mergeable)
    except _NoNumber:
        pass
    return helper()
