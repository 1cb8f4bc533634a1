"""The limit of a cgroup, read from a mock of /proc/self and of the cgroup file systems."""

import os
from pathlib import Path

import pytest

from robustenkf.common import memory

PHYSICAL = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.mark.parametrize(
    ("cgroup", "root", "limits", "expected"),
    [
        ("0::/slurm/job/step", "/", {f"slurm/job/step/{V2}": "max", f"slurm/job/{V2}": 5}, 5),
        ("0::/slurm/job", "/", {f"slurm/job/{V2}": 5, f"slurm/{V2}": 7, f"other/{V2}": 1}, 5),
        ("0::/", "/", {V2: 5}, 5),
        ("0::/job", "/", {f"job/{V2}": "max"}, PHYSICAL),
        ("4:memory:/a/b\n3:cpu:/c\n0::/", "/", {f"a/b/{V1}": 2**63, f"a/{V1}": 5, f"c/{V1}": 1}, 5),
        ("4:cpu,memory:/docker/id/job", "/docker/id", {f"job/{V1}": 5, V1: 7}, 5),
        ("damaged", "/", {}, PHYSICAL),
    ],
)
def test_the_lowest_limit_above_this_process_holds(cgroup, root, limits, expected, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", Path())
    Path("cgroup").write_text(f"{cgroup}\n")
    kind = "cgroup" if "memory" in cgroup else "cgroup2"
    Path("mountinfo").write_text(f"36 32 0:33 {root} the\\040mount rw shared:9 - {kind} none rw\n")
    for name, limit in limits.items():
        (path := Path("the mount", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{limit}\n")
    assert memory.available_bytes() == expected


def test_a_system_without_cgroups_has_its_physical_memory(monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", Path("nowhere"))
    assert memory.available_bytes() == PHYSICAL
