"""One call of the command line, and how it sets up each process that works for it."""

import _thread
import atexit
import contextlib
import gc
import io
import os
import secrets
import sys
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from robustenkf.common.installation import CACHE_VARIABLE, cache_directory
from robustenkf.common.processes import leave_ctrl_c_to_parent

LAUNCH_VARIABLE = "ROBUSTENKF_LAUNCH"  # names one call of the command line, in all its jobs
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_SECOND_INTERRUPT = 0.05  # seconds, by when the destructor that dropped the first has ended


@dataclass(frozen=True)
class Invocation:
    """It is sent along with each job, since a cluster's node may inherit no environment."""

    name: str = field(default_factory=lambda: secrets.token_hex(3))
    start: Path = field(default_factory=Path.cwd)
    cache: Path = field(default_factory=cache_directory)

    def set_up_process(self) -> None:
        os.environ[LAUNCH_VARIABLE] = self.name
        # A node may name a cache of its own.
        cache = Path(os.environ.get(CACHE_VARIABLE) or self.cache).expanduser()
        os.environ[CACHE_VARIABLE] = str(self.start / cache)
        # Figures go to files, and Matplotlib cannot be imported under a backend that it lacks.
        os.environ["MPLBACKEND"] = "agg"
        # Imports and figures make millions of small objects, and collecting them as often as
        # Python would, and once more at the exit, takes a tenth of a run.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        sys.stdout = _forgiving(sys.stdout, sys.__stdout__)
        sys.stderr = _forgiving(sys.stderr, sys.__stderr__)
        os.environ.setdefault("PYTHONFAULTHANDLER", "")  # or a worker that crashes prints a trace
        leave_ctrl_c_to_parent()

    def anchor_paths(self, config: dict[str, Any]) -> dict[str, Any]:
        """Each `path` still counts from where the command was started, if the job has moved."""
        if Path.cwd() == self.start:
            return config
        return config | {
            name: group | {"path": str(self.start / Path(path).expanduser())}
            for name, group in config.items()
            if isinstance(group, dict)
            and isinstance(path := group.get("path"), str)
            and path not in ("", "???")
        }


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Python drops a Ctrl-C that arrives in a destructor, such as a lock's, so it is sent again."""
    usual = sys.unraisablehook

    def hook(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(_SECOND_INTERRUPT, _thread.interrupt_main).start()
        else:
            usual(dropped)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = usual


class _Pipe(io.FileIO):
    """Drops what nobody reads any more, so that `run | head` still finishes its folder."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            return len(data)


def _forgiving(stream: Any, original: Any) -> Any:
    """A stream that neither a closed pipe nor a λ in an ASCII log can break."""
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if stream is original and not stream.isatty():
        pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
        stream = io.TextIOWrapper(pipe, stream.encoding, line_buffering=True)
    stream.reconfigure(errors="backslashreplace")
    return stream
