"""The numbers in cells of text, and their decimal mark."""

import re
from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError

_TRUTH = {"true": 1.0, "false": 0.0}  # a switch, as pandas and spreadsheets write it
_OTHER = {".": ",", ",": "."}
_FORTRAN = re.compile(r"(?<=[\d.])[dD](?=[+-]\d)")  # as in 1.0D+03
_GROUPED = {  # by the decimal mark
    mark: re.compile(rf"[-+−]?[1-9]\d?\d?([{other}'’ \xa0\u202f])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def to_number(cell: str, decimal: str | None = None) -> float | None:
    """With this decimal mark and any thousands separator, or else with whichever mark fits."""
    if decimal is None:
        number = to_number(cell, ",")
        return to_number(cell, ".") if number is None or is_grouped(cell, ",") else number
    if grouped := _GROUPED[decimal].fullmatch(cell.strip()):
        cell = cell.replace(grouped[1], "")
    if _OTHER[decimal] in cell:
        return None
    return _float(_FORTRAN.sub("e", cell.replace(",", ".").replace("−", "-")))


def is_grouped(cell: str, decimal: str) -> bool:
    """Whether it has a thousands separator, if this is its decimal mark."""
    return bool(_GROUPED[decimal].fullmatch(cell.strip()))


def describe(cell: str, decimal: str | None = None) -> str:
    """For a message about a cell that gave no finite number."""
    if not cell.strip():
        return "is empty"
    is_excluded = to_number(cell) is not None and to_number(cell, decimal) is None
    reason = f', which is no number with `decimal="{decimal}"`' if is_excluded else ""
    return f"holds {cell.strip()[:40]!r}{reason}"


def _plain_numbers(cells: Sequence[str], decimal: str | None) -> Array:
    """All at once, those that say nothing new about the decimal mark. The others are NaN."""
    # Any mark but the known one is spoilt, so that its cell is no number here.
    marks = {_OTHER[decimal]: "?", decimal: "."} if decimal else {",": "?", ".": "?"}
    joined = "".join(cells)
    for old, new in (marks | {"D+": "E+", "D-": "E-"}).items():
        if old != new and old in joined:
            cells = [cell.replace(old, new) for cell in cells]
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        return np.array(list(map(_float, cells)), dtype=float)


def _float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


class NumberReader:
    """Converts the cells of one file, a batch at a time. Call `finish` after the last.

    Unless the decimal mark is stated, the numbers must show it, as 0,5 and 1,500.25 do and 1,500
    does not. Only between semicolons is 1.500 ambiguous too.
    """

    def __init__(self, source: object, decimal: str | None, delimiter: str = "") -> None:
        self.source, self.stated = source, decimal
        self._may_group = ",." if delimiter == ";" else ","  # marks that may part thousands
        self._shown: dict[str, tuple[int, str]] = {}  # each mark's first row and cell
        self._ambiguous: dict[str, tuple[int, str]] = {}

    @property
    def mark(self) -> str | None:
        """The decimal mark, once it is known."""
        return self.stated or next(iter(self._shown), None)

    def __call__(self, cells: Sequence[str], rows: Sequence[int] | Array) -> Array:
        """NaN stands for a cell that holds no number. `rows` gives each cell's row."""
        numbers = _plain_numbers(cells, self.mark)
        for i in np.flatnonzero(np.isnan(numbers)).tolist():
            numbers[i] = self._number(cells[i], rows[i])
        return numbers

    def _number(self, cell: str, row: int) -> float | None:
        if cell.lower() in _TRUTH:
            return _TRUTH[cell.lower()]
        if self.stated:
            return to_number(cell, self.stated)
        for mark, other in _OTHER.items():
            if mark in cell and (number := to_number(cell, mark)) is not None:
                if mark in self._may_group and is_grouped(cell, other):
                    self._ambiguous.setdefault(mark, (row, cell))
                else:
                    self._shown.setdefault(mark, (row, cell))
                return number
        if is_grouped(cell, ".") or is_grouped(cell, ","):
            raise InputError(
                f"{self.source} has {cell.strip()!r} in row {row}. To read its thousands "
                'separators, state the decimal mark: `decimal="."` or `decimal=","`.'
            )
        return to_number(cell, ".")

    def finish(self) -> None:
        """Refuses a file whose numbers have two readings, or none that suits them all."""
        for mark, (row, cell) in self._ambiguous.items():
            if mark not in self._shown:
                raise InputError(
                    f"{self.source} has {cell.strip()!r} in row {row}, which is "
                    f'{to_number(cell, "."):g} with `decimal="."` and {to_number(cell, ","):g} '
                    'with `decimal=","`. State which is meant.'
                )
        if len(self._shown) == 2:
            (row, comma), (other, point) = self._shown[","], self._shown["."]
            raise InputError(
                f"{self.source} has {comma!r} in row {row} and {point!r} in row {other}. Use one "
                "decimal mark throughout, or state it with `decimal`."
            )
