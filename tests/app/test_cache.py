import os
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from robustenkf.app.results import cache as cache_module
from robustenkf.app.results.cache import Cache
from robustenkf.common.atomic import replacing
from robustenkf.common.locks import locked


def entries():
    return sorted(Path(os.environ["ROBUSTENKF_CACHE"], "results").glob("*.npz"))


def computed(run):
    return {kind: counts["computed"] for kind, counts in run.record["cache"].items()}


@pytest.mark.parametrize(
    ("change", "trained", "cells"),
    [
        ("", 0, 0),
        ("lambda=0.3", 0, 1),
        ("robust=matched", 0, 1),
        ("robust.r=0.01", 0, 1),
        ("sensors=points", 0, 2),
        ("controller=lqr", 1, 2),
        ("enkf.step=0.01", 1, 2),
        ("disturbance=sinusoid", 0, 3),
        ("disturbance.d0=0.05", 0, 3),
        ("seed=1", 0, 3),
        ("rollouts=4", 0, 3),
        ("pde.dt=0.002", 0, 3),
        ("pde.nu=0.003", 1, 3),
        ("cost.r=0.2", 1, 3),
        ("cache=false", 1, 3),
    ],
)
def test_only_what_a_change_affects_is_computed_again(experiment, small, change, trained, cells):
    experiment(small)
    run = experiment(f"{small} {change}")
    assert (computed(run)["value"], computed(run)["cell"]) == (trained, cells)
    assert run.results.cells.equals(experiment(f"{small} {change} cache=false").results.cells)


def test_new_code_reuses_nothing(experiment, small, monkeypatch):
    first = experiment(small)
    monkeypatch.setattr(cache_module, "source_digest", lambda: "another version")
    assert computed(experiment(small)) == computed(first)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:200] + bytes([b[200] ^ 1]) + b[201:]],
)
def test_a_damaged_entry_is_computed_again(experiment, small, damage):
    first = experiment(small)
    for path in entries():
        path.write_bytes(damage(path.read_bytes()))
    second = experiment(small)
    assert computed(second) == computed(first)
    assert second.results.cells.equals(first.results.cells)


def test_cache_false_writes_nothing(experiment, small):
    experiment(f"{small} cache=false")
    assert not entries()


def test_a_cache_that_cannot_be_written_only_warns(experiment, small, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("ROBUSTENKF_CACHE", "file/cache")
    assert "cannot be written" in experiment(small).record["warnings"][-1]


def test_parallel_jobs_compute_a_shared_entry_once():
    calls = []

    def compute():
        calls.append(time.sleep(0.1))
        return {"x": np.arange(3)}

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: Cache(True).fetch("test", 1, compute), range(4)))
    assert len(calls) == 1
    assert all(result["x"].tolist() == [0, 1, 2] for result in results)


def test_an_entry_whose_holder_is_stuck_is_computed_after_all(monkeypatch):
    monkeypatch.setattr(cache_module, "_PATIENCE", 0.05)
    Cache(True).fetch("test", 1, lambda: {"x": 1})
    [entry] = entries()
    entry.unlink()
    with locked(entry.with_suffix(".lock"), 0):
        assert (cache := Cache(True)).fetch("test", 1, lambda: {"x": 2}) == {"x": 2}
    assert entry.exists() and not cache.notes


def test_an_interrupted_write_keeps_the_old_file():
    (path := Path("kept")).write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert not list(Path().glob(".*.tmp"))
