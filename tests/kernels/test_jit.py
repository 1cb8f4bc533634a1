"""The kernels' cache on disk, tried with a kernel that compiles at once."""

import multiprocessing
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from robustenkf.common.threads import on_threads
from robustenkf.kernels import jit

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


@pytest.mark.parametrize(
    ("owner", "name", "other"),
    [(jit, "LANES", 2), (numba.config, "BOUNDSCHECK", 1), (jit, "source_digest", lambda _: "new")],
)
def test_machine_code_is_not_shared_between_builds(owner, name, other, monkeypatch, capsys):
    monkeypatch.setenv("ROBUSTENKF_CACHE", "own")
    Path("program.py").write_text(PROGRAM)
    runpy.run_path("program.py")
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, other)
        runpy.run_path("program.py")
    runpy.run_path("program.py")
    assert capsys.readouterr().out.splitlines() == ["42 0", "42 0", "42 1"]


def test_a_kernel_calls_only_its_own_copies_of_its_helpers():
    @jit.helper
    def fibonacci(n):  # a recursion cannot be inlined
        return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

    caller = jit.kernel(lambda n: fibonacci(n))
    caller._cache.disable()  # code that comes from the disk cannot be inspected
    assert caller(10) == 55
    [code] = caller.inspect_llvm().values()
    assert re.findall(r"^define (\w+) .*fibonacci", code, re.MULTILINE) == ["internal"]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_in_a_forked_child():
    def work():
        shares = []
        on_threads(shares.append, 2)
        assert sorted(shares) == [0, 1]

    work()
    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join(20)
    child.kill()
    assert child.exitcode == 0


def test_the_kernels_import_with_compilation_switched_off():
    program = "import robustenkf.systems.compiled; from robustenkf.kernels import closed_loop, jit"
    program += "; print(jit.compiles())"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=environment) == b"False\n"
    assert jit.compiles()
