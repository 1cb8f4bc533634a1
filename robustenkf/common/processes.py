"""Worker processes, through joblib and whichever of its back ends is active."""

import contextlib
import multiprocessing
import os
import platform
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from robustenkf.errors import RobustEnKFError

_Result = TypeVar("_Result")
_ONE_AT_A_TIME = threading.Lock()  # a worker of Dask's has threads, and users' code may not be safe


class Pool(contextlib.ExitStack):
    """joblib is imported, and its workers started, only once there is a task."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size
        self._parallel: Any = None

    def map(self, task: Callable[..., _Result], arguments: Iterable[tuple]) -> list[_Result]:
        """A task must return its errors. joblib would end all workers for one that is raised."""
        import joblib

        try:
            if self._parallel is None:
                parallel = joblib.Parallel(self.size, batch_size=1, max_nbytes=None)
                self._parallel = self.enter_context(parallel)
                self.enter_context(_hearing_of_deaths(joblib.parallel.get_active_backend()[0]))
            folder = os.getcwd()  # noqa: PTH109, since a Path may not suit the worker's system
            return self._parallel(joblib.delayed(_run)(task, folder, each) for each in arguments)
        except Exception as error:  # each back end has its own
            raise RobustEnKFError(
                f"A worker process died or could not run its task ({type(error).__name__}). The "
                "simulator may have crashed or run out of memory there. Lower `workers`, or try "
                "it in this process with `workers=1`. On a cluster, each node needs robustenkf."
            ) from error

    def is_this_process(self) -> bool:
        """As it is under a back end of threads, which joblib also takes inside its own workers."""
        return _identity() in self.map(_identity, [()] * self.size)


def leave_ctrl_c_to_parent() -> None:
    """On Ctrl-C joblib ends its workers. One that heard it between tasks would print a trace."""
    is_worker = multiprocessing.current_process().name.startswith("LokyProcess")
    if is_worker and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def _hearing_of_deaths(backend: Any) -> Iterator[None]:
    """When Dask gives up on a task whose workers keep dying, joblib (1.3 to 1.6) fails the task's
    future but never calls back, and so waits for ever."""
    if type(backend).__name__ != "DaskDistributedBackend":
        yield
        return
    name = "submit" if hasattr(backend, "submit") else "apply_async"  # before joblib 1.5
    usual = getattr(backend, name)

    def submit(task: Any, callback: Callable[[Any], object]) -> Any:
        future = usual(task, callback=callback)
        future.add_done_callback(lambda done: done.exception() and callback(done.exception()))
        return future

    setattr(backend, name, submit)
    try:
        yield
    finally:
        setattr(backend, name, usual)


def _run(task: Callable[..., _Result], folder: str, arguments: tuple) -> _Result:
    """In the caller's working directory, if the worker's machine has it."""
    leave_ctrl_c_to_parent()
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            stack.enter_context(contextlib.chdir(folder))
        return task(*arguments)


def _identity() -> tuple[str, int]:
    return platform.node(), os.getpid()
