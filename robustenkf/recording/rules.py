"""NumPy's functions, in terms of the few operations that a tape holds."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from robustenkf.recording.symbols import (
    COMPARISONS,
    ELEMENTWISE,
    FUNCTIONS,
    Symbol,
    as_symbols,
    objects,
    operand,
)
from robustenkf.recording.tape import Unrecordable

_OWN = "add subtract multiply divide negative sqrt fabs floor ceil trunc rint copysign sin cos"
_OWN += " maximum minimum"
_OF_C = "sinh cosh tanh exp exp2 expm1 log log2 log10 log1p cbrt hypot fmod erf erfc"
_OF_C += " arcsin arccos arctan arctan2 arcsinh arccosh arctanh power"
LIBM = frozenset(_OF_C.split())
"""What the C library has, by NumPy's names."""

_MOST_FACTORS = 8  # of a whole power that is multiplied out


def _primitive(name: str, *values: Any) -> Any:
    for value in values:
        if isinstance(value, Symbol):
            return Symbol(value.tape, name, *map(operand, values))
    return float((getattr(np, name, None) or getattr(math, name))(*values))


def _is(value: Any, number: float) -> bool:
    return not isinstance(value, Symbol) and value == number


def _is_truth(value: Any) -> bool:
    return isinstance(value, Symbol) and value.is_truth


def _as_number(value: Any) -> Any:
    return select(value, 1.0, 0.0) if _is_truth(value) else value


def _add(a: Any, b: Any) -> Any:
    if _is_truth(a) and _is_truth(b):
        raise Unrecordable("it adds truth values, which NumPy and Python do differently")
    a, b = _as_number(a), _as_number(b)
    return b if _is(a, 0) else a if _is(b, 0) else _primitive("add", a, b)


def _multiply(a: Any, b: Any) -> Any:
    """The zeros of a matrix cost nothing."""
    if _is(a, 0) or _is(b, 0):
        return 0.0
    a, b = _as_number(a), _as_number(b)
    return b if _is(a, 1) else a if _is(b, 1) else _primitive("multiply", a, b)


def _power(x: Any, p: Any) -> Any:
    if isinstance(p, Symbol) or p % 0.25 or abs(p) > _MOST_FACTORS:
        return _primitive("power", x, p)
    if p % 1:
        return _power(np.sqrt(x), 2 * p)
    product = functools.reduce(_multiply, [x] * int(abs(p)), 1.0)
    return product if p >= 0 else np.divide(1.0, product)


def select(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Symbol):
        return a if condition else b
    if operand(a) == operand(b):
        return a
    return Symbol(condition.tape, "select", condition.name, operand(a), operand(b))


def _remainder(a: Any, b: Any) -> Any:
    """With the sign of b."""
    rest = np.fmod(a, b)
    return select(rest * np.sign(b) < 0, rest + b, rest)


ELEMENTWISE |= {
    name: functools.partial(_primitive, name) for name in (*_OWN.split(), *LIBM, *COMPARISONS)
}
ELEMENTWISE |= {
    "add": _add,
    "multiply": _multiply,
    "power": _power,
    "float_power": _power,
    "tan": lambda x: np.sin(x) / np.cos(x),
    "square": lambda x: x * x,
    "reciprocal": lambda x: np.divide(1.0, x),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "absolute": np.fabs,
    "sign": lambda x: select(x > 0, 1.0, select(x < 0, -1.0, x)),
    "heaviside": lambda x, at_zero: select(x == 0, at_zero, (1 + np.sign(x)) / 2),
    "remainder": _remainder,
    "floor_divide": lambda a, b: np.rint((a - _remainder(a, b)) / b),
    "fmax": lambda a, b: select(np.isnan(a), b, select(b > a, b, a)),
    "fmin": lambda a, b: select(np.isnan(a), b, select(b < a, b, a)),
    "greater": lambda a, b: _primitive("less", b, a),
    "greater_equal": lambda a, b: _primitive("less_equal", b, a),
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == np.inf,
    "isfinite": lambda x: abs(x) < np.inf,
    "logaddexp": lambda a, b: select(
        a == b, a + np.log(2), np.maximum(a, b) + np.log1p(np.exp(-abs(a - b)))
    ),
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    **dict.fromkeys(("deg2rad", "radians"), lambda x: x * (np.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda x: x * (180 / np.pi)),
    **dict.fromkeys(("logical_not", "invert"), lambda x: _primitive("equal", x, 0.0)),
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: select(a, b, 0.0) != 0),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: select(a, 1.0, b) != 0),
}


def _replaces(*functions: Any) -> Callable[[Any], Any]:
    def register(rule: Any) -> Any:
        FUNCTIONS.update(dict.fromkeys(functions, rule))
        return rule

    return register


@_replaces(np.array)
def _array(value: Any, dtype: Any = None, *, copy: bool = True, ndmin: int = 0) -> Any:
    return np.array(as_symbols(value, dtype), copy=True, ndmin=ndmin)


FUNCTIONS |= dict.fromkeys((np.asarray, np.asanyarray, np.ascontiguousarray), as_symbols)


@_replaces(np.full_like)
def _full_like(model: Any, value: Any, dtype: Any = None, *, shape: Any = None) -> Any:
    return as_symbols(np.full(np.shape(model) if shape is None else shape, objects(value)), dtype)


@_replaces(np.zeros_like, np.empty_like)
def _zeros_like(model: Any, *arguments: Any, **keywords: Any) -> Any:
    return _full_like(model, 0.0, *arguments, **keywords)


FUNCTIONS[np.ones_like] = lambda *arguments, **keywords: 1 + _zeros_like(*arguments, **keywords)
FUNCTIONS[np.isscalar] = lambda value: isinstance(value, Symbol)
FUNCTIONS[np.full] = lambda shape, value, dtype=None: _full_like(0, value, dtype, shape=shape)


@_replaces(np.where)
def where(condition: Any, a: Any, b: Any) -> Any:
    return np.frompyfunc(select, 3, 1)(*map(objects, (condition, a, b)))


@_replaces(np.select)
def _first_that_holds(condlist: Any, choicelist: Any, default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@_replaces(np.clip)
def _clip(x: Any, a_min: Any = None, a_max: Any = None, out: Any = None, **named: Any) -> Any:
    low, high = named.get("min", a_min), named.get("max", a_max)
    raised = np.maximum(as_symbols(x), as_symbols(-np.inf if low is None else low))
    return np.minimum(raised, as_symbols(np.inf if high is None else high), out=out)


@_replaces(np.round, np.around)
def _round(x: Any, decimals: int = 0) -> Any:
    return np.rint(as_symbols(x) * 10.0**decimals) / 10.0**decimals


@_replaces(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, xp, fp = map(as_symbols, (x, xp, fp))
    result = fp[0] if left is None else left
    for i, slope in enumerate(np.diff(fp) / np.diff(xp)):
        result = where(x < xp[i], result, fp[i] + slope * (x - xp[i]))
    return where(x > xp[-1], fp[-1] if right is None else right, result)


@_replaces(np.linalg.norm)
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_symbols(x)
    if ord is None or ord == "fro":
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if (x.ndim > 1 and not isinstance(axis, int)) or ord <= 0:
        raise Unrecordable(f"it takes a norm with ord={ord}")
    if ord == np.inf:
        return abs(x).max(axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


def _eliminate(matrix: Any, right: Any) -> tuple[Any, Any]:
    """The determinant and the solution, by Gauss's method. Each lane picks its own pivots."""
    rows = as_symbols(np.column_stack([objects(matrix), objects(right)]))
    determinant, n = 1.0, len(rows)
    for k in range(n):
        for i in range(k + 1, n):
            swaps = not _is(rows[i, k], 0) and abs(rows[i, k]) > abs(rows[k, k])
            rows[[k, i], k:] = where(swaps, rows[[i, k], k:], rows[[k, i], k:])
            determinant = select(swaps, -determinant, determinant)
        determinant = determinant * rows[k, k]
        rows[k, k + 1 :] = rows[k, k + 1 :] / rows[k, k]
        rows[k + 1 :, k + 1 :] -= rows[k + 1 :, k : k + 1] * rows[k, k + 1 :]
    for k in reversed(range(n)):
        rows[:k, n:] -= rows[:k, k : k + 1] * rows[k, n:]
    return determinant, rows[:, n:]


@_replaces(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    a, b = as_symbols(a), as_symbols(b)
    if a.ndim > 2:  # a stack of them
        return as_symbols(list(map(solve, a, b if b.ndim > 1 else [b] * len(a))))
    return _eliminate(a, b)[1].reshape(b.shape)


@_replaces(np.linalg.inv)
def invert(a: Any) -> Any:
    shape = objects(a).shape
    return solve(a, np.broadcast_to(np.eye(shape[-1]), shape))


FUNCTIONS[np.linalg.det] = lambda a: _eliminate(a, np.empty((len(a), 0)))[0]
