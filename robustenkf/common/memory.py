"""How much memory this process may use."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from robustenkf.errors import InputError

_PROCESS = Path("/proc/self")
_UNKNOWN = 64 * 10**9  # where the system does not say: enough to refuse only the absurd


def available_bytes() -> int:
    """Physical memory, or a lower limit of this process, its container or its cluster's job."""
    limits = []
    with contextlib.suppress(ImportError):  # Windows has no such limits
        import resource

        limits += [resource.getrlimit(k)[0] for k in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with contextlib.suppress(OSError, ValueError):
        for path in _limit_files():
            with contextlib.suppress(OSError, ValueError):  # no file, or "max", is no limit
                limits.append(int(path.read_text()))
    return min((limit for limit in limits if limit > 0), default=_UNKNOWN)


def _limit_files() -> Iterator[Path]:
    """Those of this process's cgroup and of its ancestors, since each of them binds it."""
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers:
            yield from (folder / "memory.max" for folder in _folders(Path(group), "cgroup2"))
        elif "memory" in controllers.split(","):
            folders = _folders(Path(group), "cgroup")
            yield from (folder / "memory.limit_in_bytes" for folder in folders)


def _folders(group: Path, file_system: str) -> Iterator[Path]:
    """A container mounts only its own part of the tree, so `group` counts from the mount's root."""
    for line in _lines("mountinfo"):
        mount, _, source = line.partition(" - ")
        if source.startswith(f"{file_system} "):
            root, place = (Path(_unescaped(field)) for field in mount.split(" ")[3:5])
            inner = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (place / folder for folder in (inner, *inner.parents))


def _lines(name: str) -> list[str]:
    return os.fsdecode((_PROCESS / name).read_bytes()).splitlines()


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def require_memory(floats: dict[str, float]) -> None:
    """Refuse work that cannot fit. Each count of float64s stands under the name that sets it."""
    needed, present = 8 * sum(floats.values()), available_bytes()
    if needed > present:
        raise InputError(
            f"This needs about {needed / 1e9:.3g} GB of memory, and the process may use "
            f"{present / 1e9:.3g} GB. Lower {max(floats, key=floats.__getitem__)}."
        )
