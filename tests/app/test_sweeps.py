import json
import os
import signal
import time
from pathlib import Path

import pandas as pd
import pytest

from robustenkf.common.threads import thread_count

pytestmark = pytest.mark.usefixtures("blank_figures")
SWEEP = "run -m pde.points=32 enkf=sqrt rollouts=16 sweep=none disturbance.d0=0.1,0.2"


def records(folder):
    return [json.loads(path.read_text()) for path in sorted(Path(folder).glob("*/run.json"))]


def total(folder, kind, count):
    return sum(record["cache"][kind][count] for record in records(folder))


def cached_cells():
    return list(Path(os.environ["ROBUSTENKF_CACHE"], "results").glob("cell-*.npz"))


def wait_for_cells(process, count):
    while len(cached_cells()) < count:
        assert process.poll() is None
        time.sleep(0.005)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launcher_gives_the_serial_numbers_and_trains_once(cli, shell, small, launcher):
    line = f"run -m {small} enkf=paper enkf.particles=100 disturbance=white lambda=0.1,0.2"
    drawing = {"PYTHONPATH": ""} if launcher == "joblib" else {}  # real figures, in parallel
    parallel = shell(f"{line} hydra/launcher={launcher} hydra.sweep.dir=parallel", **drawing)
    assert parallel.status == 0
    assert (total("parallel", "value", "computed"), total("parallel", "cell", "computed")) == (1, 4)
    assert cli(f"{line} cache=false hydra.sweep.dir=serial").status == 0
    assert Path("parallel/summary.csv").read_text() == Path("serial/summary.csv").read_text()


def test_joblib_does_not_oversubscribe(shell):
    Path("plant.py").write_text(
        "import os, pathlib, numba\n"
        "pathlib.Path(f'threads-{os.getpid()}').write_text(str(numba.config.NUMBA_NUM_THREADS))\n"
        "raise SystemExit('that is all')\n"
    )
    line = "run -m pde=python pde.path=plant.py seed=0,1"
    assert "that is all" in shell(f"{line} hydra/launcher=joblib").err
    threads = [int(path.read_text()) for path in Path().glob("threads-*")]
    assert 1 <= sum(threads) <= thread_count()


def test_the_slurm_configuration_composes(cli):
    assert "SlurmLauncher" in cli("run hydra/launcher=slurm --cfg hydra").out


def test_a_failed_job_does_not_stop_the_others(cli, small):
    status, _, err = cli(f"run -m {small} pde.nu=0.01,-1,0.02 hydra.sweep.dir=s")
    assert status == 2
    assert "1 of 3 jobs did not succeed" in err
    assert [record["status"] for record in records("s")] == ["ok", "failed", "ok"]
    assert "pde.nu is -1" in records("s")[1]["error"]
    assert "pde.nu is -1" in Path("s/report.html").read_text()
    assert set(pd.read_csv("s/summary.csv")["pde.nu"]) == {0.01, 0.02}


def test_a_refused_or_failed_rerun_loses_no_results(cli, small):
    line = f"run -m {small} lambda=0.1 hydra.sweep.dir=s"
    assert cli(line).status == 0
    plan = Path("s/sweep.json").read_text()
    for refused in (
        "cost.r=-1",
        "pde=burgers,kdv pde.nu=1",
        "hydra/launcher=joblib hydra.launcher.n_jobs=0",
    ):
        assert cli(f"{line} {refused}").status == 2
        assert (Path("s/sweep.json").read_text(), records("s")[0]["status"]) == (plan, "ok")
    assert cli(f"{line} pde.actuators=99").status == 2
    assert "1 of 1 jobs finished" in cli("report s/0").out
    assert "results of an earlier run" in Path("s/0/report.html").read_text()


def test_a_job_folder_that_cannot_be_made_leaves_the_earlier_jobs_summarised(cli, small):
    Path("s").mkdir()
    Path("s/1").touch()
    status, out, err = cli(f"run -m {small} lambda=0.1,0.2 hydra.sweep.dir=s")
    assert status == 2
    assert "s/1 cannot be written" in err and "1 of 2 jobs finished" in out


def test_jobs_never_share_a_folder(cli, small):
    status, _, err = cli(f"run -m {small} seed=0,1 hydra.sweep.dir=s hydra.sweep.subdir=same")
    assert status != 0
    assert "Make hydra.sweep.subdir differ" in err
    assert [record["config"]["seed"] for record in records("s")] == [0]


def test_a_killed_sweep_resumes_and_repeats_no_cell(cli, spawn):
    process = spawn(f"{SWEEP} hydra.sweep.dir=killed")
    wait_for_cells(process, 4)
    process.kill()
    process.wait()
    finished = len(cached_cells())
    assert finished < 6

    assert cli(f"{SWEEP} hydra.sweep.dir=killed").status == 0
    assert total("killed", "cell", "reused") == finished
    assert cli(f"{SWEEP} cache=false hydra.sweep.dir=whole").status == 0
    assert Path("killed/summary.csv").read_text() == Path("whole/summary.csv").read_text()


@pytest.mark.parametrize("launcher", ["basic", "joblib"])
def test_ctrl_c_stops_a_sweep_and_reports_what_has_finished(spawn, launcher):
    process = spawn(f"{SWEEP} seed=0,1,2 hydra/launcher={launcher} hydra.sweep.dir=s")
    wait_for_cells(process, 4)
    os.killpg(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "Interrupted" in err and "Traceback" not in err
    assert "Jobs not finished" in Path("s/report.html").read_text()
