"""An `if` on the state. The function is called for each way through it, and all ways are kept."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

from robustenkf.recording.rules import where
from robustenkf.recording.symbols import Symbol
from robustenkf.recording.tape import Tape, Undecided

_OUT_OF_RANGE = (ArithmeticError, AssertionError, ValueError)


def merge_branches(tape: Tape, function: Callable[[], Any], undefined: Any = None) -> Any:
    """What selects among its results. A way on which it refuses the state gives `undefined`."""
    outer = tape.assumed

    def explore(assumed: dict[str, bool]) -> Any:
        tape.assumed = assumed
        try:
            return function()
        except Undecided as branch:
            condition = branch.condition
        except _OUT_OF_RANGE:
            if undefined is None or not assumed:
                raise
            return undefined
        tape.count_branch()
        return where(
            condition, *(explore(assumed | {condition.name: way}) for way in (True, False))
        )

    try:
        return explore(outer or {})
    finally:
        tape.assumed = outer


def call_helper(tape: Tape, helper: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    """One from numbers to a number can change nothing, so it can be called again by itself. Its
    branches then add to those of its caller, and do not multiply them."""
    once = partial(helper, *arguments, **keywords)

    def for_a_number() -> Any:
        if _is_number(result := once()):
            return result
        raise ValueError

    if all(map(_is_number, (*arguments, *keywords.values()))):
        with contextlib.suppress(*_OUT_OF_RANGE):
            return merge_branches(tape, for_a_number)
    return once()


def _is_number(value: Any) -> bool:
    return isinstance(value, Symbol | float | int)
