"""Locks between processes and machines. No wait for one is endless or silent."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

_QUIET_SECONDS = 3.0  # a shorter wait is not worth a line
_LEASE_SECONDS = 20.0  # its holder renews it three times as often, even on a busy network


@contextlib.contextmanager
def locked(path: Path, patience: float) -> Iterator[None]:
    """Hold the lock file. Raises TimeoutError if a living holder keeps it for `patience` seconds.

    The system frees a `flock` when its holder dies. Some network file systems have none, and
    filelock's own fallback is a file that only the dead holder's machine may remove. A lease
    stands in there, which any machine takes over once it is no longer renewed.
    """
    lock: BaseFileLock = FileLock(path, fallback_to_soft=False)
    try:
        _acquire(lock, patience)
    except Timeout:
        raise
    except (OSError, NotImplementedError):
        lock = SoftFileLease(f"{path}.lease", lease_duration=_LEASE_SECONDS)
        _acquire(lock, patience + 1.5 * _LEASE_SECONDS)  # long enough to see a lease run out
    try:
        yield
    finally:
        lock.release()


def _acquire(lock: BaseFileLock, patience: float) -> None:
    try:
        lock.acquire(timeout=min(patience, _QUIET_SECONDS))
    except Timeout:
        if patience <= _QUIET_SECONDS:
            raise
        notice = f"Waiting up to {patience:.0f} s for another process, which holds {lock.lock_file}"
        print(notice, file=sys.stderr, flush=True)
        lock.acquire(timeout=patience - _QUIET_SECONDS)
