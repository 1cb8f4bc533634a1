"""A plant file: Python code that defines the keywords of `Plant`."""

import contextlib
import sys
import types
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.installation import PACKAGE
from robustenkf.errors import InputError
from robustenkf.readers.files import require_file
from robustenkf.systems.calling import Batched, blaming

_NO_TEXT = ("output", "state_names", "input_names", "state_min", "state_max")
_CALLS_FOR_NOISE = 200  # which may be a rare kick


@dataclass(frozen=True)
class FileFunction:
    """A `Recipe`: a worker runs the file for itself, so nothing in it needs to be pickled."""

    path: Path
    sources: tuple[bytes, ...]  # as `execute` gave them
    name: str
    load: uuid.UUID = field(default_factory=uuid.uuid4)  # a later one may read other data

    def __call__(self) -> Callable[..., Any]:
        defined, sources = execute(self.path, self.sources[0])
        # Their numbers may differ, since a module that a process had imported is not listed.
        if len(sources) == len(self.sources) and sources != self.sources:
            raise InputError(
                f"A module that {self.path} imports has been edited since the plant was loaded, so "
                "the `workers` would simulate another plant. Load it again."
            )
        return defined[self.name]


def execute(path: Path, source: bytes | None = None) -> tuple[dict[str, Any], tuple[bytes, ...]]:
    """Run the file afresh, or its earlier `source`. Returns its names, and its source with that
    of its neighbours."""
    if source is None:
        require_file(path)
        source = path.read_bytes()
    module = types.ModuleType("robustenkf_user_system")
    module.__file__, folder = str(path.resolve()), path.resolve().parent
    sys.modules[module.__name__] = module
    known, wrote_bytecode = set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # bytecode can outlive an edit made within the same second
    try:
        with blaming(module.__file__):
            exec(compile(source, module.__file__, "exec"), module.__dict__)
    finally:
        sys.dont_write_bytecode = wrote_bytecode
        sys.path.remove(str(folder))
        if str(folder) not in sys.path:
            sys.path.append(str(folder))  # for imports inside rhs, where it can shadow nothing
        loaded = {name: _own_file(sys.modules[name], folder) for name in set(sys.modules) - known}
        neighbours = {name: file for name, file in loaded.items() if file}
        for name in neighbours:  # the next job of a sweep must read them again
            del sys.modules[name]
    return vars(module), (source, *(file.read_bytes() for file in sorted(neighbours.values())))


def private_names(defined: dict[str, Any]) -> list[str]:
    """Keywords of `Plant` that a file plainly uses for something of its own."""
    names = [name for name in _NO_TEXT if isinstance(defined.get(name), str)]
    names += [name for name in ("trim", "batched") if callable(defined.get(name))]
    names += [name for name in ("x_eq", "u_eq") if _is_added_inside(defined, name)]
    measurement = defined.get("measurement")
    if measurement is not None and not callable(measurement):
        names.append("measurement")
    if _is_own_switch(defined):
        names.append("noisy")
    return names


def private_warning(path: Path, names: list[str]) -> str:
    warning = (
        f"{path} defines {', '.join(names)}, but not in the sense that Plant gives to such a name, "
        "so it is not used. If the file means something else by it, rename it."
    )
    if {"x_eq", "u_eq"} & set(names):
        warning += (
            " An rhs that adds x_eq or u_eq itself takes deviations, and so does its controller."
        )
    return warning


def _is_own_switch(defined: dict[str, Any]) -> bool:
    """Whether `noisy` says something other than that the file's `step` draws random numbers."""
    if not isinstance(noisy := defined.get("noisy", False), bool | np.bool_):
        return True
    return bool(noisy) and ("rhs" in defined or _repeats_itself(defined))


def _repeats_itself(defined: dict[str, Any]) -> bool:
    """Whether step(x, u) always gives one answer, on one state or else on a batch."""
    with contextlib.suppress(Exception):  # any fault is reported once it is tried in earnest
        n, m, rng = defined["n_states"], defined["n_inputs"], np.random.default_rng(0)
        x, u = (
            np.asarray(defined.get(name, 0), float) + 1e-2 * rng.random((1, size))
            for name, size in (("x_eq", n), ("u_eq", m))
        )
        for takes_batches in (False, True):
            step = Batched(defined["step"], "step", n, takes_batches)
            with contextlib.suppress(InputError), np.errstate(all="ignore"):
                first = step(x, u)
                answers = (step(x, u) for _ in range(_CALLS_FOR_NOISE))
                return all(np.array_equal(other, first, equal_nan=True) for other in answers)
    return False


def _is_added_inside(defined: dict[str, Any], name: str) -> bool:
    """Whether `rhs` takes deviations: moving x_eq then does what moving x does, and so for u."""
    own, rng = defined.get(name, 0), np.random.default_rng(0)
    try:
        x, u = (1e-2 * rng.random((3, defined[size])) for size in ("n_states", "n_inputs"))
        move, rhs = 1e-2 * (1 + rng.random(np.shape(own))), defined["rhs"]
        if not np.any(own):
            return False
        with np.errstate(all="ignore"):
            plain = np.array(rhs(x.copy(), u.copy()))
            moved = np.array(rhs(x + move * (name == "x_eq"), u + move * (name == "u_eq")))
            defined[name] = np.asarray(own) + move
            return bool(abs(rhs(x, u) - moved).max() < 1e-6 * abs(moved - plain).max())
    except Exception:  # any fault is reported once the function is tried in earnest
        return False
    finally:
        if name in defined:
            defined[name] = own


def _own_file(module: Any, folder: Path) -> Path | None:
    file = Path(getattr(module, "__file__", None) or "")
    if file.suffix != ".py" or not file.is_relative_to(folder) or file.is_relative_to(PACKAGE):
        return None
    return None if "site-packages" in file.relative_to(folder).parts else file
