"""One matrix from a CSV file, without the titles and labels around it."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.delimited import (
    DELIMITERS,
    NumberReader,
    Row,
    describe,
    find_start,
    is_comment,
    read_rows,
    to_number,
)


def read_matrix(path: Path, decimal_commas: bool = False) -> Array:
    delimiters = [d for d in DELIMITERS if not (decimal_commas and d == ",")]
    rows, skipped, width = _labelled(path, delimiters) or _plain(path, delimiters)
    numbers, matrix = NumberReader(path), []
    for row, cells in rows:
        if is_comment(cells):
            continue
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{path}, row {row}, has {len(cells)} cells where {width} are expected. "
                "Check its delimiters and decimal marks."
            )
        cells = (cells + [""] * width)[skipped:width]
        values = numbers(cells, itertools.repeat(row))
        for i in np.flatnonzero(~np.isfinite(values)):
            if (number := _to_complex(cells[i])) is None or not np.isfinite(number):
                raise InputError(
                    f"{path}, row {row}, column {skipped + i + 1}, {describe(cells[i])}. "
                    "Put a finite number there."
                )
            values = values.astype(complex, copy=False)
            values[i] = number
        matrix.append(values)
    return np.array(matrix)


def starts_with_count(matrix: Array) -> bool:
    """Whether the first row could be the names 0, 1, … that pandas gives to columns."""
    is_table = isinstance(matrix, np.ndarray) and matrix.ndim == 2 and len(matrix) > 1
    return is_table and np.array_equal(matrix[0], range(matrix.shape[1]))


def has_decimal_commas(path: Path) -> bool:
    delimiter, (first, _) = _start(path, DELIMITERS) or (",", (0, []))
    if delimiter in ",;":
        return delimiter == ";"
    cells = (cell for row, cells in read_rows(path, delimiter) if row >= first for cell in cells)
    return any("," in cell and to_number(cell) is not None for cell in cells)


def _to_complex(cell: str) -> complex | None:
    """As NumPy writes it, (1+2j), or MATLAB, 1+2i."""
    if (real := to_number(cell)) is not None:
        return real
    text = cell.replace(" ", "").replace("+-", "-").replace("i", "j")
    try:
        return complex(text) if "j" in text and any(map(str.isdigit, text)) else None
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return _to_complex(cell) is not None


def _has_number(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(_is_number, cells))


def _counts(cells: list[str], start: int) -> bool:
    return all(to_number(cell) == i for i, cell in enumerate(cells, start))


def _width(cells: list[str]) -> int:
    return max(i for i, cell in enumerate(cells) if cell.strip()) + 1


def _start(path: Path, delimiters: Sequence[str]) -> tuple[str, Row] | None:
    def is_all_numeric(cells: list[str]) -> bool:
        return all(_is_number(cell) for cell in cells if cell.strip())

    return (
        find_start(path, delimiters, lambda cells: len(cells) > 1 and is_all_numeric(cells))
        or find_start(path, delimiters, is_all_numeric)
        or find_start(path, delimiters, _has_number)
    )


def _plain(path: Path, delimiters: Sequence[str]) -> tuple[Iterator[Row], int, int]:
    """The rows below any text, no column to skip, and their width."""
    if (start := _start(path, delimiters)) is None:
        raise InputError(f"{path} holds no numbers. It needs one row of the matrix on each line.")
    delimiter, (first, cells) = start
    width = _width(cells)
    # A faulty first row must be reported, and not taken for a title.
    rows = itertools.dropwhile(
        lambda row: row[0] < first and not (len(row[1]) >= width and _has_number(row[1])),
        read_rows(path, delimiter),
    )
    return rows, 0, width


def _labelled(path: Path, delimiters: Sequence[str]) -> tuple[Iterator[Row], int, int] | None:
    """The same, for a table with a header and an index, as pandas and R write it."""

    def is_header(cells: list[str]) -> bool:
        names = [cell.strip() for cell in cells[1 : _width(cells)]]
        counts = _counts(names, 0) or _counts(names, 1)
        is_text = all(name and not _is_number(name) for name in names)
        return bool(names) and (counts or is_text) and not _is_number(cells[0])

    # Split at its spaces, any title would look like a header.
    if (start := find_start(path, [d for d in delimiters if d != " "], is_header)) is None:
        return None
    delimiter, (first, header) = start
    labels = []
    for row, cells in read_rows(path, delimiter):
        if row < first and _has_number(cells):
            return None
        if row > first and _has_number(cells):
            labels.append(cells[0].strip())
    counts = _counts(labels, 0) or _counts(labels, 1)
    is_text = all(label[:1].isalpha() and not _is_number(label) for label in labels)
    # A name above counted rows is the index's if the columns are counted too, and else a column's.
    corner, has_counted_columns = header[0].strip(), _is_number(header[1])
    is_index = counts and (corner in ("", "index") or has_counted_columns)
    if not labels or not (is_index or (is_text and not (corner and has_counted_columns))):
        return None
    return (row for row in read_rows(path, delimiter) if row[0] > first), 1, _width(header)
