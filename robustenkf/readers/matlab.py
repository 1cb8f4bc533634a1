"""The variables of a .mat file: versions 4 to 7 through SciPy, and 7.3, which is HDF5."""

import io
import math
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
from scipy.io import matlab

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.files import require_size
from robustenkf.readers.variables import Unreadable, Variables

_NUMERIC = ("double", "single", "logical", "int", "uint")  # how the classes' names start
_DEEPEST = 4  # structs within structs; Simulink's out.simout.signals.values needs three
_MOST_STRUCTS = 32  # in an array, such as a scope's signals
_HEADER = 128  # bytes, before the first variable of version 5 or 7
_Named = Iterator[tuple[str, Any]]


def matlab_variables(path: Path) -> Variables:
    import h5py  # slow to import, and seldom needed

    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return dict(_hdf5_fields(path, file, ""))
    refuse_octave(path)
    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == 0:  # version 4: plain arrays, never compressed
            return {name: partial(_load, path, name) for name, *_ in scipy.io.whosmat(path)}
        # Taken one by one, since SciPy cannot list a file that holds an object.
        parts = matlab.varmats_from_mat(file)
    return dict(item for name, part in parts if name for item in _variable(path, name, part))


def refuse_octave(path: Path, unless: tuple[bytes, ...] = ()) -> None:
    """`unless` are lines of its header that make such a file readable."""
    with path.open("rb") as file:
        head = file.read(400)
    is_octave = head.startswith((b"# Created by Octave", b"# name:", b"Octave-1-"))
    if is_octave and set(unless).isdisjoint(head.splitlines()):
        raise InputError(
            f"{path} is in Octave's own format. In Octave, load it and save it again with: "
            f"save -v7 {path.stem}.mat"
        )


def _load(source: Path | io.BytesIO, name: str) -> Any:
    return scipy.io.loadmat(source, variable_names=[name], spmatrix=False)[name]


def _variable(path: Path, name: str, part: io.BytesIO) -> _Named:
    try:
        [(_, shape, kind)] = scipy.io.whosmat(part)
    except TypeError:  # an object has no shape
        shape, kind = (), "opaque"

    def read() -> Any:
        entries = 0 if kind == "sparse" else math.prod(map(int, shape))
        require_size(path, max(8 * entries, _unpacked_size(part)))
        return _load(part, name)

    if kind not in ("struct", "opaque", "object"):
        yield name, Unreadable(path, name, kind) if kind in ("cell", "function") else read
        return
    try:
        yield from _fields(path, name, read())
    except Exception:  # too large or damaged, which matters only if it is asked for
        yield name, read


def _unpacked_size(part: io.BytesIO) -> int:
    """From the variable's tag, which is the first thing in a compressed one."""
    raw = part.getbuffer()
    order = "<u4" if raw[_HEADER - 2 : _HEADER] == b"IM" else ">u4"
    kind, size = np.frombuffer(raw, order, 2, _HEADER)
    if kind == 15:  # miCOMPRESSED
        head = zlib.decompressobj().decompress(raw[_HEADER + 8 : _HEADER + 2048], 8)
        size = np.frombuffer(head, order)[1]
    return int(size)


def _fields(path: Path, name: str, value: Any) -> _Named:
    if isinstance(value, matlab.MatlabOpaque):
        # Its record ends with the class and the data. SciPy may leave the name at its start.
        first, *_, kind, _ = (v.decode() if isinstance(v, bytes) else v for v in value.item(0))
        name = first if name == "None" else name
        yield name, Unreadable(path, name, str(kind))
    elif isinstance(value, matlab.MatlabObject):
        yield name, Unreadable(path, name, value.classname)
    elif not value.dtype.names:
        yield name, lambda: value
    elif not 0 < value.size <= _MOST_STRUCTS or name.count(".") >= _DEEPEST:
        yield name, Unreadable(path, name, "struct")
    else:
        for i in range(value.size):
            struct = name if value.size == 1 else f"{name}.{i + 1}"
            for field, inner in zip(value.dtype.names, value.item(i), strict=True):
                yield from _fields(path, f"{struct}.{field}", inner)


def _hdf5_fields(path: Path, group: Any, prefix: str) -> _Named:
    import h5py

    for key in group:
        # MATLAB keeps its own tables under #…#, and a link could lead to another file.
        if key.startswith("#") or not isinstance(group.get(key, getlink=True), h5py.HardLink):
            continue
        node, name = group[key], prefix + key
        is_array = isinstance(node, h5py.Dataset) or "MATLAB_sparse" in node.attrs
        kind = node.attrs.get("MATLAB_class", "double" if is_array else "struct")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if is_array and kind.startswith(_NUMERIC) and "MATLAB_object_decode" not in node.attrs:
            yield name, partial(_hdf5_array, path, node.name)
        elif not is_array and kind == "struct" and name.count(".") < _DEEPEST:
            yield from _hdf5_fields(path, node, f"{name}.")
        else:
            yield name, Unreadable(path, name, kind)


def _hdf5_array(path: Path, address: str) -> Any:
    import h5py

    with h5py.File(path, "r") as file:
        node = file[address]
        if node.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        if "MATLAB_sparse" not in node.attrs:
            require_size(path, 8 * node.size)
            return _join_complex(node[()]).T  # MATLAB writes columns where HDF5 expects rows
        # A matrix of zeros has neither data nor ir.
        parts = [node.get(part, np.empty(0, int)) for part in ("data", "ir", "jc")]
        require_size(path, 8 * sum(part.size for part in parts))
        data, rows, starts = (_join_complex(part[()]).ravel() for part in parts)
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
    matrix = scipy.sparse.csc_array((data, rows, starts), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _join_complex(stored: Array) -> Array:
    is_complex = stored.dtype.names == ("real", "imag")
    return stored["real"] + 1j * stored["imag"] if is_complex else stored
