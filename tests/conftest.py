"""Each test gets a folder and a result cache of its own. Compiled kernels are shared."""

import copy
import functools
import gc
import math
import os
import runpy
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).resolve().parent.parent
SHARED_CACHE = ROOT / ".pytest_cache" / "robustenkf"
os.environ["ROBUSTENKF_CACHE"] = str(SHARED_CACHE)  # kernels read it when they are imported
gc.set_threshold(100_000)  # as the command does, and for the same gain in speed
# Containers often forbid bytecode. Each of the tests' processes would then compile SciPy, Numba
# and Matplotlib from source, which takes several times as long as its work.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    (cache := tmp_path / "cache").mkdir()
    for name in ("kernels", "fonts"):
        (SHARED_CACHE / name).mkdir(parents=True, exist_ok=True)
        (cache / name).symlink_to(SHARED_CACHE / name)
    monkeypatch.setenv("ROBUSTENKF_CACHE", str(cache))
    monkeypatch.delenv("HYDRA_FULL_ERROR", raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    import scipy.linalg  # noqa: F401, since only a library that is loaded can be limited

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="session")
def share_of_the_compiling(request, worker_id):
    """In a whole run, the workers begin on different kernels and load the others from disk."""
    import robustenkf as rk

    if request.config.args_source is not pytest.Config.ArgsSource.TESTPATHS:
        return
    for name in {"gw0": ["burgers"], "gw1": ["kdv", "allen_cahn_2d"]}.get(worker_id, []):
        plant = rk.Plant.pde(name, points=16, horizon=0.1)
        controller = rk.learn(plant, method="sqrt") if name == "burgers" else None
        rk.evaluate(plant, {"policy": controller}, rollouts=1)


@pytest.fixture(autouse=True)
def kernels_are_built():
    """On NumPy's fallback, a test of a kernel would compare the reference with itself."""
    from robustenkf import kernels

    yield
    failure, kernels.failure = kernels.failure, None
    assert not failure, "the kernels fell back to NumPy"


@pytest.fixture
def root():
    return ROOT


@pytest.fixture
def small():
    """Overrides for a Burgers run that takes a fraction of a second."""
    return "pde.points=32 pde.actuators=4 pde.horizon=0.3 rollouts=3 enkf=sqrt sweep=none"


@functools.cache
def tree_of(options):
    from robustenkf.app.launch import compose

    return compose(list(options))


def composed(overrides):
    """The tree and its checked settings. Composing takes longer than most small runs, so it is
    done once for each choice of options, and the values are then put in."""
    from hydra.core.override_parser.overrides_parser import OverridesParser

    from robustenkf.app.config import parse_settings, with_old_methods

    parsed = OverridesParser.create().parse_overrides(overrides.split())
    given = {override.key_or_group: override.value() for override in parsed}
    groups = sorted(key for key in given if (ROOT / "conf" / key).is_dir())
    tree = copy.deepcopy(tree_of(tuple(f"{group}={given.pop(group)}" for group in groups)))
    for key, value in given.items():
        group, _, name = key.rpartition(".")
        (tree[group] if group else tree)[name] = value
    tree = with_old_methods(tree, overrides.split())
    return tree, parse_settings(tree)


@pytest.fixture
def settings():
    return lambda overrides: composed(overrides)[1]


@pytest.fixture
def experiment():
    """`robustenkf run` without Hydra's application and without figures. Returns the stored run."""
    from robustenkf.app.experiment import run_experiment
    from robustenkf.app.results.folder import load_run
    from robustenkf.app.results.record import Record

    def run(overrides, folder="run"):
        tree, settings = composed(f"sweep=none {overrides}")
        Path(folder).mkdir(parents=True, exist_ok=True)
        record = Record(Path(folder), tree, overrides.split())
        run_experiment(settings, record)
        record.succeed()
        return load_run(Path(folder))

    return run


@pytest.fixture
def ratios(experiment):
    """The mean final ratio of each policy."""
    return lambda overrides: experiment(overrides).results.headline["ratio_mean"]


@pytest.fixture
def cli(capsys):
    """The command line, in this process."""
    from robustenkf.app.cli import main

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def blank_figures():
    """Spares the second that each run's figures take, where a test is about something else."""
    from robustenkf.app.results import figures, sweep

    folder = ROOT / "tests" / "blank_figures"
    draw = runpy.run_path(str(folder / "sitecustomize.py"))["draw_run"]
    with pytest.MonkeyPatch.context() as patch:
        for module in (figures, sweep):
            patch.setattr(module, "draw_run", draw)
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield patch


@pytest.fixture
def spawn():
    """The command line, in a process group of its own."""
    started = []

    def start(line, **environment):
        process = subprocess.Popen(
            [sys.executable, "-m", "robustenkf", *line.split()],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell has its background jobs ignore Ctrl-C, and their children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def shell(spawn):
    def call(line, **environment):
        process = spawn(line, **environment)
        out, err = process.communicate(timeout=200)
        return Outcome(process.returncode, out, err)

    return call


@pytest.fixture
def quadrotor():
    """One state at a time, in physical units, with rotor limits and a rounded u_eq."""
    import robustenkf as rk

    def make(mass=1.0, inertia=1.0, **keywords):
        moments = inertia * np.array([0.01, 0.01, 0.02])
        torques = np.array([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.02, -0.02, 0.02, -0.02]])

        def rhs(x, u):
            thrusts, (p, q, r) = np.clip(u, 0, 5), x[9:]
            (sr, sp, sy), (cr, cp, cy) = map(math.sin, x[6:9]), map(math.cos, x[6:9])
            lift, turn = thrusts.sum() / mass, q * sr + r * cr
            push = [lift * (cr * sp * cy + sr * sy), lift * (cr * sp * sy - sr * cy)]
            rates = [p + turn * sp / cp, q * cr - r * sr, turn / cp]
            a, b, c = moments
            spin = (torques @ thrusts - [(c - b) * q * r, (a - c) * p * r, 0]) / moments
            return [*x[3:6], *push, lift * cr * cp - 9.81, *rates, *spin]

        usual = {"u_eq": 2.45, "u_min": 0, "u_max": 5}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rk.RobustEnKFWarning)
            return rk.Plant(n_states=12, n_inputs=4, rhs=rhs, **usual | keywords)

    return make


@pytest.fixture
def reactor():
    """Seborg's exothermic tank, in mol/l, K and minutes: its keywords, at the unstable point."""

    def rhs(x, u):
        rate = 7.2e10 * np.exp(-8750 / x[:, 1]) * x[:, 0]
        heat = 350 - x[:, 1] + 5e4 / 239 * rate + 500 / 239 * (u[:, 0] - x[:, 1])
        return np.stack([1 - x[:, 0] - rate, heat], axis=1)

    point = {"x_eq": [0.5, 350], "u_eq": [300], "initial_spread": [0.02, 2]}
    return {"n_states": 2, "n_inputs": 1, "rhs": rhs, **point}
