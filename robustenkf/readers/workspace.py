"""Where in a file or a folder A and B lie, and the variables beside them."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers.archives import SUFFIXES, archive_variables
from robustenkf.readers.files import require_file, require_size
from robustenkf.readers.folder import folder_variables
from robustenkf.readers.matlab import refuse_octave
from robustenkf.readers.variables import object_advice, split_name

_SECOND_ORDER = (
    " If M and K are those of a second-order system M q'' + D q' + K q = F u, with any damping "
    "matrix as D, convert it to first order in x = [q; q']: save E = [I 0; 0 M], A = [0 I; -K -D] "
    "and B = [0; F]."
)


class Workspace:
    """The variables beside A and B, in the same struct if they are in one."""

    def __init__(
        self, path: Path, input_name: str, output: str | None, decimal: str | None
    ) -> None:
        if not path.is_dir() and path.suffix.lower() not in SUFFIXES:
            require_file(path)
            refuse_octave(path)
            raise InputError(
                f"{path} must be a .npz or .mat file, or a folder with A.csv and B.csv, or with "
                "A.mtx and B.mtx. Check `path`."
            )
        self.path, self._has_headers, self._has_indices = path, False, False
        if path.is_dir():
            self.variables = folder_variables(path, decimal, (input_name, output or "C"))
        else:
            self.variables = archive_variables(path)
        self._read_once = functools.cache(self._read_widened)
        self.unused = dict.fromkeys(self.variables)
        self.structs = self._find_structs(input_name)
        if len(self.structs) > 1 and "" not in self.structs:
            raise InputError(
                f"{path} has A and {input_name} in each of {listing(self.structs)}. "
                "Save only the one that is meant."
            )
        self.struct = min(self.structs, default="")

    def _find_structs(self, input_name: str) -> list[str]:
        """In a workspace, a and b may as well be two parameters, so matrices come first."""
        choices = []
        for fold in (str, str.upper):
            names = {(split_name(n)[0], fold(split_name(n)[1])): n for n in self.variables}
            both = [s for s, field in names if field == "A" and (s, input_name) in names]
            both = [s for s in both if not s.rpartition(".")[2].isdigit()] or both  # in an array
            choices.append({struct: names[struct, "A"] for struct in sorted(both)})
        for choice in choices:
            if structs := [struct for struct, A in choice.items() if not self._is_scalar(A)]:
                return structs
        exact, any_case = choices
        if any_case and not exact and (squares := list(filter(self._is_square, self.unused))):
            raise InputError(
                f"{self.path} has no matrix A: {listing(any_case.values())} is one number. If "
                f"the system is among {listing(squares)}, save it as A and {input_name}."
                + self._second_order_advice()
            )
        return list(exact or any_case)

    def _is_scalar(self, name: str) -> bool:
        return (value := self.peek(name)) is not None and math.prod(value.shape) == 1

    def _is_square(self, name: str) -> bool:
        shape = np.shape(self.peek(name))
        return len(shape) == 2 and shape[0] == shape[1] > 1

    def _second_order_advice(self) -> str:
        fields = {split_name(name)[1].upper() for name in self.variables}
        return _SECOND_ORDER if {"M", "K"} <= fields else ""

    def named(self, *fields: str) -> list[str]:
        """In any letter case, with the exact one first."""
        wanted = [f"{self.struct}.{field}".removeprefix(".") for field in fields]
        folded = [name.lower() for name in wanted]
        names = [name for name in self.variables if name.lower() in folded]
        return sorted(names, key=lambda name: name not in wanted)

    def take(self, field: str) -> Any:
        names = self.named(field) or [n for n in self.variables if n in (field, Path(field).stem)]
        if not names:
            advice = self._second_order_advice() if field == "A" else ""
            raise InputError(
                f"{self.path} has no {field}: it holds {listing(self.variables)}."
                + (advice + object_advice(self.variables) or " Add it, or rename it.")
            )
        self.unused.pop(names[0], None)
        return self._read(names[0])

    def take_state_matrix(self) -> Any:
        """Only A's shape can tell a header or an index that is all numbers. The folder's other
        files were saved alike."""
        A = self.take("A")
        if self.path.is_dir() and starts_with_count(A) and len(A) == A.shape[1] + 1:
            A, self._has_headers = A[1:], True
        if self.path.is_dir() and starts_with_count(A.T) and len(A) + 1 == A.shape[1]:
            A, self._has_indices = A[:, 1:], True
        return A

    def peek(self, name: str) -> Any:
        """None for what is no numeric array."""
        try:
            value = self._read(name)
        except InputError:
            return None
        return value if value.dtype.kind in "fiubc" else None

    def _read(self, name: str) -> Any:
        value = self._read_once(name)
        value = value[1:] if self._has_headers and starts_with_count(value) else value
        return value[:, 1:] if self._has_indices and starts_with_count(value.T) else value

    def _read_widened(self, name: str) -> Any:
        """MATLAB stores whole numbers in the smallest type that holds them, where sums overflow."""
        value = self.variables[name]()
        is_flag = value.dtype.kind == "b" and math.prod(value.shape) == 1  # as in dt=True
        if value.dtype.kind not in "iub" or is_flag:
            return value
        require_size(self.path, 8 * value.size)
        return value.astype(float)


def starts_with_count(matrix: Any) -> bool:
    """Whether the first row could be the names 0, 1, … that pandas gives to columns."""
    is_table = isinstance(matrix, np.ndarray) and matrix.ndim == 2 and len(matrix) > 1
    return is_table and np.array_equal(matrix[0], range(matrix.shape[1]))
