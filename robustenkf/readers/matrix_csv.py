"""One matrix from a CSV file, without the titles and labels around it."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import NumberReader, describe, to_number
from robustenkf.readers.delimited import DELIMITERS, Row, filled_width, is_comment, read_rows

_LONGEST_TITLE = 100  # rows
_Layout = tuple[str, Iterator[Row], int, int]  # delimiter, rows, columns to skip, and width


def read_matrix(path: Path, decimal: str | None = None, is_column: bool = False) -> Array:
    """In a file that is one column, a comma parts no cells."""
    delimiters = ["\t"] if is_column else DELIMITERS
    delimiter, rows, skipped, width = _labelled(path, delimiters) or _plain(path, delimiters)
    numbers, matrix = NumberReader(path, decimal, delimiter), []
    for row, cells in rows:
        if is_comment(cells):
            continue
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{path}, row {row}, has {len(cells)} cells where {width} are expected. "
                "Check its delimiters, and quote any number with a comma if commas part the cells."
            )
        cells = (cells + [""] * width)[skipped:width]
        values = numbers(cells, itertools.repeat(row))
        for i in np.flatnonzero(~np.isfinite(values)):
            if (number := _to_complex(cells[i])) is None or not np.isfinite(number):
                raise InputError(
                    f"{path}, row {row}, column {skipped + i + 1}, "
                    f"{describe(cells[i], decimal)}. Put a finite number there."
                )
            values = values.astype(complex, copy=False)
            values[i] = number
        matrix.append(values)
    numbers.finish()
    return np.array(matrix)


def starts_with_count(matrix: Array) -> bool:
    """Whether the first row could be the names 0, 1, … that pandas gives to columns."""
    is_table = isinstance(matrix, np.ndarray) and matrix.ndim == 2 and len(matrix) > 1
    return is_table and np.array_equal(matrix[0], range(matrix.shape[1]))


def doubtful_lines(path: Path) -> list[str]:
    """The rows of a file such as 1,0 above 0,5, which may be one column as well as two. For any
    other file, none."""
    if (start := _start(path, DELIMITERS)) is None or start[0] != ",":
        return []
    lines = []
    for _, cells in read_rows(path, "\t"):
        line = "\t".join(cells).strip()
        if _has_number(line.split(",")):
            if to_number(line) is None or line.startswith(",") or line.endswith(","):
                return []
            lines.append(line)
    return lines


def punctuation(path: Path) -> tuple[str, bool]:
    """The file's delimiter, and whether any of its numbers has a point."""
    delimiter, rows, _, _ = _labelled(path, DELIMITERS) or _plain(path, DELIMITERS)
    return delimiter, any("." in cell and _is_number(cell) for _, cells in rows for cell in cells)


def _to_complex(cell: str) -> complex | None:
    """As NumPy writes it, (1+2j), or MATLAB, 1+2i."""
    text = cell.replace(" ", "").replace("+-", "-").replace("i", "j")
    try:
        return complex(text) if "j" in text and any(map(str.isdigit, text)) else None
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return to_number(cell) is not None or _to_complex(cell) is not None


def _has_number(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(_is_number, cells))


def _counts(cells: list[str], start: int) -> bool:
    return all(to_number(cell) == i for i, cell in enumerate(cells, start))


def _is_all_numeric(cells: list[str]) -> bool:
    return all(_is_number(cell) for cell in cells if cell.strip())


def _find(
    path: Path, delimiters: Sequence[str], is_start: Callable[[list[str]], bool]
) -> tuple[str, Row] | None:
    """The delimiter, and the first row that `is_start` accepts. Rows above it are titles."""
    found: list[tuple[str, Row]] = []
    for delimiter in delimiters:
        with contextlib.suppress(InputError):  # a wrong delimiter can make a long row look invalid
            top = itertools.islice(read_rows(path, delimiter), _LONGEST_TITLE)
            found += itertools.islice(((delimiter, row) for row in top if is_start(row[1])), 1)
    return min(found, key=lambda start: start[1][0], default=None)


def _start(path: Path, delimiters: Sequence[str]) -> tuple[str, Row] | None:
    return (
        _find(path, delimiters, lambda cells: len(cells) > 1 and _is_all_numeric(cells))
        or _find(path, delimiters, _is_all_numeric)
        or _find(path, delimiters, _has_number)
    )


def _plain(path: Path, delimiters: Sequence[str]) -> _Layout:
    """The rows below any text."""
    if (start := _start(path, delimiters)) is None:
        raise InputError(f"{path} holds no numbers. It needs one row of the matrix on each line.")
    delimiter, (first, cells) = start
    width = filled_width(cells)
    # A faulty first row must be reported, and not taken for a title.
    rows = itertools.dropwhile(
        lambda row: row[0] < first and not (len(row[1]) >= width and _has_number(row[1])),
        read_rows(path, delimiter),
    )
    return delimiter, rows, 0, width


def _labelled(path: Path, delimiters: Sequence[str]) -> _Layout | None:
    """Of a table with a header and an index, as pandas and R write it."""

    def is_header(cells: list[str]) -> bool:
        names = [cell.strip() for cell in cells[1 : filled_width(cells)]]
        counts = _counts(names, 0) or _counts(names, 1)
        is_text = all(name and not _is_number(name) for name in names)
        # Parted at its decimal comma, the row 1;0,1 would be the corner "1;0" and the column 1.
        is_corner = not any(_has_number(cells[0].split(d)) for d in "\t;")
        return bool(names) and (counts or is_text) and is_corner

    # Split at its spaces, any title would look like a header.
    if (start := _find(path, [d for d in delimiters if d != " "], is_header)) is None:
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
    rows = (row for row in read_rows(path, delimiter) if row[0] > first)
    return delimiter, rows, 1, filled_width(header)
