"""How kernels are compiled and cached on disk."""

import contextlib
import hashlib
import tempfile
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from robustenkf.common.installation import cache_directory, source_digest
from robustenkf.common.locks import locked
from robustenkf.kernels.lanes import LANES

# Kernels allocate nothing, so reference counting is off: its atomic updates would dominate.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# Numba's settings that change the machine code, and that its own cache key leaves out.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_SAVE_PATIENCE = 10.0  # seconds; a save takes less than one, and the run can do without it


def compiles() -> bool:
    """False under NUMBA_DISABLE_JIT=1. The kernels can then be imported, but not called."""
    return not numba.config.DISABLE_JIT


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
        with (
            contextlib.suppress(Exception),
            locked(Path(f"{self.cache_path}.lock"), _SAVE_PATIENCE),
        ):
            super().save_overload(*entry)


class _KernelLibrary(JITCodeLibrary):
    """A kernel's machine code, with its helpers kept private.

    Numba leaves them as weak symbols. A kernel that was just compiled would then call the helpers'
    separate builds, and one that was loaded from disk its own copies. LLVM may fuse other
    multiply-adds in each, and the first run would differ from later ones in its last digits.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvmlite.binding.Linkage.linkonce_odr:
                function.linkage = "internal"
        super()._finalize_final_module()


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Any) -> Any:
    """Compile a function that Python calls, and keep its machine code if there is a place."""
    compiled = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    if not compiles():
        return compiled
    folder = cache_directory() / "kernels" / _build_digest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return compiled
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        cache = _KernelCache(function)
    finally:
        numba.config.CACHE_DIR = previous
    if Path(cache.cache_path).is_relative_to(folder):  # NUMBA_CACHE_LOCATOR_CLASSES can move it
        compiled._cache = cache
    return compiled


def _build_digest() -> str:
    """A hash of what is frozen into a kernel without Numba's noticing.

    Numba keys on the kernel's own file, its argument types and the target CPU. It misses the
    helpers in other files and the values of globals. LANES comes from the host, whatever the
    target, and machine code for another width reads and writes beyond its blocks.
    """
    versions = [library.__version__ for library in (numba, llvmlite, np)]
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    frozen = source_digest("kernels"), LANES, versions, settings
    return hashlib.sha256(repr(frozen).encode()).hexdigest()[:16]
