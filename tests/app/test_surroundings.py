"""The command line in a pipe, under a notebook, in another folder and on a bare node."""

import json
import sys
from pathlib import Path

import matplotlib
import pytest

from robustenkf.app import failures
from robustenkf.app.invocation import Invocation
from robustenkf.errors import InputError

OWN = "pde=python pde.path=plant.py pde.horizon=1 pde.dt=0.01 controller=lqr rollouts=2 sweep=none"
PLANT = """
import pathlib
pathlib.Path("was here").touch()
n_states = n_inputs = 1
def rhs(x, u): return x + u
"""


@pytest.fixture(autouse=True)
def plant(isolated):
    Path("plant.py").write_text(PLANT)


def test_a_closed_pipe_and_a_missing_backend_stop_nothing(spawn):
    process = spawn(
        f"run {OWN} hydra.run.dir=r", MPLBACKEND="module://matplotlib_inline.backend_inline"
    )
    process.stdout.close()
    assert "Error" not in process.stderr.read() and process.wait() == 0
    assert Path("r/field.pdf").exists()


def test_ctrl_c_inside_a_destructor_still_stops_the_run(shell):
    Path("plant.py").write_text(
        "import signal, time\n"
        "class Lock:\n"
        "    def __del__(self): signal.raise_signal(signal.SIGINT)\n"
        "Lock()\n"
        "for _ in range(1000): time.sleep(0.01)\n"
    )
    status, _, err = shell(f"run {OWN}")
    assert status == 1
    assert "Interrupted" in err and "Traceback" not in err


def test_jobs_that_change_folder_read_from_where_the_command_started(
    cli, blank_figures, monkeypatch
):
    monkeypatch.setenv("ROBUSTENKF_CACHE", "cache")
    assert cli(f"run -m {OWN} seed=0,1 hydra.job.chdir=true hydra.sweep.dir=s").status == 0
    assert Path("s/1/was here").exists()
    assert [path.parent for path in Path().rglob("results")] == [Path("cache")]


def test_every_relative_path_key_is_anchored(tmp_path):
    config = {"pde": {"path": "/a.py"}, "plant": {"path": "b.py"}, "x": {"path": "???"}, "seed": 0}
    anchored = Invocation(start=tmp_path / "start").anchor_paths(config)
    assert anchored == config | {"plant": {"path": f"{tmp_path}/start/b.py"}}
    assert Invocation().anchor_paths(config) == config


def test_a_node_needs_no_environment(cli, monkeypatch):
    from submitit.local import local

    monkeypatch.setenv("MPLCONFIGDIR", matplotlib.get_cachedir())  # spares a search for fonts
    # The rehearsal of SBATCH_EXPORT=NONE: each job starts without this package's variables.
    bare = f"env -u ROBUSTENKF_LAUNCH -u ROBUSTENKF_CACHE XDG_CACHE_HOME={Path.cwd()}/node"
    command = f"{bare} {sys.executable} -m submitit.core._submit"
    monkeypatch.setattr(
        local.LocalExecutor,
        "_submitit_command_str",
        property(lambda job: f"{command} {job.folder}"),
    )
    assert cli(f"run -m {OWN} hydra/launcher=submitit_local hydra.job.chdir=true").status == 0
    [folder] = Path("outputs").glob("*/*")
    assert folder.name.endswith(json.loads((folder / "0/run.json").read_text())["launch"])
    assert list(Path("cache/results").glob("*.npz")) and not Path("node/robustenkf").exists()


@pytest.mark.parametrize(("error", "status"), [(InputError("`dt`"), 2), (KeyError("`dt`"), 1)])
def test_every_failure_is_worded_in_keys(error, status, monkeypatch):
    monkeypatch.setattr(failures, "in_keys", lambda text: text.replace("`dt`", "pde.dt"))
    expected = failures.as_expected(error)
    assert "pde.dt" in str(expected) and expected.exit_status == status
