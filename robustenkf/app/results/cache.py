"""Results on disk, under a hash of everything that decides them."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.atomic import write_arrays
from robustenkf.common.installation import cache_directory, library_versions, source_digest
from robustenkf.common.locks import locked
from robustenkf.common.memo import Result

_PATIENCE = 1800.0  # seconds; longer than any usual training, so its process may be stuck


class Cache:
    """One run's view of the cache, with its counts of entries reused and computed."""

    def __init__(self, enabled: bool) -> None:
        self._folder = cache_directory() / "results" if enabled else None
        self.counts: dict[str, dict[str, int]] = {}
        self.notes: list[str] = []

    def fetch(self, stage: str, key: Any, compute: Callable[[], Result]) -> Result:
        """A `memo.Store`."""
        counts = self.counts.setdefault(stage, {"reused": 0, "computed": 0})
        name = f"{stage}-{digest((key, source_digest(), library_versions()))}"
        # Parallel jobs that need the same entry wait here for the first to compute it.
        with self._lock(name):
            if self._folder and (result := _read(self._folder / f"{name}.npz")) is not None:
                counts["reused"] += 1
                return result
            arrays: list[Array] = []
            tree = _pack(compute(), arrays)
            counts["computed"] += 1
            if self._folder:
                with self._optional():
                    _write(self._folder / f"{name}.npz", tree, arrays)
            # Memory order affects rounding, so a fresh result goes the way of a stored one.
            return _unpack(tree, arrays)

    @contextlib.contextmanager
    def _lock(self, name: str) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._folder:
                with self._optional():
                    self._folder.mkdir(parents=True, exist_ok=True)
                    with contextlib.suppress(TimeoutError):  # both may write, as it is atomic
                        stack.enter_context(locked(self._folder / f"{name}.lock", _PATIENCE))
            yield

    @contextlib.contextmanager
    def _optional(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.notes = [
                f"The cache in {self._folder} cannot be written ({error}), so work will be "
                "repeated. Set ROBUSTENKF_CACHE to another folder, or use cache=false."
            ]


def digest(value: Any) -> str:
    """A hash of arrays, dataclasses and plain values. Fields with compare=False are left out."""
    if isinstance(value, np.ndarray):
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif hasattr(value, "tocsc"):  # a sparse matrix
        matrix = value.tocsc()
        content = digest((matrix.shape, matrix.data, matrix.indices, matrix.indptr)).encode()
    elif dataclasses.is_dataclass(value):
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.compare}
        content = f"{type(value).__name__}{digest(fields)}".encode()
    elif isinstance(value, dict):
        content = digest(sorted(value.items())).encode()
    elif isinstance(value, list | tuple):
        content = str([digest(item) for item in value]).encode()
    elif isinstance(value, str | bytes | int | float | None):
        content = repr(value).encode()
    else:
        raise TypeError(f"A {type(value).__name__} cannot be part of a cache key.")
    return hashlib.sha256(content).hexdigest()[:32]


def _pack(value: Any, arrays: list[Array]) -> Any:
    """As JSON can hold it: a plain value, or [kind, content]. Arrays go to the list."""
    if isinstance(value, np.ndarray):
        arrays.append(np.asarray(value, order="C"))
        return ["array", len(arrays) - 1]
    if dataclasses.is_dataclass(value):
        kind = f"{type(value).__module__}:{type(value).__name__}"
        return [
            kind,
            {f.name: _pack(getattr(value, f.name), arrays) for f in dataclasses.fields(value)},
        ]
    if isinstance(value, dict):
        return ["dict", {name: _pack(item, arrays) for name, item in value.items()}]
    if isinstance(value, list | tuple):
        return ["list", [_pack(item, arrays) for item in value]]
    return value


def _unpack(tree: Any, arrays: list[Array]) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, content = tree
    if kind == "array":
        return arrays[content]
    if kind == "list":
        return [_unpack(item, arrays) for item in content]
    items = {name: _unpack(item, arrays) for name, item in content.items()}
    if kind == "dict":
        return items
    # A cache may be shared, so an entry can make only the package's own dataclasses.
    made: Any = resolve_name(kind) if kind.startswith("robustenkf.") else None
    if not hasattr(made, "__dataclass_fields__"):
        raise TypeError(kind)
    return made(**items)


def _write(path: Path, tree: Any, arrays: list[Array]) -> None:
    numbered = {str(i): array for i, array in enumerate(arrays)}
    write_arrays(path, numbered | {"tree": json.dumps([path.stem, tree])})


def _read(path: Path) -> Any:
    """None for an entry that is missing or damaged. The archive's checksums cover every byte."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            name, tree = json.loads(str(stored["tree"]))
            arrays = [stored[str(i)] for i in range(len(stored) - 1)]
            return _unpack(tree, arrays) if name == path.stem else None
    except Exception:
        return None
