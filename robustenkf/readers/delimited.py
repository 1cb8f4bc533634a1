"""The rows of a CSV file, as spreadsheets and scripts save it."""

import contextlib
import csv
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TextIO

from robustenkf.errors import InputError
from robustenkf.readers.cells import to_number
from robustenkf.readers.files import OR_WINDOWS, require_file, text_encoding

DELIMITERS = ("\t", ";", ",", "|", " ")
_MOST_SWALLOWED = 3  # lines in one quoted cell that look like rows of numbers
_TOP_ROWS, _TOP_SIZE = 1000, 500_000  # rows and characters, within which a table must start
_FEWEST_TOP_ROWS = 20  # however long they are
Row = tuple[int, list[str]]  # its number in the file, from 1, and its cells


def open_text(path: Path) -> TextIO:
    require_file(path)
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(1024))
    return path.open(encoding=encoding, errors=OR_WINDOWS)


def split_lines(lines: Iterable[str], delimiter: str, path: Path, above: int = 0) -> Iterator[Row]:
    """A quoted cell may span lines, and its row then has the number of the last. `above` counts
    the file's lines before these."""
    lines = (line.strip() for line in lines) if delimiter == " " else lines
    reader, row = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), above + 1
    try:
        for cells in reader:
            if (last := above + reader.line_num) > row and _has_swallowed_rows(cells, delimiter):
                raise InputError(f"{path}, row {row}, opens a quote. Close it, or remove it.")
            yield last, cells
            row = last + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, row {row}, is not valid CSV ({error}). Save it again as CSV."
        ) from None


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    lines = (line.split(delimiter) for cell in cells for line in cell.splitlines()[1:])
    counts = (sum(to_number(part) is not None for part in parts) for parts in lines)
    return sum(count > 1 for count in counts) > _MOST_SWALLOWED


def read_rows(path: Path, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty."""
    with open_text(path) as file:
        yield from (row for row in split_lines(file, delimiter, path) if not is_empty(row[1]))


def top_rows(path: Path, delimiter: str) -> list[Row]:
    """Those among which a table may start."""
    require_file(path)
    rows, size = [], 0
    with contextlib.suppress(InputError):  # a wrong delimiter can make a long row look invalid
        for row in read_rows(path, delimiter):
            rows.append(row)
            size += sum(map(len, row[1]))
            if len(rows) >= (_TOP_ROWS if size < _TOP_SIZE else _FEWEST_TOP_ROWS):
                break
    return rows


def is_empty(cells: list[str]) -> bool:
    return not "".join(cells).strip(" \t\x1a\xa0")


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #DIV/0! start with # too, and must be reported."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)", cells[0]))


def filled_width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)
