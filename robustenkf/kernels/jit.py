"""How kernels are compiled, cached on disk and spread over the cores."""

import contextlib
import functools
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache

from robustenkf.installation import cache_directory, source_digest

# Kernels allocate nothing, so reference counting is off: its atomic updates would dominate.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def helper(function: Any) -> Any:
    """Compile a function that only other kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Any) -> Any:
    """Compile a function into each of its callers, so that its numbers stay in registers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


class _KernelCache(FunctionCache):
    """Numba's cache, made to outlast a damaged file, a full disk and parallel writers."""

    def load_overload(self, *key: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*key)
        with contextlib.suppress(OSError):
            self.flush()
        return None

    def save_overload(self, *entry: Any) -> None:
        with contextlib.suppress(Exception), FileLock(f"{self.cache_path}.lock"):
            super().save_overload(*entry)


def kernel(function: Any) -> Any:
    """Compile a function that Python calls, and keep the machine code if there is a place for it.

    Numba notices a change only in the kernel's own file, and not in the helpers that it calls.
    The folder is therefore named after all the kernels' source.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    folder = cache_directory() / "kernels" / source_digest("kernels")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return compiled
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        compiled._cache = _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    return compiled


def thread_count() -> int:
    """The cores of this process, or NUMBA_NUM_THREADS, which joblib sets to each worker's share."""
    return int(numba.config.NUMBA_NUM_THREADS)


def on_threads(task: Callable[[int], object], threads: int) -> None:
    """Run task(0), task(1), … side by side. The first stays here, where Ctrl-C can reach it."""
    others = [_pool().submit(task, share) for share in range(1, threads)]
    task(0)
    for other in others:
        other.result()


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count())
