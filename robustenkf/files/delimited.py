"""CSV files as spreadsheets and scripts save them, read as a stream."""

import csv
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.files import OR_WINDOWS, require_file, text_encoding

DELIMITERS = ("\t", ";", ",", "|", " ")
_TRUTH = {"true": "1", "false": "0"}  # a switch, as pandas and spreadsheets write it
_MOST_SWALLOWED = 3  # lines in one quoted cell that look like rows of numbers
_LONGEST_TITLE = 1000  # rows
Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells


def read_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    require_file(path)
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(1024))
    with path.open(encoding=encoding, errors=OR_WINDOWS) as file:
        lines = (line.strip() if delimiter == " " else line for line in file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            row = 1
            for cells in reader:
                if reader.line_num > row and _has_swallowed_rows(cells, delimiter):
                    raise InputError(f"{path}, row {row}, opens a quote. Close it, or remove it.")
                row = reader.line_num + 1
                if any(cell.strip(" \t\x1a\xa0") for cell in cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(
                f"{path}, row {row}, is not valid CSV ({error}). Save it again as CSV."
            ) from None


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    lines = (line.split(delimiter) for cell in cells for line in cell.splitlines()[1:])
    counts = (sum(to_number(part) is not None for part in parts) for parts in lines)
    return sum(count > 1 for count in counts) > _MOST_SWALLOWED


def top_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """Those among which a table may start."""
    try:
        yield from itertools.islice(read_rows(path, delimiter), _LONGEST_TITLE)
    except InputError:
        require_file(path)  # a wrong delimiter can make a long row look invalid


def find_start(
    path: Path, delimiters: Sequence[str], is_start: Callable[[list[str]], bool]
) -> tuple[str, Row] | None:
    """The delimiter, and the first row that `is_start` accepts. Rows above it are titles."""
    found: list[tuple[str, Row]] = []
    for delimiter in delimiters:
        top = itertools.islice(top_rows(path, delimiter), 100)
        found += itertools.islice(((delimiter, row) for row in top if is_start(row[1])), 1)
    return min(found, key=lambda start: start[1][0], default=None)


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #DIV/0! start with # too, and must be reported."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)", cells[0]))


def to_number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def chunks(rows: Iterator[Row], width: int) -> Iterator[list[Row]]:
    """As text, a cell takes ten times the memory of its number, so few are held at once."""
    while chunk := list(itertools.islice(rows, 1 + 50_000 // width)):
        yield chunk


def describe(cell: str) -> str:
    return f"holds {cell.strip()[:40]!r}" if cell.strip() else "is empty"


class NumberReader:
    """Converts a file's cells to numbers, and sees to it that they share one decimal mark."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._first_with: dict[str, tuple[int, str]] = {}

    def __call__(self, cells: Sequence[str], rows: Iterable[int]) -> Array:
        """NaN stands for a cell that holds no number. `rows` gives each cell's row."""
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            values = np.array([to_number(_TRUTH.get(c.lower(), c)) for c in cells], dtype=float)
        joined = "".join(cells)
        if marks := [mark for mark in ",." if mark not in self._first_with and mark in joined]:
            numbers = itertools.compress(zip(rows, cells, strict=False), ~np.isnan(values))
            for row, cell in numbers:
                for mark in marks:
                    if mark in cell:
                        self._first_with.setdefault(mark, (row, cell))
        if len(self._first_with) == 2:
            (row, comma), (other, point) = self._first_with[","], self._first_with["."]
            raise InputError(
                f"{self.path} has {comma!r} in row {row} and {point!r} in row {other}. Use one "
                "decimal mark throughout, and no thousands separator."
            )
        return values
