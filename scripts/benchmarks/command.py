"""The default command, as a user waits for it."""

import json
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
    "subprocess.run([sys.executable, '-m', 'robustenkf', *sys.argv[1:]], capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def default_run() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def timed(*arguments: str) -> tuple[float, float, float]:
            """Seconds, the figures' share of them, and peak memory in MB."""
            record = Path(folder, "run", "run.json")
            record.unlink(missing_ok=True)
            start, environment = time.perf_counter(), os.environ | {"ROBUSTENKF_CACHE": folder}
            command = [sys.executable, "-c", _MEASURED, *arguments]
            peak = int(subprocess.check_output(command, cwd=folder, env=environment))
            seconds = time.perf_counter() - start
            figures = json.loads(record.read_text())["seconds"]["figures"] if record.exists() else 0
            return seconds, figures / seconds, peak / (1e6 if sys.platform == "darwin" else 1e3)

        rows = []
        for name, arguments, repeats in (
            ("the first run ever, which compiles", ["run", "hydra.run.dir=run"], 1),
            ("a later run, with `cache=false`", ["run", "hydra.run.dir=run", "cache=false"], 5),
            ("a configuration error", ["run", "hydra.run.dir=run", "lambda=-1"], 5),
            ("`--help`", ["--help"], 5),
        ):
            runs = [timed(*arguments) for _ in range(repeats)]
            seconds, share, memory = map(statistics.median, zip(*runs, strict=True))
            rows.append((name, f"{seconds:.2f}", f"{share:.0%}" if share else "", f"{memory:.0f}"))
    print_table(("command", "seconds", "share in figures", "peak MB"), rows)
