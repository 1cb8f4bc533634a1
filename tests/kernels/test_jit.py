"""The kernels' cache on disk, tried with a kernel that compiles at once."""

import os
import subprocess
import sys
from pathlib import Path

PROGRAM = """
from robustenkf.kernels.jit import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


def result_and_hits(cache):
    if not Path("program.py").exists():
        Path("program.py").write_text(PROGRAM)
    environment = os.environ | {"ROBUSTENKF_CACHE": cache}
    return subprocess.check_output([sys.executable, "program.py"], env=environment, text=True)


def test_machine_code_is_kept_and_a_damaged_file_is_replaced():
    assert [result_and_hits("own") for _ in range(2)] == ["42 0\n", "42 1\n"]
    for file in Path("own").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [result_and_hits("own") for _ in range(2)] == ["42 0\n", "42 1\n"]
    assert not list(Path().glob("__pycache__/*.nb?"))  # nothing is written beside the source


def test_a_kernel_runs_where_nothing_can_be_written():
    Path("file").touch()
    assert result_and_hits("file/cache") == "42 0\n"
