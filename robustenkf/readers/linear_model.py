"""The matrices of a linear system, cleaned and checked, wherever they came from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.files import require_size


@dataclass(frozen=True)
class Matrices:
    """E dx/dt = A x + B u, or with a `dt`, E x⁺ = A x + B u. The output is C x.

    All are finite, and float64 or complex128. A and E are CSC arrays if they came sparse.
    """

    A: Array | scipy.sparse.csc_array
    B: Array
    E: Array | scipy.sparse.csc_array | None = None
    C: Array | None = None
    dt: float | None = None
    warnings: tuple[str, ...] = ()


def checked_matrices(
    A: Any, B: Any, E: Any = None, C: Any = None, dt: Any = None, source: str = ""
) -> Matrices:
    """From lists, numbers, vectors or arrays, dense or sparse. Errors name the `source`."""
    where = f" in {source}" if source else ""
    A = _scalar_to_matrix(_check_numbers(A, f"A{where}"))
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.shape[0]:
        raise InputError(f"A{where} has shape {A.shape}, but must be a square matrix.")
    n = A.shape[0]

    def mismatch(name: str, matrix: Array, needs: str) -> InputError:
        return InputError(
            f"{f'In {source}, ' if source else ''}A has shape {A.shape} and {name} has shape "
            f"{matrix.shape}. {name} needs {needs}."
        )

    given = _check_dense(B, f"B{where}")
    if (B := _shape_to_rows(given, n)) is None:
        raise mismatch("B", given, f"{n} rows, and a column for each input")
    if not B.any():
        raise InputError(f"B{where} is zero, so no input reaches the system. Check B.")
    if C is not None:
        given = _check_dense(C, f"C{where}")
        if (C := _shape_to_rows(given.T, n)) is None:
            raise mismatch("C", given, f"{n} columns, and a row for each output")
        if not (C := C.T).any():
            raise InputError(f"C{where} is zero, so no state has a cost. Check C.")
    if E is not None:
        E = _scalar_to_matrix(_check_numbers(E, f"E{where}"))
        if E.shape == (0, 0):  # MATLAB's way to say that E is the identity
            E = None
        elif E.shape != A.shape:
            raise mismatch("E", E, "the shape of A")
    return Matrices(A, B, E, C, sampling_time(dt, f"`dt`{where}"))


def sampling_time(value: Any, what: str) -> float | None:
    """None for a continuous system, which MATLAB and python-control mark with zero."""
    if value is None:
        return None
    dt = _check_dense(value, what)
    if dt.size == 1 and (dt.item() == -1 or (np.asarray(value).dtype == bool and dt.item())):
        raise InputError(
            f"{what} is {np.asarray(value).item()}, which marks a discrete system whose sampling "
            "time is unspecified. Set it to the sampling time, or to 1 to count time in samples."
        )
    if dt.size != 1 or np.iscomplexobj(dt) or dt.item() < 0:
        raise InputError(
            f"{what} must be one number: the sampling time, or 0 for a continuous system."
        )
    is_single = getattr(value, "dtype", None) == np.float32  # its 0.1 means 0.1
    return float(f"{dt.item():.7g}" if is_single else dt.item()) or None


def _check_numbers(value: Any, what: str) -> Any:
    """A finite copy, which is complex only if it has to be."""
    is_sparse = scipy.sparse.issparse(value) and value.ndim == 2
    array: Any
    try:
        if is_sparse:
            array = scipy.sparse.csc_array(value)
        else:
            array = np.asarray(value.toarray() if scipy.sparse.issparse(value) else value)
        if array.dtype.kind not in "fiubcO" or value is None:
            raise TypeError
        if array.dtype.kind in "cO":
            array = array.astype(complex)
            array = array if (array.data if is_sparse else array).imag.any() else array.real
    except (TypeError, ValueError):
        raise InputError(
            f"{what} holds text, cells, structures or rows of unequal length. "
            "Make it a numeric array."
        ) from None
    kind = complex if array.dtype.kind == "c" else float
    array = array.astype(kind) if is_sparse else np.array(array, dtype=kind, order="C")
    if (bad := ~np.isfinite(array.data if is_sparse else np.atleast_1d(array))).any():
        row = (array.indices[bad] if is_sparse else np.nonzero(bad)[0]).min() + 1
        raise InputError(
            f"{what} has a NaN or an infinity in row {row}. Put a finite number there."
        )
    return array


def to_dense(value: Any, what: str) -> Any:
    if not scipy.sparse.issparse(value):
        return value
    require_size(what, 8 * np.prod(value.shape, dtype=float))
    return value.toarray()


def _check_dense(value: Any, what: str) -> Array:
    return _check_numbers(to_dense(value, what), what)


def _scalar_to_matrix(array: Any) -> Any:
    return array.reshape(1, 1) if array.shape in ((), (1,)) else array


def _shape_to_rows(matrix: Array, n: int) -> Array | None:
    if matrix.ndim < 2 and n == 1:
        matrix = matrix.reshape(1, -1)
    elif matrix.shape in ((n,), (1, n)):  # MATLAB and spreadsheets keep a vector as a row
        matrix = matrix.reshape(n, 1)
    return matrix if matrix.ndim == 2 and len(matrix) == n and matrix.size else None
