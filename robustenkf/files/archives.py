"""Named arrays from NumPy's .npz and from MATLAB's .mat, version 7.3 included."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.files import require_file, require_size

SUFFIXES = (".npz", ".mat")
Wanted = Callable[[str], object]


def read_arrays(path: Path, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    """The arrays whose names are wanted, and all the names in the file."""
    require_file(path)
    try:
        if path.suffix.lower() == ".npz":
            return _read_npz(path, wanted)
        import h5py  # slow to import, and seldom needed

        if not h5py.is_hdf5(path):
            return _read_mat(path, wanted)
        with h5py.File(path, "r") as file:
            return _read_hdf5(path, file, wanted)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{path} is not a readable {path.suffix} file ({error}). Save it again, with "
            "numpy.savez or MATLAB's save."
        ) from None


def real_array(array: Array, name: str, path: Path) -> Array:
    """As finite float64, whatever type it was stored in."""
    if array.dtype.kind == "c" and not array.imag.any():
        array = array.real
    if array.dtype.kind not in "fiub":
        kind = "complex numbers" if array.dtype.kind in "cV" else "text, cells or structures"
        raise InputError(f"{name} in {path} holds {kind}. Save it as a real numeric array.")
    array = np.array(array, dtype=float, order="C")
    if not np.isfinite(array).all():
        row = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0][0] + 1
        raise InputError(
            f"{name} in {path} has a NaN or an infinity in row {row}. Put a finite number there."
        )
    return array


def _read_npz(path: Path, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    with zipfile.ZipFile(path) as archive:
        members = {item.filename.removesuffix(".npy"): item for item in archive.infolist()}
        chosen = {name: item for name, item in members.items() if wanted(name)}
        require_size(path, sum(item.file_size for item in chosen.values()))
        arrays = {}
        for name, item in chosen.items():
            try:
                arrays[name] = np.lib.format.read_array(archive.open(item), allow_pickle=False)
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                raise InputError(
                    f"{name} in {path} is a pickled object, and nothing is ever unpickled. "
                    "Save it as a dense numeric array."
                ) from None
    return arrays, list(members)


def _read_mat(path: Path, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    shapes = {name: shape for name, shape, _ in scipy.io.whosmat(path)}
    chosen = list(filter(wanted, shapes))
    require_size(path, 8 * sum(math.prod(map(int, shapes[name])) for name in chosen))
    stored = scipy.io.loadmat(path, variable_names=chosen, spmatrix=False)
    return {name: _dense(stored[name]) for name in chosen}, list(shapes)


def _dense(value: Any) -> Array:
    return value.toarray() if scipy.sparse.issparse(value) else np.asarray(value)


def _read_hdf5(path: Path, file: Any, wanted: Wanted) -> tuple[dict[str, Array], list[str]]:
    arrays, size = {}, 0
    for name in filter(wanted, file):
        node = file[name]
        shape: tuple[int, ...] = getattr(node, "shape", ())
        if is_sparse := "MATLAB_sparse" in node.attrs:
            shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        require_size(path, size := size + 8 * math.prod(shape))
        if is_sparse:  # a matrix of zeros has neither data nor ir
            parts = [np.ravel(node.get(part, np.empty(0, int))) for part in ("data", "ir", "jc")]
            matrix = scipy.sparse.csc_array(tuple(parts), shape=shape)
            matrix.check_format(full_check=True)
            arrays[name] = matrix.toarray()
        elif node.attrs.get("MATLAB_empty"):
            arrays[name] = np.empty((0, 0))
        elif shape and node.attrs.get("MATLAB_class") not in (b"char", "char"):
            arrays[name] = node[()].T  # MATLAB writes columns where HDF5 expects rows
        else:
            arrays[name] = np.array(None)
    return arrays, list(file)
