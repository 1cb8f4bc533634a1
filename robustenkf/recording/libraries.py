"""The functions of Python, NumPy and SciPy that have no effects, in forms that take symbols."""

import functools
import operator
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from robustenkf.recording.rules import select, where
from robustenkf.recording.symbols import ELEMENTWISE, Symbol, call, holds_symbols, objects

_BUILTINS = """abs all any bool callable dict divmod enumerate filter getattr hasattr int
iter len list map pow range reversed round set slice sorted str sum tuple zip"""
_NUMERICAL = re.compile(r"numpy\.|scipy\.(linalg|special)\.")
_WITH_EFFECTS = re.compile(r"\.(random|load|save|genfrom|fromfile|fromregex|memmap|set_|seterr)")
_OF_MATH_ALONE: dict[str, Any] = {
    "log": lambda x, *base: np.log(x) / np.log(*base) if base else np.log(x),
    "remainder": lambda x, y: x - y * np.rint(x / y),
}


def pure_function(value: Any) -> Any:
    """What a recorded function calls in its place. None if it is not one of these."""
    module, name = str(getattr(value, "__module__", "")), getattr(value, "__name__", None)
    if value is float or value is np.float64:
        return FLOAT
    if value is min or value is max:
        return _extreme(operator.lt if value is min else operator.gt, value)
    if isinstance(value, np.ufunc):
        return _Ufunc(value)
    if name is None:  # an instance
        return None
    if module == "math":
        return _of_math(value)
    if module in ("_operator", "itertools") or value is functools.reduce:
        return value
    if module == "builtins":
        return value if name in _BUILTINS.split() else None
    if not _NUMERICAL.match(path := f"{module}.{name}") or _WITH_EFFECTS.search(path):
        return None
    if module.startswith("scipy.linalg") and name in ("solve", "inv", "det", "norm"):
        value = getattr(np.linalg, name)
    return value if isinstance(value, type) else functools.partial(call, value)


class _Float:
    """`float`, as a function and a dtype."""

    dtype = np.dtype(float)

    def __call__(self, value: Any) -> Any:
        return 1.0 * objects(value).item() if holds_symbols(value) else float(value)


FLOAT = _Float()


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return call(self._ufunc, *arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


def _extreme(is_better: Callable[[Any, Any], Any], plain: Any) -> Callable[..., Any]:
    """min or max, with no branch."""

    def extreme(*arguments: Any, **keywords: Any) -> Any:
        values = list(arguments if len(arguments) > 1 else arguments[0])
        if keywords or not holds_symbols(values):
            return plain(values, **keywords)
        return functools.reduce(lambda a, b: where(is_better(b, a), b, a), values)

    return extreme


def _of_math(function: Any) -> Callable[..., Any]:
    name = re.sub("^a(?=sin|cos|tan)", "arc", function.__name__).replace("pow", "power")
    rule = _OF_MATH_ALONE.get(name) or ELEMENTWISE.get(name)

    def on_symbols(*values: Any) -> Any:
        if not (rule and holds_symbols(values)):
            return function(*values)
        first, *rest = (objects(value).item() for value in values)
        result = functools.reduce(rule, rest, first) if rest else rule(first)
        if isinstance(result, Symbol) and not result.is_truth:  # `math` raises, for a NaN or inf
            result.tape.is_defined = select(np.isfinite(result), result.tape.is_defined, 0.0)
        return result

    return on_symbols
