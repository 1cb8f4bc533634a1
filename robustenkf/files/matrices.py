"""A linear system from a file or a folder: which variables are its matrices, and what else there
may bear on their meaning."""

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from robustenkf.errors import InputError
from robustenkf.files.archives import SUFFIXES, archive_variables, folder_variables
from robustenkf.files.files import require_file
from robustenkf.files.linear_model import Matrices, checked_matrices, sampling_time
from robustenkf.files.matrix_csv import starts_with_count
from robustenkf.files.variables import Unreadable, listing, object_advice, split_name
from robustenkf.findings import Finding, found

__all__ = ["Matrices", "checked_matrices", "read_matrices"]

# The names, in lower case and without underscores, that each kind of finding is about.
_DOUBTFUL = {
    "unused_mass": r"e|mm?|e?mass(matrix)?|[em]mat(rix)?",
    "unused_output": r"c",
    "unused_feedthrough": r"d",
    "unused_delay": r".*delay.*|deadtime|lag|tau",
    "unused_step": r"h|t[sad]?|dt|fs|deltat|t?samp.*|(time|t)?step(size)?|period|(is)?discrete",
    "unused_point": r"[xu](eq|op|ss|trim|bar)|[xu](min|max)",
    "unused_weight": r"q|r",
}


def read_matrices(path: Path, input_name: str = "B", output: str | None = None) -> Matrices:
    """C is the variable that `output` names. Without one, it is not read."""
    file = _File(path, input_name)
    A = file.take("A")
    # Of a header that is all numbers, only A's shape can tell. The other files were saved alike.
    if path.is_dir() and starts_with_count(A) and len(A) == A.shape[1] + 1:
        A, file.has_headers = A[1:], True
    n = A.shape[0] if A.ndim else 1
    B, E = file.take(input_name), _mass(file, n)
    C = None if output is None else file.take(output)
    dt, findings = _sampling_time(file)
    matrices = checked_matrices(A, B, E, C, dt, str(path))
    # A sampled system has its eigenvalues near 1, and a continuous one mostly left of 0.
    if dt and E is None and matrices.A.diagonal().sum().real <= 0:
        findings.append(found("looks_continuous", path=str(path), dt=dt))
    findings += _leftovers(file, n, has_output=output is not None)
    return dataclasses.replace(matrices, findings=tuple(findings))


class _File:
    """The variables beside A and B, in the same struct if they are in one."""

    def __init__(self, path: Path, input_name: str) -> None:
        if not path.is_dir() and path.suffix.lower() not in SUFFIXES:
            require_file(path)
            raise InputError(
                f"{path} must be a .npz or .mat file, or a folder with A.csv and B.csv, or with "
                "A.mtx and B.mtx. Check `path`."
            )
        self.path, self.has_headers = path, False
        self.variables = folder_variables(path) if path.is_dir() else archive_variables(path)
        self.unused = dict.fromkeys(self.variables)
        self.structs = self._structs_with(input_name)
        if len(self.structs) > 1 and "" not in self.structs:
            raise InputError(
                f"{path} has A and {input_name} in each of {listing(self.structs)}. "
                "Save only the one that is meant."
            )
        self.struct = min(self.structs, default="")

    def _structs_with(self, input_name: str) -> list[str]:
        for fold in (str, str.upper):
            pairs = {(struct, fold(name)) for struct, name in map(split_name, self.variables)}
            if both := [s for s, name in pairs if name == "A" and (s, input_name) in pairs]:
                return sorted(both)
        return []

    def named(self, *fields: str) -> list[str]:
        """In any letter case, with the exact one first."""
        wanted = [f"{self.struct}.{field}".removeprefix(".") for field in fields]
        folded = [name.lower() for name in wanted]
        names = [name for name in self.variables if name.lower() in folded]
        return sorted(names, key=lambda name: name not in wanted)

    def take(self, field: str) -> Any:
        names = self.named(field) or [n for n in self.variables if n in (field, Path(field).stem)]
        if not names:
            raise InputError(
                f"{self.path} has no {field}: it holds {listing(self.variables)}."
                + (object_advice(self.variables) or " Add it, or rename it.")
            )
        self.unused.pop(names[0], None)
        return self._read(names[0])

    def peek(self, name: str) -> Any:
        """None for what is no numeric array."""
        try:
            value = self._read(name)
        except InputError:
            return None
        return value if value.dtype.kind in "fiubc" else None

    def _read(self, name: str) -> Any:
        value = self.variables[name]()
        return value[1:] if self.has_headers and starts_with_count(value) else value


def _mass(file: _File, n: int) -> Any:
    """In a workspace, E may as well be Young's modulus, and e the poles that lqr returned."""
    for name in file.named("E")[:1]:
        if (value := file.peek(name)) is None:
            is_mass = name.endswith("E")  # and reading it will say what is wrong
        elif n == 1:
            is_mass = name[-1].isupper() == file.named("A")[0][-1].isupper()
        else:
            is_mass = value.ndim == 2 and min(value.shape) > 1
        if is_mass:
            return file.take("E")
    return None


def _sampling_time(file: _File) -> tuple[float | None, list[Finding]]:
    times = {}
    for name in file.named("dt", "Ts"):
        if (value := file.peek(name)) is not None and math.prod(value.shape) == 1:
            times[name] = sampling_time(value, f"{name} in {file.path}") or 0.0
            del file.unused[name]
    dt = max(times.values(), default=0.0)
    if not all(math.isclose(dt, time, rel_tol=1e-6) for time in times.values()):
        both = " and ".join(f"{name} = {time:g}" for name, time in times.items())
        raise InputError(f"{file.path} holds {both}. Keep only the sampling time of A and B.")
    if dt and file.named("Ad", "A_d") and file.named("Bd", "B_d"):
        return None, [found("sampled_copy", path=str(file.path), name=next(iter(times)))]
    return dt or None, []


def _leftovers(file: _File, n: int, has_output: bool) -> Iterator[Finding]:
    kinds: dict[str, list[str]] = {}
    for name in file.unused:
        struct, field = split_name(name)
        if isinstance(read := file.variables[name], Unreadable) and read.is_model:
            yield found("unread_model", advice=str(read))
        if struct in file.structs and struct != file.struct:
            continue
        for kind, pattern in _DOUBTFUL.items():
            is_named = re.fullmatch(pattern, field.lower().replace("_", ""))
            if is_named and _matters(kind, field, file.peek(name), n):
                kinds.setdefault(kind, []).append(name)
    if has_output:
        kinds.pop("unused_output", None)
    if others := [struct for struct in file.structs if struct != file.struct]:
        kinds["unused_system"] = others
    for kind, names in kinds.items():
        yield found(kind, path=str(file.path), names=listing(names))


def _matters(kind: str, field: str, value: Any, n: int) -> bool:
    """A workspace is full of m, c, d, r and t that are plainly something else."""
    if value is None:
        return True
    size = math.prod(value.shape)
    if not size or not abs(value).max():
        return False
    if kind == "unused_step":
        return size == 1 or field in ("dt", "Ts")
    if field.islower() and len(field) == 1:
        return size > 1 and (n in value.shape or kind == "unused_feedthrough")
    return True
