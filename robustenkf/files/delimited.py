"""CSV files as spreadsheets and scripts save them, read as a stream."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.files import require_file, text_encoding

DELIMITERS = ("\t", ";", ",", "|", " ")
Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells


def read_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    require_file(path)
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(1024))
    # Numbers are ASCII in every code page, so one that is not UTF-8 can garble only names.
    with path.open(encoding=encoding, errors="replace") as file:
        lines = (line.strip() if delimiter == " " else line for line in file)
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if any(cell.strip(" \t\x1a\xa0") for cell in cells):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(
                f"{path}, row {reader.line_num}, is not valid CSV ({error}). Save it again as CSV."
            ) from None


def find_start(
    path: Path, delimiters: Sequence[str], is_start: Callable[[list[str]], bool]
) -> tuple[str, Row] | None:
    """The delimiter, and the first row that `is_start` accepts. Rows above it are titles."""
    found: list[tuple[str, Row]] = []
    for delimiter in delimiters:
        try:
            top = itertools.islice(read_rows(path, delimiter), 100)
            found += itertools.islice(((delimiter, row) for row in top if is_start(row[1])), 1)
        except InputError:
            require_file(path)  # a wrong delimiter can make a long row look invalid
    return min(found, key=lambda start: start[1][0], default=None)


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #DIV/0! start with # too, and must be reported."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)", cells[0]))


def to_number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


class NumberReader:
    """Converts rows to numbers, and names the first cell that is none."""

    def __init__(self, path: Path, columns: dict[int, str], width: int) -> None:
        self.path, self.columns, self.width = path, columns, width
        self._first_with: dict[str, tuple[int, str]] = {}

    @property
    def has_decimal_commas(self) -> bool:
        return "," in self._first_with

    def read(self, rows: Iterator[Row]) -> tuple[Array, Array]:
        """The values (rows, columns), and each row's number in the file."""
        blocks, numbers = [np.empty((0, len(self.columns)))], [np.empty(0, int)]
        while chunk := list(itertools.islice(rows, 1 + 50_000 // self.width)):
            blocks.append(np.array([self._convert(*row) for row in chunk]))
            numbers.append(np.array([number for number, _ in chunk]))
        if len(self._first_with) == 2:
            (row, comma), (other, point) = self._first_with[","], self._first_with["."]
            raise InputError(
                f"{self.path} has {comma!r} in row {row} and {point!r} in row {other}. Use one "
                "decimal mark throughout, and no thousands separator."
            )
        return np.vstack(blocks), np.concatenate(numbers)

    def _convert(self, row: int, cells: list[str]) -> list[float]:
        if any(cell.strip() for cell in cells[self.width :]):
            raise InputError(
                f"{self.path}, row {row}, has {len(cells)} cells where {self.width} are expected. "
                "Check its delimiters and decimal marks."
            )
        cells = cells + [""] * (self.width - len(cells))
        used = [cells[i] for i in self.columns]
        joined = "".join(used)
        for mark in ",.":
            if mark not in self._first_with and mark in joined:
                self._first_with[mark] = row, next(cell for cell in used if mark in cell)
        values = []
        for name, cell in zip(self.columns.values(), used, strict=True):
            if (value := to_number(cell)) is None or not math.isfinite(value):
                held = f"holds {cell.strip()[:40]!r}" if cell.strip() else "is empty"
                raise InputError(
                    f"{self.path}, row {row}, column {name}, {held}. Put a finite number there."
                )
            values.append(value)
        return values


def read_matrix(path: Path, delimiters: Sequence[str] = DELIMITERS) -> tuple[Array, bool]:
    """A matrix below any rows of text, and whether a comma in it may be a decimal mark."""

    def is_numeric(cells: list[str]) -> bool:
        return not is_comment(cells) and any(to_number(c) is not None for c in cells)

    def is_all_numeric(cells: list[str]) -> bool:
        return all(to_number(cell) is not None for cell in cells if cell.strip())

    def is_wide(cells: list[str]) -> bool:
        return len(cells) > 1 and is_all_numeric(cells)

    start = find_start(path, delimiters, is_wide) or find_start(path, delimiters, is_all_numeric)
    start = start or find_start(path, delimiters, is_numeric)
    if start is None:
        raise InputError(f"{path} holds no numbers. It needs one row of the matrix on each line.")
    delimiter, (first, cells) = start
    width = max(i for i, cell in enumerate(cells) if cell.strip()) + 1
    reader = NumberReader(path, {i: str(i + 1) for i in range(width)}, width)
    # A faulty first row must be reported, and not taken for a title.
    rows = itertools.dropwhile(
        lambda row: row[0] < first and not (len(row[1]) >= width and is_numeric(row[1])),
        read_rows(path, delimiter),
    )
    matrix, _ = reader.read(row for row in rows if not is_comment(row[1]))
    return matrix, delimiter == ";" or reader.has_decimal_commas
