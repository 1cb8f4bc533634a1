"""Numbers and arrays that write what is done with them on a tape. A truth value is 0 or 1."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from robustenkf.recording.tape import Tape, Undecided, Unrecordable

ELEMENTWISE: dict[str, Callable[..., Any]] = {}
"""By the name of a ufunc, what it does with single numbers. `rules` fills these two in."""

FUNCTIONS: dict[Any, Callable[..., Any]] = {}
"""What replaces a function that would not run on arrays of objects, or would branch."""

COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_IN_PLACE = (np.copyto, np.fill_diagonal, np.put, np.place, np.putmask)


class Symbol(NDArrayOperatorsMixin):
    __slots__ = ("is_truth", "name", "tape")

    def __init__(self, tape: Tape, *node: Any) -> None:
        self.tape, self.name = tape, tape.add(node)
        self.is_truth = node[0] in COMPARISONS

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if keywords and isinstance(keywords.get("out", (None,))[0], Symbol):  # x += 1
            del keywords["out"]
        return _apply(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call(function, *arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        """NumPy's loops over objects call x.sin(), and users call the methods of np.float64."""
        if name.startswith("_"):
            raise AttributeError(name)
        if name in ELEMENTWISE:
            return functools.partial(ELEMENTWISE[name], self)
        return getattr(as_symbols(self), name)

    def __bool__(self) -> bool:
        if self.tape.assumed is None:
            raise Unrecordable("it branches")
        if self.name not in self.tape.assumed:
            raise Undecided(self)
        return self.tape.assumed[self.name]

    def __float__(self) -> float:
        raise Unrecordable("it hands a state to code that takes only real numbers")

    def __index__(self) -> int:
        raise Unrecordable("it makes an integer of a state")

    def __round__(self, decimals: int = 0) -> Any:
        return np.round(self, decimals)

    def __format__(self, _: str) -> str:
        return self.name  # for the text of an error, which nobody will read


def _operator(name: str, is_reflected: bool) -> Callable[[Symbol, Any], Any]:
    """What the mixin does too, but without the way through NumPy, which takes thrice as long."""
    ufunc = getattr(np, name)

    def method(self: Symbol, other: Any) -> Any:
        function = ELEMENTWISE[name] if type(other) in (Symbol, float) else ufunc
        return function(other, self) if is_reflected else function(self, other)

    return method


for _short, _name in {"add": "add", "sub": "subtract", "mul": "multiply"}.items():
    setattr(Symbol, f"__{_short}__", _operator(_name, is_reflected=False))
    setattr(Symbol, f"__r{_short}__", _operator(_name, is_reflected=True))


def operand(value: Any) -> str | float:
    if type(value) is Symbol:
        return value.name
    return float(value) if value == value else math.nan  # the one NaN that a tuple finds equal


class Symbols(np.ndarray):
    """An array of symbols and floats."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return _apply(ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return call(function, *arguments, **keywords)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(_decided(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self.flags.writeable:
            raise Unrecordable("it writes into an array that outlives the call")
        plain, value = np.asarray(self), objects(value)
        if isinstance(key, Symbols) and value.size == 1:  # x[x < 0] = 0 needs no branch
            mask = key.reshape(key.shape + (1,) * (self.ndim - key.ndim))
            key, value = ..., objects(np.where(mask, value.item(), self))
        plain[_decided(key)] = value.item() if value.size == 1 else value

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:
        if np.dtype(dtype) == bool:
            return self != 0
        is_mask = all(isinstance(entry, Symbol) and entry.is_truth for entry in self.flat)
        return as_symbols(1.0 * as_symbols(self, None if is_mask else dtype))

    def clip(self, min: Any = None, max: Any = None, out: Any = None) -> Any:  # type: ignore[override]
        return np.clip(self, min, max, out=out)


def _decided(key: Any) -> Any:
    """An index in which each entry of a mask is a branch."""
    if isinstance(key, tuple):
        return tuple(map(_decided, key))
    return np.asarray(key).astype(bool) if isinstance(key, Symbols) else key


def objects(value: Any) -> np.ndarray:
    """As a plain array of symbols and floats."""
    if isinstance(value, list | tuple):
        return np.stack(list(map(objects, value))) if value else np.empty(0, object)
    if (array := np.asarray(value)).dtype.kind == "c":
        raise Unrecordable("it uses complex numbers")
    return array if array.dtype == object else array.astype(float).astype(object)


def as_symbols(value: Any, dtype: Any = None) -> Any:
    if dtype is not None and np.dtype(dtype) not in (float, object):
        raise Unrecordable(f"it computes in {np.dtype(dtype)}")
    return objects(value).view(Symbols)


def holds_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and Symbol in map(type, value.flat)
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    return isinstance(value, Symbol)


def call(function: Any, /, *arguments: Any, **keywords: Any) -> Any:
    """A function of NumPy's. Its arrays of floats come back able to take symbols."""
    if not holds_symbols((*arguments, *keywords.values())) and function not in _IN_PLACE:
        named = {name: _constant(value) for name, value in keywords.items()}
        if not _is_view(result := function(*map(_constant, arguments), **named)):
            return _opened(result)
    if rule := FUNCTIONS.get(function):
        return _opened(rule(*arguments, **keywords))
    if isinstance(function, np.ufunc):
        return _apply(function, "__call__", arguments, keywords)
    if "dtype" in keywords:
        as_symbols(0, keywords.pop("dtype"))
    try:
        return _opened(getattr(function, "_implementation", function)(*arguments, **keywords))
    except (TypeError, ValueError):
        raise Unrecordable(f"it calls {function.__name__} on a state") from None


def _constant(value: Any) -> Any:
    """What holds no symbol, as NumPy would have it. A write into this copy would be lost."""
    if type(value) in (list, tuple):
        return type(value)(map(_constant, value))
    if value is np.dtype(object):  # as in np.zeros(4, x.dtype)
        return float
    if isinstance(value, Symbols):
        value = np.asarray(value, float)
        value.flags.writeable = False
    return value


def _is_view(result: Any) -> bool:
    """Of such a copy, where it should be a view of the array itself."""
    if type(result) in (list, tuple):
        return any(map(_is_view, result))
    return type(result) is np.ndarray and result.dtype == float and not result.flags.writeable


def _opened(result: Any) -> Any:
    if type(result) in (list, tuple):
        return type(result)(map(_opened, result))
    if type(result) is np.ndarray and result.dtype in (float, object):
        return as_symbols(result)
    return result


def _apply(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    rule = ELEMENTWISE.get(ufunc.__name__)
    if rule and not keywords and all(isinstance(x, Symbol | float | int) for x in inputs):
        return rule(*inputs)
    (out,) = outs if isinstance(outs := keywords.pop("out", None), tuple) else (outs,)
    keywords.pop("dtype", None)
    if not holds_symbols(inputs):
        result = getattr(ufunc, method)(*map(_constant, inputs), **keywords)
    elif ufunc is np.matmul:
        result = np.matmul(*map(objects, inputs))
    elif rule is None or keywords.pop("where", True) is not True:
        raise Unrecordable(f"it calls {ufunc.__name__} on a state")
    else:
        keywords.pop("casting", None)
        each = np.frompyfunc(rule, ufunc.nin, 1, identity=ufunc.identity)
        result = getattr(each, method)(*map(objects, inputs), **keywords)
    if out is None:
        return _opened(result)
    operator.setitem(out, ..., result)
    return out
