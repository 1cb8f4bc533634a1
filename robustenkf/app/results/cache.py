"""Results on disk, under a hash of everything that decides them."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.atomic import write_arrays
from robustenkf.common.installation import cache_directory, library_versions, source_digest
from robustenkf.common.locks import locked
from robustenkf.common.memo import Entry

_PATIENCE = 1800.0  # seconds; longer than any usual training, so its process may be stuck


class Cache:
    """One run's view of the cache, with its counts of entries reused and computed."""

    def __init__(self, enabled: bool) -> None:
        self._folder = cache_directory() / "results" if enabled else None
        self.counts: dict[str, dict[str, int]] = {}
        self.notes: list[str] = []

    def fetch(self, kind: str, inputs: Any, compute: Callable[[], Entry]) -> Entry:
        counts = self.counts.setdefault(kind, {"reused": 0, "computed": 0})
        key = f"{kind}-{digest((inputs, source_digest(), library_versions()))}"
        # Parallel jobs that need the same entry wait here for the first to compute it.
        with self._lock(key):
            if self._folder and (entry := _read(self._folder / f"{key}.npz")) is not None:
                counts["reused"] += 1
                return entry
            # Memory order affects rounding, so a fresh entry gets the order of a stored one.
            entry = {name: _in_order(value) for name, value in compute().items()}
            counts["computed"] += 1
            if self._folder:
                with self._optional():
                    _write(self._folder / f"{key}.npz", entry)
            return entry

    @contextlib.contextmanager
    def _lock(self, key: str) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self._folder:
                with self._optional():
                    self._folder.mkdir(parents=True, exist_ok=True)
                    with contextlib.suppress(TimeoutError):  # both may write, as it is atomic
                        stack.enter_context(locked(self._folder / f"{key}.lock", _PATIENCE))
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


def _in_order(value: Any) -> Any:
    return np.ascontiguousarray(value) if isinstance(value, np.ndarray) else value


def _write(path: Path, entry: Entry) -> None:
    arrays = {name: value for name, value in entry.items() if isinstance(value, np.ndarray)}
    rest = {name: value for name, value in entry.items() if name not in arrays}
    write_arrays(path, arrays | {"_rest": json.dumps([path.stem, sorted(arrays), rest])})


def _read(path: Path) -> Entry | None:
    """None for an entry that is missing or damaged. The archive's checksums cover every byte."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            key, names, rest = json.loads(str(stored["_rest"]))
            return rest | {name: stored[name] for name in names} if key == path.stem else None
    except Exception:
        return None
