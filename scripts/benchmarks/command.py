"""The commands as a user waits for them, and beside another version of the package."""

import json
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.common import print_table

# A child inherits the peak memory of a large parent, so a small one stands between.
_MEASURED = (
    "import resource, subprocess, sys;"
    "subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_TURN = 2.0  # seconds
_RUN = ["-m", "robustenkf", "run", "hydra.run.dir=run"]
_OWN_PLANT = ["pde=python", "pde.path=pendulum.py"]
_PENDULUM = """import numpy as np
n_states, n_inputs, u_min, u_max = 2, 1, -10, 10
def rhs(x, u): return [x[1], 9.81 * np.sin(x[0]) + u[0]]
"""
_SMALL = (
    "import robustenkf as rk; rk.learn(rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + u))"
)


def _environment(folder: Path, source: Path | None) -> dict[str, str]:
    own = {"PYTHONPATH": str(source.resolve())} if source else {}
    return os.environ | {"ROBUSTENKF_CACHE": str(folder / "cache")} | own


def _in_turns(arguments: list[str], versions: list[tuple[Path, Path | None]]) -> list[float]:
    """Seconds of long commands. Each runs while the others are stopped, so that a slow spell of
    the machine hits them all."""
    options: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes, seconds = [], [0.0] * len(versions)
    for folder, source in versions:
        options |= {"cwd": folder, "env": _environment(folder, source), "process_group": 0}
        processes.append(subprocess.Popen([sys.executable, *arguments], **options))
        os.killpg(processes[-1].pid, signal.SIGSTOP)
    while running := [i for i, process in enumerate(processes) if process.returncode is None]:
        for i in running:
            start = time.perf_counter()
            os.killpg(processes[i].pid, signal.SIGCONT)
            try:
                processes[i].wait(_TURN)
            except subprocess.TimeoutExpired:
                os.killpg(processes[i].pid, signal.SIGSTOP)
            seconds[i] += time.perf_counter() - start
    return seconds


def _timed(folder: Path, arguments: list[str], source: Path | None = None) -> tuple[float, float]:
    """Seconds and peak memory in MB, with the package of the checkout `source` if one is given."""
    start, command = time.perf_counter(), [sys.executable, "-c", _MEASURED, *arguments]
    peak = int(subprocess.check_output(command, cwd=folder, env=_environment(folder, source)))
    return time.perf_counter() - start, peak / (1e6 if sys.platform == "darwin" else 1e3)


def default_run() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "pendulum.py").write_text(_PENDULUM)
        for name, arguments, repeats in (
            ("the first run ever, which compiles", _RUN, 1),
            ("a later run, with `cache=false`", [*_RUN, "cache=false"], 5),
            ("the same for the README's pendulum", [*_RUN, "cache=false", *_OWN_PLANT], 5),
            ("a configuration error", [*_RUN, "lambda=-1"], 5),
            ("`--help`", ["-m", "robustenkf", "--help"], 5),
            ("`import robustenkf` and a small `learn`", ["-c", _SMALL], 5),
        ):
            runs = [_timed(Path(folder), arguments) for _ in range(repeats)]
            seconds, memory = map(statistics.median, zip(*runs, strict=True))
            rows.append((name, f"{seconds:.2f}", f"{memory:.0f}"))
    print_table(("command", "seconds", "peak MB"), rows)


def beside(earlier: Path) -> None:
    """The default command and the paper's study, taking turns with the checkout `earlier`."""
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        versions = [(Path(one), None), (Path(other), earlier)]
        default = [[_timed(f, [*_RUN, "cache=false"], s)[0] for f, s in versions] for _ in range(6)]
        _require_ok([folder / "run" for folder, _ in versions])
        study = _in_turns(["-m", "robustenkf", "reproduce", "--out=r"], versions)
        _require_ok([run.parent for folder, _ in versions for run in folder.glob("r/*/run.json")])
        sizes = [(folder / "r" / "report.html").stat().st_size / 1e6 for folder, _ in versions]
    pairs = {
        "the default command, seconds": list(
            map(statistics.median, zip(*default[1:], strict=True))
        ),
        "`reproduce`, seconds": study,
        "its report.html, MB": sizes,
    }
    rows = [(name, f"{a:.3g}", f"{b:.3g}", f"{a / b:.2f}") for name, (a, b) in pairs.items()]
    print_table(("", "this version", "the earlier one", "ratio"), rows)


def _require_ok(folders: list[Path]) -> None:
    for folder in folders:
        if json.loads((folder / "run.json").read_text())["status"] != "ok":
            raise SystemExit(f"The run in {folder} failed.")
