"""The variables of NumPy's .npz and of MATLAB's .mat."""

import contextlib
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.files import require_file, require_size
from robustenkf.readers.matlab import matlab_variables
from robustenkf.readers.variables import Unreadable, Variables

SUFFIXES = (".npz", ".mat")


def archive_variables(path: Path) -> Variables:
    require_file(path)
    with explain_errors(path):
        found = _npz_variables(path) if path.suffix.lower() == ".npz" else matlab_variables(path)
    return {
        name: read if isinstance(read, Unreadable) else explain_errors(path)(read)
        for name, read in found.items()
    }


@contextlib.contextmanager
def explain_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} is not a readable {path.suffix} file ({error}). Save it again, with "
            "numpy.savez or with save -v7 in MATLAB or Octave."
        ) from None


def _npz_variables(path: Path) -> Variables:
    def read(name: str, item: zipfile.ZipInfo) -> Array:
        require_size(path, item.file_size)
        with zipfile.ZipFile(path) as archive, archive.open(item) as file:
            return read_npy(file, f"{name} in {path}")

    with zipfile.ZipFile(path) as archive:
        items = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
    return {name: partial(read, name, item) for name, item in items.items()}


def read_npy(file: IO[bytes], what: str) -> Array:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{what} is a pickled object, and nothing is ever unpickled. Save it as a numeric "
            "array, or if it is sparse, with scipy.io.savemat."
        ) from None
