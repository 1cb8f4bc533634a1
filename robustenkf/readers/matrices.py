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

from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers.linear_model import Matrices, checked_matrices, sampling_time
from robustenkf.readers.request import Stated
from robustenkf.readers.variables import Unreadable, split_name
from robustenkf.readers.workspace import Workspace, starts_with_count

__all__ = ["Matrices", "checked_matrices", "read_matrices"]

_STEP_NAMES = (
    r"h|t[sade]?|dt|fs|deltat|t?samp.*|(time|t)?step(size)?|period|(is)?discrete"
    r"|(.*_)?(dt|ts)(_.*)?"
)
# What to say of an unused variable, by its name in lower case, with or without underscores.
_UNUSED = {
    r"e|mm?|e?mass(matrix)?|[em]mat(rix)?": (
        "If the system is E dx/dt = A x + B u, save its mass matrix as E, with the shape of A."
    ),
    "c": "The cost is on the whole state. To put it on C x, name the variable with `output`.",
    "d": "An output is taken to be C x, with no term D u.",
    r".*delay.*|deadtime|lag|tau": (
        "The system is read as having no delay. If it has one, add states for it, as MATLAB's "
        "pade and absorbDelay do."
    ),
    _STEP_NAMES: (
        "A and B are discrete only if the file holds their sampling time as one number, named dt "
        "or Ts, and in the same struct if they are in one."
    ),
    r"[xu](eq|op|ss|trim|bar)|[xu](min|max)": (
        "Matrices are read as deviations from x = 0 and u = 0, with no limits."
    ),
    "q|r": "The weights of the cost are never read from a file.",
}
_MOST_POLES = 300  # beyond this many, only their sum is looked at


def read_matrices(
    path: Path, input_name: str = "B", output: str | None = None, decimal: str | None = None
) -> Matrices:
    """C is the variable that `output` names. Without one, it is not read."""
    file = Workspace(path, input_name, output, Stated.checked(decimal=decimal).decimal)
    A = file.take_state_matrix()
    n = A.shape[0] if A.ndim else 1
    B, E = file.take(input_name), _take_mass(file, A, n)
    C = None if output is None else file.take(output)
    dt, warnings = _take_sampling_time(file)
    matrices = checked_matrices(A, B, E, C, dt, str(path))
    if dt and _looks_continuous(matrices):
        warnings.append(
            f"{path} holds the sampling time {dt:g}, so A and B are read as discrete, but A looks "
            "like a continuous-time matrix. If it is one, save it without dt or Ts."
        )
    if path.is_dir() and starts_with_count(B.T) and any(path.glob("*.[cCtT][sS][vV]")):
        warnings.append(
            f"The first column of {input_name} in {path} counts 0, 1, …, and is read as an input. "
            "If it is pandas' index, save the file with index=False."
        )
    warnings += _warn_of_unused(file, n, has_output=output is not None)
    return dataclasses.replace(matrices, warnings=tuple(warnings))


def _take_mass(file: Workspace, A: Any, n: int) -> Any:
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


def _take_sampling_time(file: Workspace) -> tuple[float | None, list[str]]:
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
        return None, [
            f"{file.path} holds Ad and Bd too, so {next(iter(times))} is taken to be their "
            "sampling time, and A and B are read as continuous-time. If they are discrete, save "
            "them without Ad and Bd."
        ]
    return dt or None, []


def _warn_of_unused(file: Workspace, n: int, has_output: bool) -> Iterator[str]:
    unused: dict[str, list[str]] = {}  # the names that match each pattern
    other_systems = [struct for struct in file.structs if struct != file.struct]
    for name in file.unused:
        struct, field = split_name(name)
        if isinstance(read := file.variables[name], Unreadable) and read.is_model:
            yield f"The plain A and B in the file are used. {read}"
        if struct in other_systems or (has_output and field.lower().replace("_", "") == "c"):
            continue
        spellings = field.lower(), field.lower().replace("_", "")
        for pattern in _UNUSED:
            is_named = any(re.fullmatch(pattern, spelling) for spelling in spellings)
            if is_named and _matters(field, file.peek(name), n, is_step=pattern == _STEP_NAMES):
                unused.setdefault(pattern, []).append(name)
    for pattern, names in unused.items():
        yield f"{file.path} also holds {listing(names)}, which is not used. {_UNUSED[pattern]}"
    if other_systems:
        yield (
            f"{file.path} holds another A and B in {listing(other_systems)}. Those outside any "
            "struct are used."
        )


def _matters(field: str, value: Any, n: int, is_step: bool) -> bool:
    """A workspace is full of m, c, d, r and t that are plainly something else."""
    if value is None:
        return True
    size = math.prod(value.shape)
    if not size or not abs(value).max():
        return False
    if is_step:
        return size == 1 or field in ("dt", "Ts")
    if field.islower() and len(field) == 1:
        return size > 1 and (n in value.shape or field == "d")
    return True
