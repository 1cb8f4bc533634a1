"""A deep copy of a policy. `copy.deepcopy` alone returns a function as it is, memory and all."""

import contextlib
import copy
import inspect
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

_LARGE = 10_000  # entries. Such an array is a gain or a table, and no policy's memory


def independent_copy(policy: Any) -> Any:
    """Of an object, or of a function with all that it holds and the globals that it names."""
    if not isinstance(policy, FunctionType):
        return copy.deepcopy(policy)
    home, namespace = policy.__globals__, dict(policy.__globals__)
    memo: dict[int, Any] = {}

    def copied(value: Any) -> Any:
        if isinstance(value, ModuleType) or (isinstance(value, np.ndarray) and value.size > _LARGE):
            return value
        if id(value) in memo:
            return memo[id(value)]
        if isinstance(value, CellType):
            cell = memo[id(value)] = CellType()
            with contextlib.suppress(ValueError):  # it is empty
                cell.cell_contents = copied(value.cell_contents)
            return cell
        if isinstance(value, FunctionType) and value.__globals__ is home:
            return rebuilt(value)
        return copy.deepcopy(value, memo)

    def rebuilt(old: FunctionType) -> FunctionType:
        cells = tuple(map(copied, old.__closure__ or ()))
        new = memo[id(old)] = FunctionType(old.__code__, namespace, old.__name__, None, cells)
        new.__defaults__ = tuple(map(copied, old.__defaults__ or ())) or None
        new.__kwdefaults__ = {k: copied(v) for k, v in (old.__kwdefaults__ or {}).items()}
        vars(new).update({name: copied(value) for name, value in vars(old).items()})
        namespace.update(
            {name: copied(home[name]) for name in _names(old.__code__) if name in home}
        )
        return new

    return rebuilt(policy)


def _names(code: Any) -> set[str]:
    """Those that the code, or any function or comprehension inside it, may look up as globals."""
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if inspect.iscode(c)))
