"""The threads among which compiled code is shared."""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from typing import Any


def thread_count() -> int:
    """The cores of this process, or NUMBA_NUM_THREADS, which joblib sets to each worker's share."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    share = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(share) if share.isdigit() else cores or 1)


def on_threads(task: Callable[[int], object], threads: int) -> None:
    """Run task(0), task(1), … side by side. The first stays here, where Ctrl-C can reach it."""
    others = [_pool().submit(copy_context().run, task, share) for share in range(1, threads)]
    task(0)
    for other in others:
        other.result()


def one_blas_thread() -> AbstractContextManager[object]:
    """For small products that must be on time: a second thread may have to wait for its core."""
    return _libraries().limit(limits=1)


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401, since it brings a BLAS of its own
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_count())


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool, but none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)
