"""The values that a function has read from outside, kept to tell when one has changed."""

import enum
import numbers
import types
from collections.abc import Callable
from typing import Any

import numpy as np

IMMUTABLE = (numbers.Number, np.generic, np.dtype, str, bytes, slice, range, enum.Enum, type(None))
_CONTAINERS = (list, tuple, dict)

Test = Callable[[Any], bool]


class Reads:
    def __init__(self) -> None:
        self._tests: list[tuple[Callable[[], Any], Test]] = []

    def watch(self, get: Callable[[], Any]) -> Any:
        """Its value. That it has none counts too, since getattr may have a default."""
        self._tests.append((lambda: _has_value(get), lambda has_value: not has_value))
        value = get()
        self._tests[-1] = get, _same_as(value)
        return value

    def are_unchanged(self) -> bool:
        try:
            return all(is_same(get()) for get, is_same in self._tests)
        except Exception:  # it has been deleted, or is now of another kind
            return False


def _has_value(get: Callable[[], Any]) -> bool:
    try:
        get()
    except (AttributeError, LookupError):
        return False
    return True


def _same_as(value: Any) -> Test:
    if hasattr(type(value), "toarray"):
        is_same = _same_as(value.toarray())
        return lambda now: is_same(now.toarray())
    if isinstance(value, np.ndarray):
        content = value.shape, value.tobytes()
        return lambda now: (now.shape, now.tobytes()) == content
    if type(value) in _CONTAINERS:
        copy, keys = type(value)(value), value if type(value) is dict else range(len(value))
        inner = [(k, _same_as(value[k])) for k in keys if not isinstance(value[k], IMMUTABLE)]
        return lambda now: now == copy and all(is_same(now[key]) for key, is_same in inner)
    if isinstance(value, (*IMMUTABLE, types.MethodType, types.BuiltinMethodType)):
        return lambda now: now is value or bool(now == value)
    return lambda now: now is value
