"""The variables of NumPy's .npz, of MATLAB's .mat, and of a folder with a file for each."""

import contextlib
import math
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.files import require_file, require_size
from robustenkf.files.matlab import matlab_variables, refuse_octave
from robustenkf.files.matrix_csv import has_decimal_commas, read_matrix
from robustenkf.files.variables import Unreadable, Variables

SUFFIXES = (".npz", ".mat")
# Of a folder, the preferred first.
_MEMBERS = (".csv", ".mtx", ".mtx.gz", ".npy", ".tsv", ".txt", ".dat")


def archive_variables(path: Path) -> Variables:
    require_file(path)
    with _explained(path):
        found = _npz_variables(path) if path.suffix.lower() == ".npz" else matlab_variables(path)
    return {
        name: read if isinstance(read, Unreadable) else partial(_read, path, read)
        for name, read in found.items()
    }


def folder_variables(folder: Path) -> Variables:
    def preference(file: Path) -> int:
        return (*_MEMBERS, _suffix(file)).index(_suffix(file))

    files: dict[str, Path] = {}
    for file in sorted(sorted(folder.iterdir()), key=preference):
        if file.is_file() and not file.name.startswith("."):
            files.setdefault(file.name[: len(file.name) - len(_suffix(file))], file)
    # Alone, a column with decimal commas would look like two columns. A's file tells.
    A = files.get("A", files.get("a"))
    commas = A is not None and not _suffix(A).startswith((".mtx", ".npy")) and has_decimal_commas(A)
    return {name: partial(_read_member, file, commas) for name, file in files.items()}


def _suffix(file: Path) -> str:
    is_packed = file.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return "".join(file.suffixes[-1 - is_packed :]).lower()


@contextlib.contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} is not a readable {path.suffix} file ({error}). Save it again, with "
            "numpy.savez or with save -v7 in MATLAB or Octave."
        ) from None


def _read(path: Path, read: Callable[[], Any]) -> Any:
    with _explained(path):
        return read()


def _npz_variables(path: Path) -> Variables:
    def read(name: str, item: zipfile.ZipInfo) -> Array:
        require_size(path, item.file_size)
        with zipfile.ZipFile(path) as archive, archive.open(item) as file:
            return _read_npy(file, f"{name} in {path}")

    with zipfile.ZipFile(path) as archive:
        items = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
    return {name: partial(read, name, item) for name, item in items.items()}


def _read_npy(file: IO[bytes], what: str) -> Array:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{what} is a pickled object, and nothing is ever unpickled. Save it as a numeric "
            "array, or if it is sparse, with scipy.io.savemat."
        ) from None


def _read_member(path: Path, decimal_commas: bool) -> Any:
    require_file(path)
    if (suffix := _suffix(path)) not in _MEMBERS:
        raise InputError(f"{path} cannot be read. Save it as one of {', '.join(_MEMBERS)}.")
    with _explained(path):
        if suffix == ".npy":
            with path.open("rb") as file:
                return _read_npy(file, str(path))
        if suffix.startswith(".mtx"):
            *shape, entries = scipy.io.mminfo(path)[:3]
            require_size(path, 8 * (min(entries, math.prod(shape)) + max(shape)))
            return scipy.io.mmread(path, spmatrix=False)
    refuse_octave(path, unless=(b"# type: matrix", b"# type: scalar"))
    return read_matrix(path, decimal_commas)
