"""Files that appear whole or not at all, whoever else is writing and whenever the process dies."""

import contextlib
import json
import math
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def snapshot(*paths: Path) -> Callable[[], None]:
    """A function that puts these files back as they are now, and removes those that are new."""
    contents = {path: path.read_bytes() if path.exists() else None for path in paths}

    def restore() -> None:
        for path, content in contents.items():
            if content is None:
                path.unlink(missing_ok=True)
            else:
                with replacing(path) as file:
                    file.write(content)

    return restore


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        np.savez(file, **arrays)


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_text(path, json.dumps(_strict(content), indent=2, ensure_ascii=False) + "\n")


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they are written as text."""
    if isinstance(value, Mapping):
        return {str(key): _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    if isinstance(value, bytes) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    return value
