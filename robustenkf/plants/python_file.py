"""A user's own system, from a Python file that defines n_states, n_inputs and rhs(x, u)."""

import contextlib
import numbers
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.arrays import Array, Stepper
from robustenkf.errors import InputError
from robustenkf.files.files import require_file
from robustenkf.plants.base import Plant, linearise, normal_states, probe_input_matrix
from robustenkf.plants.contract import check_contract, input_matrix_varies
from robustenkf.plants.exponential import exponential_stepper


@dataclass(frozen=True)
class PythonSystem:
    """Cache keys see its sources and `samples` of its behaviour, which cover its data files."""

    path: Path = field(compare=False)
    function: Callable[..., Any] = field(compare=False)
    n_states: int
    n_inputs: int
    sources: tuple[bytes, ...]
    samples: Array

    def rhs(self, x: Array, u: Array) -> Array:
        # Copies both ways: users' functions write into arguments, and reuse output buffers.
        with _blaming(self.path):
            result = self.function(x.copy(), u.copy())
        call = f"rhs(x, u), for x of shape {x.shape} and u of shape {u.shape},"
        return _returned(result, x.shape, f"{self.path}: {call}")

    @cached_property
    def B(self) -> Array:
        return probe_input_matrix(self.rhs, np.zeros((1, self.n_states)), self.n_inputs)[0]

    def stepper(self, dt: float) -> Stepper:
        return exponential_stepper(self._finite_rhs, linearise(self), dt)

    def _finite_rhs(self, x: Array, u: Array) -> Array:
        """A rollout that has overflowed stays NaN, and the user's code never sees it."""
        if np.isfinite(x.sum() + u.sum()):
            return self.rhs(x, u)
        lost = ~np.isfinite(x.sum(axis=1) + u.sum(axis=1))[:, None]
        return np.where(lost, np.nan, self.rhs(np.where(lost, 0, x), np.where(lost, 0, u)))


def load_python_plant(path: Path, initial_spread: float) -> Plant:
    require_file(path)
    module, sources = _execute(path)
    if missing := [name for name in ("n_states", "n_inputs", "rhs") if not hasattr(module, name)]:
        raise InputError(
            f"{path} does not define {' or '.join(missing)}. "
            "It needs n_states, n_inputs and a function rhs(x, u)."
        )
    n, m = (_size(module, name, path) for name in ("n_states", "n_inputs"))
    for name in ("rhs", "initial_states"):
        if hasattr(module, name) and not callable(getattr(module, name)):
            raise InputError(f"{path}: {name} must be a function.")

    def own_states(rng: np.random.Generator, count: int) -> Array:
        with _blaming(path):
            result = module.initial_states(rng, count)
        states = _returned(result, (count, n), f"{path}: initial_states(rng, {count})")
        if not (np.isfinite(states).all() and states.any(axis=1).all()):
            raise InputError(
                f"{path}: initial_states must return finite states away from the origin, "
                "since results are relative to the initial size."
            )
        return states

    draw = own_states if hasattr(module, "initial_states") else normal_states(n, initial_spread)
    unchecked = PythonSystem(path, module.rhs, n, m, sources, np.empty(0))
    # A batch size that is neither n nor m exposes a transposed result.
    states = draw(np.random.default_rng(0), min({7, 8, 9} - {n, m}))
    samples = check_contract(unchecked.rhs, states, m, str(path))
    system = PythonSystem(path, module.rhs, n, m, sources, samples)
    return Plant(system, draw, constant_b=not input_matrix_varies(system, states))


def _execute(path: Path) -> tuple[types.ModuleType, tuple[bytes, ...]]:
    """Run the file afresh. Also returns its source, and that of the neighbours it imports."""
    module, source = types.ModuleType("robustenkf_user_system"), path.read_bytes()
    module.__file__, folder = str(path.resolve()), path.resolve().parent
    sys.modules[module.__name__] = module
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # bytecode can outlive an edit made within the same second
    try:
        with _blaming(path):
            exec(compile(source, module.__file__, "exec"), module.__dict__)
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(folder))
        sys.path.append(str(folder))  # for imports inside rhs, where it can shadow nothing
        loaded = {name: _own_file(sys.modules[name], folder) for name in set(sys.modules) - known}
        neighbours = {name: file for name, file in loaded.items() if file}
        for name in neighbours:  # the next job of a sweep must read them again
            del sys.modules[name]
    return module, (source, *(file.read_bytes() for file in sorted(neighbours.values())))


def _own_file(module: Any, folder: Path) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    is_own = file.suffix == ".py" and file.is_relative_to(folder)
    return file if is_own and "site-packages" not in file.relative_to(folder).parts else None


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Report an error in the user's code by their own line, in place of a traceback."""
    try:
        yield
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [(f.lineno, f.line) for f in frames if f.filename == str(path.resolve())]
        if isinstance(error, SyntaxError) and not own:
            own = [(error.lineno, error.text)]
        where = f", line {own[-1][0]}:\n    {(own[-1][1] or '').strip()}\n" if own else ": "
        raise InputError(f"Error in {path}{where}{type(error).__name__}: {error}") from None


def _size(module: types.ModuleType, name: str, path: Path) -> int:
    value = getattr(module, name)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{path}: {name} is {value!r}, but must be a whole number, 1 or more.")
    if int(value) > 10**5:
        raise InputError(f"{path}: {name} is {value}, and the limit is 100000. Reduce the model.")
    return int(value)


def _returned(result: Any, shape: tuple[int, ...], call: str) -> Array:
    try:
        array = np.array(result)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{call} must return a real array of shape {shape}.")
    if array.shape != shape:
        raise InputError(
            f"{call} returned shape {array.shape}, but must return {shape}: one row for each "
            "member of the batch. np.stack([...], axis=1) joins columns that way."
        )
    return array.astype(float, copy=False)
