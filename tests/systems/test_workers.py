"""Workers give the serial results to the last bit, or say why they cannot be used."""

import os
import threading
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest

import robustenkf as rk
from robustenkf.common.processes import Pool
from robustenkf.evaluation import countdown
from robustenkf.systems import workers

pytestmark = pytest.mark.filterwarnings("error:.*`workers`:robustenkf.RobustEnKFWarning")

LOCKED = """
import os, pathlib, threading
import numpy as np
from constants import GAIN

with pathlib.Path(__file__).with_name("loads").open("a") as log:
    print(os.getpid(), file=log)
n_states, n_inputs, dt, batched, lock = 2, 1, 0.1, False, threading.Lock()

def step(x, u):
    with lock:
        return [x[0] + dt * x[1], x[1] + dt * (GAIN * np.sin(x[0]) + u[0])]

def measurement(x):
    with lock:
        return np.tanh(x[:1])

output = measurement
"""


@pytest.fixture(autouse=True)
def trips(monkeypatch):
    """Sends out every batch, however quick, and lists the tasks of each trip."""
    monkeypatch.setattr(workers, "_ROUND_TRIP", 0)
    made, usual = [], Pool.map
    monkeypatch.setattr(Pool, "map", lambda pool, *task: made.append(task) or usual(pool, *task))
    return made


@pytest.fixture
def locked():
    Path("constants.py").write_text("GAIN = 2.0")
    Path("plant.py").write_text(LOCKED)
    return rk.Plant.load("plant.py")


def scalar(step, **keywords):
    return rk.Plant(n_states=1, n_inputs=1, step=step, dt=1.0, **keywords)


def assert_same_gain(plant, trips, **keywords):
    serial, before = rk.learn(plant, **keywords), len(trips)
    assert np.array_equal(rk.learn(plant, workers=2, **keywords).K, serial.K)
    assert len(trips) > before + 2  # which try the workers out
    return serial


def assert_same_trial(plant, policies, trips, **keywords):
    before = len(trips)
    serial, spread = (rk.evaluate(plant, policies, workers=w, **keywords) for w in (1, 2))
    pd.testing.assert_frame_equal(spread.table, serial.table, check_exact=True)
    for name, course in serial.courses.items():
        np.testing.assert_equal(vars(spread.courses[name]), vars(course))
    assert len(trips) > before + 2
    return serial, spread


def test_an_integrated_plant_with_a_planner_and_a_policy_that_remembers(trips):
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x**3 + u, initial_spread=0.5)
    planner, total = rk.learn(plant, method="mpc", knots=2, lookahead=0.2, dt=0.1), [0.0]

    def integral(x):
        total[0] += 0.1 * x[0]
        return -3 * x - total[0]

    policies = {"planner": planner, "integral": integral}
    serial, spread = assert_same_trial(plant, policies, trips, rollouts=3, horizon=0.2)
    assert spread.planning["planner"]["decisions"] == serial.planning["planner"]["decisions"] > 0


def test_noise_from_rng(trips):
    def step(x, u, rng):
        return 1.1 * x + u + 0.01 * (1 + x) * rng.standard_normal(rng.integers(1, 4)).sum()

    plant = scalar(step, repeats=16)
    assert_same_trial(plant, assert_same_gain(plant, trips), trips, rollouts=5, horizon=6)


def test_a_state_that_a_worker_refuses_is_reported(trips):
    def step(x, u):
        if x[0] > 3:
            raise ValueError("the tank is full")
        return 2 * x + u

    with pytest.warns(rk.RobustEnKFWarning, match="(?s)refused that state.*is full") as caught:
        initial = [[1.0], [-1.0], [0.01]]
        assert_same_trial(
            scalar(step, batched=False), {"none": None}, trips, initial=initial, horizon=5
        )
    assert str(caught[0].message) == str(caught[1].message)


def test_an_error_in_a_worker_shows_the_users_line():
    def step(x, u):
        return 2 * x + u if x[0] < 3 else {}["level"]

    with pytest.raises(rk.InputError, match=r'(?s)test_workers.py, line.*\["level"\].*KeyError'):
        plant = scalar(step, batched=False)
        rk.evaluate(plant, {"none": None}, initial=[[1.0], [0.9]], horizon=5, workers=2)


def test_each_worker_loads_a_plant_file_once_and_as_it_was(locked, trips):
    Path("plant.py").write_text(LOCKED.replace("np.sin", "np.sinh"))
    assert_same_trial(locked, assert_same_gain(locked, trips), trips, rollouts=3, horizon=0.5)
    loads = Path("loads").read_text().split()
    assert 1 < len(loads) == len(set(loads))


def test_an_edited_neighbour_is_refused(locked):
    Path("constants.py").write_text("GAIN = 3.0")
    with pytest.raises(rk.InputError, match="edited since the plant was loaded"):
        rk.learn(locked, workers=2)


def test_a_worker_that_builds_another_plant_is_refused():
    Path("plant.py").write_text(
        "import os\nn_states = n_inputs = dt = 1\n"
        f"a = 1.1 if os.getpid() == {os.getpid()} else 1.2\nstep = lambda x, u: a * x + u"
    )
    with pytest.raises(rk.InputError, match="other answers in a worker"):
        rk.learn(rk.Plant.load("plant.py"), workers=2)


def test_what_cannot_be_pickled_needs_a_file():
    lock = threading.Lock()
    with pytest.raises(rk.InputError, match=r"cannot be pickled.*Plant\.load"):
        rk.learn(scalar(lambda x, u: x + u + lock.locked()), workers=2)


@pytest.mark.parametrize(
    ("make", "backend", "reason"),
    [
        (lambda: rk.Plant.linear(1.0, 1.0), "loky", "matrices"),
        (lambda: scalar(lambda x, u: x + u), "threading", "only threads"),
        (lambda: scalar(lambda x, u: x + u + 1e-15 * len(x), batched=True), "loky", "rounds"),
        (lambda: scalar(lambda x, u: x + u + 1e-9 * np.random.rand(), noisy=True), "loky", "rng"),  # noqa: NPY002
    ],
)
def test_what_cannot_be_shared_is_named_and_runs_here(make, backend, reason):
    plant = make()
    with (
        joblib.parallel_config(backend=backend),
        pytest.warns(rk.RobustEnKFWarning, match=f"`workers` has no effect.*{reason}"),
    ):
        assert rk.learn(plant, workers=2).K == pytest.approx(rk.learn(plant).K, rel=1e-4)


def test_quick_batches_stay_here(trips, monkeypatch):
    monkeypatch.setattr(workers, "_ROUND_TRIP", np.inf)
    rk.learn(scalar(lambda x, u: x + u), workers=2)
    assert len(trips) == 2


def test_the_start_of_the_workers_is_not_taken_for_the_pace_of_a_trial(trips, monkeypatch):
    """On this clock, each of the two trips that try the workers out takes an hour."""
    clock = SimpleNamespace(monotonic=lambda: 3600.0 * min(len(trips), 2))
    monkeypatch.setattr(countdown, "time", clock)
    plant = rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: u - x)
    rk.evaluate(plant, {"none": None}, dt=0.1, horizon=0.2, rollouts=2, workers=2)
    assert len(trips) > 2  # and no warning has been raised


def test_the_cache_does_not_depend_on_workers(locked, experiment, trips):
    line = "pde=python pde.path=plant.py rollouts=2 pde.horizon=0.3"
    spread, serial = (experiment(f"{line} workers={w}", str(w)) for w in (2, 1))
    assert len(trips) > 2 and spread.record["cache"]["cell"]["computed"] == 3
    assert serial.record["cache"]["cell"] == {"reused": 3, "computed": 0}


def test_a_worker_that_crashes_gives_one_message(shell):
    Path("plant.py").write_text(
        "import ctypes, multiprocessing\nn_states = n_inputs = dt = 1\ndef step(x, u):\n"
        "    return ctypes.string_at(0) if multiprocessing.parent_process() else x + u"
    )
    status, _, err = shell("run pde=python pde.path=plant.py workers=2")
    assert status == 1 and "Error: A worker process died" in err and "workers=1" in err
    assert "most recent call" not in err


def test_a_dask_cluster(locked, trips):
    import dask
    from dask.distributed import Client

    parent = os.getpid()
    dying = scalar(lambda x, u: x + u if os.getpid() == parent else os._exit(1))
    local = {"host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        Client(n_workers=2, threads_per_worker=1, **local) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert_same_gain(scalar(lambda x, u: x + u), trips)
        assert_same_trial(locked, rk.learn(locked), trips, rollouts=3, horizon=0.3)
        loads = set(map(int, Path("loads").read_text().split())) - {parent}
        assert loads and loads <= set(client.run(os.getpid).values())
        with pytest.raises(rk.RobustEnKFError, match=r"worker process died.*KilledWorker"):
            rk.learn(dying, workers=2)
