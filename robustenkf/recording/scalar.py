"""A program as a Python function of floats. For one short row, that beats NumPy and a call to C."""

import math
from collections.abc import Callable

from robustenkf.recording.program import Program
from robustenkf.recording.tape import Unrecordable

_EXPRESSIONS = {
    "input": "inputs[{0}]",
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "negative": "-{0}",
    "sqrt": "sqrt({0})",
    "less": "{0} < {1}",
    "not_equal": "{0} != {1}",
    "select": "{1} if {0} else {2}",
    "maximum": "{0} if {0} > {1} or {0} != {0} else {1}",
    "minimum": "{0} if {0} < {1} or {0} != {0} else {1}",
}


def as_python(program: Program) -> Callable[[list[float]], list[float]]:
    """Only for the operations of a linear law and its saturations."""
    lines = ["def function(inputs):"]
    for name, (operation, *operands) in program.nodes:
        if operation not in _EXPRESSIONS:
            raise Unrecordable(f"it uses {operation}")
        lines.append(f" {name} = {_EXPRESSIONS[operation].format(*operands)}")
    lines.append(f" return [{', '.join(map(str, program.results))}]")
    names: dict[str, Callable[..., list[float]]] = {}
    exec("\n".join(lines), {"inf": math.inf, "nan": math.nan, "sqrt": math.sqrt}, names)
    return names["function"]
