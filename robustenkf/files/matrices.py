"""A and B of a continuous-time linear system, from a file or a folder."""

from pathlib import Path

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.archives import SUFFIXES, read_arrays, real_array
from robustenkf.files.delimited import DELIMITERS, read_matrix
from robustenkf.files.files import require_file


def read_matrices(path: Path, input_name: str = "B") -> tuple[Array, Array]:
    A, B = _from_folder(path) if path.is_dir() else _from_archive(path, input_name)
    if A.size == 1:
        A = A.reshape(1, 1)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InputError(f"A in {path} has shape {A.shape}, but must be a square matrix.")
    n = len(A)
    if B.ndim < 2 and n == 1:
        B = B.reshape(1, -1)
    elif B.shape in ((n,), (1, n)):  # MATLAB and spreadsheets keep a vector as a row
        B = B.reshape(n, 1)
    if B.ndim != 2 or len(B) != n or not B.size:
        raise InputError(
            f"In {path}, A has shape {A.shape} and B has shape {B.shape}. "
            f"B needs {n} rows, and a column for each input."
        )
    if not B.any():
        raise InputError(f"B in {path} is zero, so no input reaches the system. Check B.")
    return A, B


def sampling_notes(path: Path) -> tuple[str, ...]:
    """A sampling time beside the matrices suggests that they are discrete."""
    if path.is_dir() or "Ts" not in read_arrays(path, lambda name: False)[1]:
        return ()
    return (
        f"{path} also holds Ts, but A and B are read as continuous-time. "
        "If they are discrete, convert them first, as MATLAB's d2c does.",
    )


def _pick(name: str, present: list[str], path: Path) -> str:
    """The name itself, or else in another letter case."""
    matches = [name] if name in present else [n for n in present if n.lower() == name.lower()]
    if not matches:
        listed = ", ".join(present[:20]) or "nothing"
        raise InputError(f"{path} has no {name}: it holds {listed}. Add it, or rename it.")
    return matches[0]


def _from_folder(folder: Path) -> tuple[Array, Array]:
    present = sorted(file.name for file in folder.iterdir())
    A, decimal_commas = read_matrix(folder / _pick("A.csv", present, folder))
    # Alone, a one-column B with decimal commas would look like two columns.
    delimiters = [d for d in DELIMITERS if not (decimal_commas and d == ",")]
    return A, read_matrix(folder / _pick("B.csv", present, folder), delimiters)[0]


def _from_archive(path: Path, input_name: str) -> tuple[Array, Array]:
    require_file(path)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"pde.path={path} must be a .npz or .mat file, or a folder with A.csv and B.csv."
        )
    arrays, present = read_arrays(path, lambda name: name.upper() in ("A", input_name))
    A, B = (
        real_array(arrays[_pick(name, present, path)], name, path) for name in ("A", input_name)
    )
    return A, B
