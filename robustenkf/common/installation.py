"""Facts about this installation: where its files are, and which code it holds."""

import contextlib
import functools
import hashlib
import os
from importlib import metadata
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
CACHE_VARIABLE = "ROBUSTENKF_CACHE"


def config_directory() -> Path:
    """A wheel carries conf/ inside the package; a checkout has it beside the package."""
    packaged = PACKAGE / "conf"
    return packaged if packaged.is_dir() else PACKAGE.parent / "conf"


def cache_directory() -> Path:
    if chosen := os.environ.get(CACHE_VARIABLE):
        return Path(chosen).expanduser().absolute()
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(base, "robustenkf").absolute()


@functools.cache
def source_digest(subpackage: str = "") -> str:
    """A hash of the source files, so that no cache outlives the code that filled it."""
    digest = hashlib.sha256()
    for path in sorted((PACKAGE / subpackage).rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def library_versions() -> dict[str, str]:
    versions = dict.fromkeys(("numpy", "scipy", "numba", "hydra-core"), "not installed")
    for name in versions:
        with contextlib.suppress(metadata.PackageNotFoundError):  # NumPy can stand in for Numba
            versions[name] = metadata.version(name)
    return versions
