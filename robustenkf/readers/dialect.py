"""How a CSV file is written, as its first rows show. Logs and matrices share this."""

import contextlib
import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, Self, TextIO

from robustenkf.errors import InputError
from robustenkf.readers.cells import NumberReader, to_number
from robustenkf.readers.files import OR_WINDOWS, require_file, text_encoding

_DELIMITERS = "\t;,| "  # the first wins a tie, since a comma or a space may lie within a cell
_MOST_SWALLOWED = 3  # lines in one quoted cell that look like rows of numbers
_TOP_ROWS, _TOP_SIZE = 1000, 500_000  # rows and characters, within which a table must start
_FEWEST_TOP_ROWS = 20  # however long they are


class Row(NamedTuple):
    line: int  # in the file, from 1. If a quoted cell spans lines, the last of them.
    cells: list[str]


@dataclass(frozen=True)
class Dialect:
    path: Path
    encoding: str
    delimiter: str
    decimal: str | None  # as stated. Otherwise the table's numbers must show it.
    header: list[str] | None = None
    titles: list[Row] = field(default_factory=list)  # the rows above the table, with its header
    top: list[Row] = field(default_factory=list)  # the table's first rows

    @property
    def above(self) -> int:
        """How many lines come before the table."""
        return self.titles[-1].line if self.titles else 0

    def skip(self, count: int, header: list[str] | None = None) -> Self:
        """With the table starting this many rows further down."""
        titles, top = self.titles + self.top[:count], self.top[count:]
        return replace(self, header=header or self.header, titles=titles, top=top)

    def open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors=OR_WINDOWS)

    def number_reader(self) -> NumberReader:
        return NumberReader(self.path, self.decimal, self.delimiter)

    def rows(self) -> Iterator[Row]:
        """All of the table's rows."""
        with self.open() as file:
            yield from (row for row in self.split(file) if row.line > self.above)

    def split(self, lines: Iterable[str]) -> Iterator[Row]:
        """The rows that are not empty."""
        lines = map(str.strip, lines) if self.delimiter == " " else lines
        reader, first = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True), 1
        try:
            for cells in reader:
                if reader.line_num > first and self._has_swallowed_rows(cells):
                    raise InputError(
                        f"{self.path}, row {first}, opens a quote. Close it, or remove it."
                    )
                if "".join(cells).strip(" \t\x1a\xa0"):
                    yield Row(reader.line_num, cells)
                first = reader.line_num + 1
        except csv.Error as error:
            raise InputError(
                f"{self.path}, row {first}, is not valid CSV ({error}). Save it again as CSV."
            ) from None

    def _has_swallowed_rows(self, cells: list[str]) -> bool:
        lines = (line.split(self.delimiter) for cell in cells for line in cell.splitlines()[1:])
        counts = (sum(to_number(part) is not None for part in parts) for parts in lines)
        return sum(count > 1 for count in counts) > _MOST_SWALLOWED


def candidate_dialects(path: Path, decimal: str | None) -> list[Dialect]:
    """One for each delimiter, with the table starting in the file's first row. The caller knows
    what its table looks like, so it picks one and skips the titles."""
    require_file(path)
    with path.open("rb") as file:
        encoding = text_encoding(file.read(1024))
    return [_read_top(Dialect(path, encoding, delimiter, decimal)) for delimiter in _DELIMITERS]


def _read_top(dialect: Dialect) -> Dialect:
    top, size = [], 0
    with contextlib.suppress(InputError):  # a wrong delimiter can make a long row look invalid
        for row in dialect.rows():
            top.append(row)
            size += sum(map(len, row.cells))
            if len(top) >= (_TOP_ROWS if size < _TOP_SIZE else _FEWEST_TOP_ROWS):
                break
    return replace(dialect, top=top)


def is_comment(cells: list[str]) -> bool:
    """Spreadsheet errors such as #DIV/0! start with # too, and must be reported."""
    return bool(re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)", cells[0]))


def filled_width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell.strip()), default=0)
