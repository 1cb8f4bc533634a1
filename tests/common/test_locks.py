import errno
import fcntl
import os
import socket
from pathlib import Path

import pytest

from robustenkf.common import locks
from robustenkf.common.locks import locked

LOCK = Path("entry.lock")


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setattr(locks, "_QUIET_SECONDS", 0.02)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 0.6)


def remove_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("has_flock", [True, False])
def test_a_living_holder_keeps_its_lock_and_the_wait_is_announced(has_flock, monkeypatch, capsys):
    if not has_flock:
        remove_flock(monkeypatch, errno.ENOSYS)
    with locked(LOCK, 0), pytest.raises(TimeoutError), locked(LOCK, 0.1):
        pass
    assert "entry.lock" in capsys.readouterr().err
    with locked(LOCK, 0):
        assert not capsys.readouterr().err


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_the_lock_of_a_killed_job_on_another_machine_is_taken(
    code, monkeypatch, capsys
):
    remove_flock(monkeypatch, code)
    lease = Path("entry.lock.lease")
    with locked(LOCK, 0):
        own = lease.read_text()
    assert socket.gethostname() in own
    lease.write_text(own.replace(socket.gethostname(), "another-node"))
    with locked(LOCK, 0):
        assert "another-node" not in lease.read_text()
    assert "Waiting" in capsys.readouterr().err
    assert not lease.exists()
