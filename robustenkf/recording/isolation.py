"""Recording a user's function, as it is written, with stand-ins for all that lies outside it.

A copy of the function runs with its own globals. There `math` and NumPy take symbols, helper
functions are such copies too, and data can be read but not changed. Whatever else it calls might
have an effect, so it is refused. Every value that it reads is noted, to tell when one has changed.
"""

import builtins
import dis
import functools
import math
import operator
import re
import types
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from robustenkf.common.tracebacks import users_frame
from robustenkf.recording.branches import call_helper, merge_branches
from robustenkf.recording.libraries import FLOAT, pure_function
from robustenkf.recording.program import Program, record
from robustenkf.recording.reads import IMMUTABLE, Reads
from robustenkf.recording.rules import LIBM, where
from robustenkf.recording.symbols import Symbol, as_symbols, call, objects
from robustenkf.recording.tape import Limits, Tape, Unrecordable

_PYBIND_PREFIX = re.compile(r"^pybind11\w*\.")  # before the name of a C++ function, as of MuJoCo
_LIBRARY = re.compile(r"(numpy|scipy)\b")  # whose other functions are refused by name
# With more operations, a function spends its time in NumPy's loops and BLAS, which are no slower.
_OF_ONE_STATE, _OF_A_BATCH = Limits(12_000, 10), Limits(4000, 30)
_SLOW_CALLS = 50  # of the C library, which takes one number at a time, where NumPy takes several
_LARGEST_TABLE = 250_000  # entries of an array that it reads


def record_function(
    function: Callable[..., Any], widths: Sequence[int], takes_batches: bool
) -> tuple[Program, Callable[[], bool]]:
    """A program, whose results are NaN where the function raises an error, and a test of
    whether all that it read is still the same."""
    outside, limits = _Outside(), _OF_A_BATCH if takes_batches else _OF_ONE_STATE

    def every_branch(*batches: Any) -> list[Any]:
        outside.tape, isolated = batches[0][0, 0].tape, outside.stand_in(function)

        def once() -> Any:
            result = isolated(*((x if takes_batches else x[0]).copy() for x in batches))
            parts = result if isinstance(result, list | tuple) else [result]
            return as_symbols(np.concatenate([objects(part).ravel() for part in parts]))

        result = merge_branches(outside.tape, once)
        return [where(outside.tape.is_defined, result, np.nan)]

    try:
        program = record(every_branch, widths, limits)
    except Unrecordable as obstacle:
        raise Unrecordable(f"{obstacle}{_place(obstacle)}") from None
    except Exception as error:
        raise Unrecordable(f"it needs real arrays{_place(error)}: {error}") from error
    if takes_batches and sum(node[0] in LIBM for _, node in program.nodes) > _SLOW_CALLS:
        raise Unrecordable("NumPy is as fast for so many calls of exp, tanh and the like")
    return program, outside.reads.are_unchanged


def _place(error: BaseException) -> str:
    frame = users_frame(error)
    return f" ({Path(frame.filename).name}, line {frame.lineno})" if frame else ""


class _Outside:
    """What one function can reach."""

    tape: Tape

    def __init__(self) -> None:
        self.reads = Reads()
        self._stand_ins: dict[int, tuple[Any, Any]] = {}
        self._copies: dict[types.FunctionType, types.FunctionType] = {}

    def read(self, get: Callable[[], Any]) -> Any:
        return self.stand_in(self.reads.watch(get))

    def stand_in(self, value: Any) -> Any:
        if isinstance(value, IMMUTABLE) or value is Ellipsis:
            return value
        if id(value) not in self._stand_ins:
            self._stand_ins[id(value)] = value, self._new_stand_in(value)
        return self._stand_ins[id(value)][1]

    def _new_stand_in(self, value: Any) -> Any:
        if type(value) is np.ndarray or hasattr(type(value), "toarray"):
            return _read_only(value)
        if type(value) in _FROZEN:
            items = value.items() if isinstance(value, dict) else value
            return _FROZEN[type(value)](map(self.stand_in, items))
        if isinstance(value, type) and issubclass(value, BaseException):
            return value
        if value is isinstance:
            return _is_instance
        if isinstance(value, types.MethodType):
            return functools.partial(self.stand_in(value.__func__), self.stand_in(value.__self__))
        if isinstance(value, functools.partial):
            function, arguments, keywords = self.read(
                lambda: (value.func, value.args, value.keywords)
            )
            return functools.partial(function, *arguments, **keywords)
        if callable(value) and (known := pure_function(value)):
            return known
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self.stand_in(value.py_func)
        return _Object(value, self)

    def isolated(self, function: types.FunctionType) -> Callable[..., Any]:
        """A copy that sees stand-ins."""
        if function not in self._copies:
            _check_code(function.__code__)
            cells = tuple(
                types.CellType(self.read(functools.partial(getattr, cell, "cell_contents")))
                for cell in function.__closure__ or ()
            )
            defaults, names = self.read(lambda: function.__defaults__), _Globals(function, self)
            copy = types.FunctionType(function.__code__, names, None, defaults, cells)
            copy.__kwdefaults__ = self.read(lambda: function.__kwdefaults__)
            self._copies[function] = copy
        return self._copies[function]


class _Globals(dict[str, Any]):
    def __init__(self, function: types.FunctionType, outside: _Outside) -> None:
        def load(*arguments: Any) -> Any:
            return outside.stand_in(__import__(arguments[0], function.__globals__, *arguments[2:]))

        super().__init__(__builtins__={"__import__": load})
        self._own, self._outside = function.__globals__, outside

    def __missing__(self, name: str) -> Any:
        own, usual = self._own, vars(builtins)
        self[name] = self._outside.read(lambda: own[name] if name in own else usual[name])
        return self[name]


class _Object:
    """A module, a function, a class or an instance, whose attributes can only be read."""

    def __init__(self, value: Any, outside: _Outside) -> None:
        vars(self).update(_stands_for=value, _reached_by=outside)

    def __getattr__(self, name: str) -> Any:
        vars(self)[name] = self._reached_by.read(functools.partial(getattr, self._stands_for, name))
        return vars(self)[name]

    def __getitem__(self, key: Any) -> Any:
        if self._stands_for is np.r_ or self._stands_for is np.c_:
            return call(self._stands_for.__getitem__, key)
        return self._reached_by.read(functools.partial(operator.getitem, self._stands_for, key))

    def __iter__(self) -> Iterator[Any]:
        if isinstance(self._stands_for, Iterator):
            _refuse_change()
        return iter(self._reached_by.read(functools.partial(tuple, self._stands_for)))

    def __len__(self) -> int:
        return int(self._reached_by.read(functools.partial(len, self._stands_for)))

    def __eq__(self, other: Any) -> bool:
        return bool(self._reached_by.read(lambda: self._stands_for == _original(other)))

    def __hash__(self) -> int:
        return hash(self._stands_for)

    def __bool__(self) -> bool:
        return bool(self._reached_by.read(functools.partial(bool, self._stands_for)))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        value, outside = self._stands_for, self._reached_by
        if isinstance(value, types.FunctionType) and not _LIBRARY.match(str(value.__module__)):
            once = functools.partial(outside.isolated(value), *arguments, **keywords)
            given = (*arguments, *keywords.values())
            is_repeatable = all(isinstance(part, (*IMMUTABLE, Symbol, _Object)) for part in given)
            return call_helper(outside.tape, once) if is_repeatable else once()
        if isinstance(value, type) or not isinstance(type(value).__call__, types.FunctionType):
            name = getattr(value, "__qualname__", type(value).__name__)
            raise Unrecordable(f"it calls {_PYBIND_PREFIX.sub('', name)}")
        return self.__getattr__("__call__")(*arguments, **keywords)

    def __setattr__(self, name: str, _: Any) -> NoReturn:
        raise Unrecordable(f"it sets the attribute {name}")


def _original(value: Any) -> Any:
    return value._stands_for if isinstance(value, _Object) else value


def _is_instance(value: Any, kinds: Any) -> bool:
    """As the function would find it outside a recording."""
    if isinstance(kinds, tuple):
        return any(_is_instance(value, kind) for kind in kinds)
    value = np.float64() if isinstance(value, Symbol) else _original(value)
    return isinstance(value, float if kinds is FLOAT else _original(kinds))


def _refuse_change(*_: Any, **__: Any) -> NoReturn:
    raise Unrecordable("it changes a list or a dict that outlives the call")


def _frozen(kind: type) -> type:
    changes = "append extend insert pop popitem remove clear sort reverse update setdefault"
    changes += " __setitem__ __delitem__ __iadd__ __imul__ __ior__"
    return type(kind.__name__, (kind,), dict.fromkeys(changes.split(), _refuse_change))


_FROZEN: dict[type, Any] = {list: _frozen(list), dict: _frozen(dict), tuple: tuple}


def _read_only(table: Any) -> Any:
    if math.prod(table.shape) > _LARGEST_TABLE:
        raise Unrecordable(f"it reads an array of shape {table.shape}")
    array = table.copy() if isinstance(table, np.ndarray) else table.toarray()
    if array.dtype == object:
        raise Unrecordable("it reads an array of objects")
    array = as_symbols(array) if array.dtype.kind == "f" else array
    array.flags.writeable = False
    return array


@functools.lru_cache
def _check_code(code: types.CodeType, outer: tuple[str, ...] | None = None) -> None:
    """Refuse what no stand-in would notice."""
    outer, handlers = code.co_freevars if outer is None else outer, 0
    for instruction in dis.get_instructions(code):
        action, _, place = instruction.opname.partition("_")
        is_outer = place == "GLOBAL" or (place == "DEREF" and instruction.argval in outer)
        if is_outer and action in ("STORE", "DELETE"):
            raise Unrecordable(f"it assigns to {instruction.argval}, which outlives the call")
        handlers += {"PUSH_EXC_INFO": 1, "WITH_EXCEPT_START": -1}.get(instruction.opname, 0)
        if isinstance(instruction.argval, types.CodeType):
            _check_code(instruction.argval, outer)
    if handlers:  # symbols raise no errors for it to catch
        raise Unrecordable("it catches exceptions")
