"""The commands as a user waits for them."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table

# A child inherits the peak memory of a large parent, so a small one stands between.
_MEASURED = (
    "import resource, subprocess, sys;"
    "subprocess.run([sys.executable, *sys.argv[1:]], capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)
_RUN = ["-m", "robustenkf", "run", "hydra.run.dir=run"]
_OWN_PLANT = ["pde=python", "pde.path=pendulum.py"]
_PENDULUM = """import numpy as np
n_states, n_inputs, u_min, u_max = 2, 1, -10, 10
def rhs(x, u): return [x[1], 9.81 * np.sin(x[0]) + u[0]]
"""
_SMALL = (
    "import robustenkf as rk; rk.learn(rk.Plant(n_states=1, n_inputs=1, rhs=lambda x, u: x + u))"
)


def _timed(folder: Path, arguments: list[str]) -> tuple[float, float]:
    """Seconds and peak memory in MB."""
    environment = os.environ | {"ROBUSTENKF_CACHE": str(folder / "cache")}
    start, command = time.perf_counter(), [sys.executable, "-c", _MEASURED, *arguments]
    peak = int(subprocess.check_output(command, cwd=folder, env=environment))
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
