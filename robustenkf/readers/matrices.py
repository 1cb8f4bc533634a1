"""A linear system from a file or a folder: which variables are its matrices, and what else there
may bear on their meaning."""

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from robustenkf.errors import InputError
from robustenkf.findings import found
from robustenkf.readers.linear_model import Matrices, checked_matrices, sampling_time
from robustenkf.readers.matrix_csv import starts_with_count
from robustenkf.readers.request import checked_request
from robustenkf.readers.variables import Unreadable, listing, split_name
from robustenkf.readers.workspace import Workspace

__all__ = ["Matrices", "checked_matrices", "read_matrices"]

# The names, in lower case and with or without underscores, that each kind of warning is about.
_DOUBTFUL = {
    "unused_mass": r"e|mm?|e?mass(matrix)?|[em]mat(rix)?",
    "unused_output": r"c",
    "unused_feedthrough": r"d",
    "unused_delay": r".*delay.*|deadtime|lag|tau",
    "unused_step": r"h|t[sade]?|dt|fs|deltat|t?samp.*|(time|t)?step(size)?|period|(is)?discrete"
    r"|(.*_)?(dt|ts)(_.*)?",
    "unused_point": r"[xu](eq|op|ss|trim|bar)|[xu](min|max)",
    "unused_weight": r"q|r",
}
_MOST_POLES = 300  # beyond this many, only their sum is looked at


def read_matrices(
    path: Path, input_name: str = "B", output: str | None = None, decimal: str | None = None
) -> Matrices:
    """C is the variable that `output` names. Without one, it is not read."""
    file = Workspace(path, input_name, output, checked_request(decimal=decimal).decimal)
    A = file.take("A")
    # Of a header that is all numbers, only A's shape can tell. The other files were saved alike.
    if path.is_dir() and starts_with_count(A) and len(A) == A.shape[1] + 1:
        A, file.has_headers = A[1:], True
    if path.is_dir() and starts_with_count(A.T) and len(A) + 1 == A.shape[1]:
        A, file.has_indices = A[:, 1:], True
    n = A.shape[0] if A.ndim else 1
    B, E = file.take(input_name), _mass(file, A, n)
    C = None if output is None else file.take(output)
    dt, warnings = _sampling_time(file)
    matrices = checked_matrices(A, B, E, C, dt, str(path))
    if dt and _looks_continuous(matrices):
        warnings.append(found("looks_continuous", path=str(path), dt=dt))
    if path.is_dir() and starts_with_count(B.T) and any(path.glob("*.[cCtT][sS][vV]")):
        warnings.append(found("counted_column", name=input_name, path=str(path)))
    warnings += _leftovers(file, n, has_output=output is not None)
    return dataclasses.replace(matrices, warnings=tuple(warnings))


def _mass(file: Workspace, A: Any, n: int) -> Any:
    """In a workspace, E may as well be Young's modulus or A's eigenvalues, and e an error."""
    for name in file.named("E")[:1]:
        if (value := file.peek(name)) is None:
            is_mass = name.endswith("E")  # and reading it will say what is wrong
        elif name.endswith("e") and file.named("A")[0].endswith("A") and not file.path.is_dir():
            is_mass = False
        else:
            is_square = value.ndim == 2 and value.shape[0] == value.shape[1] > 1
            is_mass = n == 1 or (is_square and not _holds_eigenvalues(value, A))
        if is_mass:
            return file.take("E")
    return None


def _holds_eigenvalues(E: Any, A: Any) -> bool:
    """As after [V, E] = eig(A): E is diagonal, and its first two powers have the traces of A's."""
    if scipy.sparse.issparse(E) or scipy.sparse.issparse(A) or E.shape != A.shape:
        return False
    values = E.diagonal()
    if A.dtype.kind not in "fiuc" or np.count_nonzero(E) > np.count_nonzero(values):
        return False
    if np.array_equal(values, A.diagonal()):  # as for a discrete mass
        return False
    gaps = values.sum() - A.trace(), values @ values - (A * A.T).sum()
    size = abs(values).sum()
    return bool(abs(gaps[0]) <= 1e-9 * size and abs(gaps[1]) <= 1e-9 * size**2)


def _looks_continuous(matrices: Matrices) -> bool:
    """Sampling puts poles near 1, or at least near the unit disc. Continuous ones lie anywhere."""
    A, E = matrices.A, matrices.E
    if A.shape[0] > _MOST_POLES:
        return bool((A.diagonal() * (1 if E is None else E.diagonal().conj())).sum().real <= 0)
    A, E = (M.toarray() if isinstance(M, scipy.sparse.csc_array) else M for M in (A, E))
    poles = scipy.linalg.eigvals(A, E)
    poles = poles[np.isfinite(poles)]
    is_odd = (abs(poles) > 2) | (poles.real < -1.01)
    return bool(poles.sum().real <= 0 or (matrices.dt != 1 and is_odd.any()))  # 1 counts samples


def _sampling_time(file: Workspace) -> tuple[float | None, list[str]]:
    times = {}
    for name in file.named("dt", "Ts"):
        if (value := file.peek(name)) is None and file.path.is_dir() and name in ("dt", "Ts"):
            file.take(name)  # which says what is wrong with its file
        if value is not None and math.prod(value.shape) == 1:
            times[name] = sampling_time(value, f"{name} in {file.path}") or 0.0
            del file.unused[name]
    dt = max(times.values(), default=0.0)
    if not all(math.isclose(dt, time, rel_tol=1e-6) for time in times.values()):
        both = " and ".join(f"{name} = {time:g}" for name, time in times.items())
        raise InputError(f"{file.path} holds {both}. Keep only the sampling time of A and B.")
    if dt and file.named("Ad", "A_d") and file.named("Bd", "B_d"):
        return None, [found("sampled_copy", path=str(file.path), name=next(iter(times)))]
    return dt or None, []


def _leftovers(file: Workspace, n: int, has_output: bool) -> Iterator[str]:
    kinds: dict[str, list[str]] = {}
    for name in file.unused:
        struct, field = split_name(name)
        if isinstance(read := file.variables[name], Unreadable) and read.is_model:
            yield found("unread_model", advice=str(read))
        if struct in file.structs and struct != file.struct:
            continue
        for kind, pattern in _DOUBTFUL.items():
            is_named = any(re.fullmatch(pattern, field.lower().replace("_", s)) for s in ("_", ""))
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
