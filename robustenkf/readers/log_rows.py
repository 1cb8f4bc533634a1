"""Some columns of a CSV log, read in blocks of lines.

pandas parses a file that has no flaw, or else each block that has none. Any other block is read
cell by cell, which is some ten times slower, and says what is wrong in which row. There, a cell
that holds no number becomes NaN.
"""

import collections
import io
import itertools
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import NumberReader, describe, to_number
from robustenkf.readers.delimited import Row, is_comment, is_empty, open_text, split_lines
from robustenkf.readers.files import OR_WINDOWS
from robustenkf.readers.log_layout import Layout

_FIRST_BLOCK = 2000  # characters. It is read cell by cell, and mostly shows the decimal mark.
_BLOCK, _BLOCK_PER_COLUMN = 2_000_000, 10_000  # enough to hide pandas' cost for each call
_TAIL = 50  # rows, which show how long the last cell should be
_Block = tuple[Array, dict[int, Array]]  # the rows' numbers in the file, and the columns


class RowReader:
    """`numeric` and `textual` are the places of the columns to read."""

    def __init__(
        self,
        path: Path,
        layout: Layout,
        numeric: list[int],
        textual: list[int],
        decimal: str | None,
    ) -> None:
        self.path, self.names, self.delimiter = path, layout.names, layout.delimiter
        self.numeric, self.textual, self.needed = numeric, textual, 1 + max(numeric + textual)
        self.numbers = NumberReader(path, decimal, layout.delimiter)
        self.faults: dict[int, str] = {}  # what is wrong with some of the rows

    def read(self, above: int, states: list[int]) -> _Block:
        """The rows below the first `above` lines, of which the last may be cut in a state."""
        blocks, size, is_whole = [], _FIRST_BLOCK, True
        with open_text(self.path) as file:
            collections.deque(itertools.islice(file, above), 0)
            while text := file.read(size) + file.readline():
                end = above + _count_breaks(text.encode()) + (not text.endswith("\n"))
                if (block := self._clean_block(text, above, end)) is None:
                    # An open quote carries a row on into the next block's lines.
                    lines = itertools.chain(io.StringIO(text), file)
                    rows = _through(split_lines(lines, self.delimiter, self.path, above), end)
                    block, end = self._by_cell(list(filter(_is_record, rows))), rows[-1][0]
                blocks.append(block)
                above, size = end, _BLOCK + _BLOCK_PER_COLUMN * len(self.names)
                is_whole = text.rstrip("\0\x1a")[-1:] in ("\n", "")
                if len(blocks) == 1 and (rest := self._clean_rest(above)):
                    blocks.append(rest[0])
                    is_whole = rest[1]
                    break
        self.numbers.finish()
        numbers = np.concatenate([block[0] for block in blocks])
        if not len(numbers):
            raise no_rows(self.path)
        places = self.numeric + self.textual
        columns = {i: np.concatenate([block[1].pop(i) for block in blocks]) for i in places}
        if not is_whole and self._is_cut(min(len(numbers), _TAIL + 1), states):
            self.faults[int(numbers[-1])] = "is cut short"
            for i in self.numeric:
                columns[i][-1] = np.nan
        return numbers, columns

    def _clean_rest(self, above: int) -> tuple[_Block, bool] | None:
        """All rows below the first `above` lines, and whether a line break ends them. pandas gets
        the path, since only then does it use several cores."""
        end, last = above + 1, b""
        with self.path.open("rb") as file:
            if len(b"".join(itertools.islice(file, above)).splitlines()) != above:
                return None  # a lone carriage return ended some of those lines
            while data := file.read(_BLOCK) + file.readline():
                if not _is_plain(last := data):
                    return None
                end += _count_breaks(data)
        ending = last[len(last.rstrip()) :].count(b"\n")
        rows = np.arange(above + 1, end + 1 - ending)
        options = {"skiprows": above, "compression": None, "encoding_errors": OR_WINDOWS}
        block = self._by_pandas(self.path, rows, **options) if last else None
        return block and (block, ending > 0)

    def _clean_block(self, text: str, above: int, end: int) -> _Block | None:
        if not self.textual and "D" in text:  # Fortran's exponents
            text = text.replace("D+", "E+").replace("D-", "E-")
        rows = np.arange(above + 1, end + 1)
        if "\n\n" in f"\n{text}":  # pandas skips empty lines
            rows = rows[[bool(line.strip()) for line in text.split("\n")[: len(rows)]]]
        return self._by_pandas(io.BytesIO(data), rows) if _is_plain(data := text.encode()) else None

    def _by_pandas(self, source: Path | io.BytesIO, rows: Array, **options: Any) -> _Block | None:
        """None unless it holds these rows, each without a fault and as `_by_cell` would read it."""
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    source,
                    sep=self.delimiter,
                    decimal=self.numbers.mark or ".",
                    header=None,
                    dtype=dict.fromkeys(self.textual, object) or None,
                    skipinitialspace=True,
                    na_filter=False,
                    **options,
                )
        except (ValueError, OverflowError):
            return None
        if len(frame) != len(rows) or frame.shape[1] < self.needed:
            return None
        kinds = "iubf" if self.numbers.mark else "iub"  # a fraction is the first sign of the mark
        if any(frame[i].dtype.kind not in kinds for i in self.numeric):
            return None
        columns = {i: frame[i].to_numpy(float) for i in self.numeric}
        is_finite = all(np.isfinite(column).all() for column in columns.values())
        columns |= {i: frame[i].to_numpy() for i in self.textual}
        is_short = self.needed - 1 in self.textual and (columns[self.needed - 1] == "").any()
        is_long = (frame.iloc[:, len(self.names) :].to_numpy() != "").any()
        return (rows, columns) if is_finite and not is_short and not is_long else None

    def _by_cell(self, rows: list[Row]) -> _Block:
        numbers = [row for row, _ in rows]
        aligned = list(itertools.starmap(self._aligned, rows))
        columns = {i: np.array([cells[i] for cells in aligned], object) for i in self.textual}
        for i in self.numeric:
            columns[i] = self.numbers(column := [cells[i] for cells in aligned], numbers)
            for k in np.flatnonzero(~np.isfinite(columns[i]))[:1]:
                fault = f"column {self.names[i]}, {describe(column[k], self.numbers.stated)}"
                self.faults.setdefault(numbers[k], fault)
        return np.array(numbers, dtype=int), columns

    def _aligned(self, row: int, cells: list[str]) -> list[str]:
        """In a row with too few or too many cells, none can be trusted to be in its place."""
        if len(cells) >= self.needed and not "".join(cells[len(self.names) :]).strip():
            return cells
        self.faults[row] = f"has {len(cells)} cells where {len(self.names)} are expected"
        return [""] * self.needed

    def _is_cut(self, count: int, states: list[int]) -> bool:
        """A logger that stops in the middle of a number leaves another number, only shorter."""
        with open_text(self.path) as file:
            lines = collections.deque(file, count)
        rows = filter(_is_record, split_lines(lines, self.delimiter, self.path))
        *above, last = [cells for _, cells in rows] or [[]]
        lengths = [len(cells[len(last) - 1]) for cells in above if len(cells) >= len(last)]
        is_short = len(lengths) >= 10 and len(last[-1]) < min(lengths)
        lacks_cells = any(len(last) < len(cells) for cells in above[-1:])
        return len(last) - 1 in states and (is_short or lacks_cells)


def no_rows(path: Path) -> InputError:
    return InputError(f"{path} has no trajectory with two rows or more. Record more data.")


def _is_plain(lines: bytes) -> bool:
    """Without a comment or a zero byte, which pandas would not skip."""
    return b"\0" not in lines and not (b"#" in lines and b"\n#" in b"\n" + lines)


def _count_breaks(lines: bytes) -> int:
    """Several times faster than bytes.count."""
    return int(np.count_nonzero(np.frombuffer(lines, np.uint8) == ord("\n")))


def _through(rows: Iterable[Row], end: int) -> list[Row]:
    """Up to the row that reaches this line, and reading no further."""
    taken = []
    for row in rows:
        taken.append(row)
        if row[0] >= end:
            break
    return taken


def _is_record(row: Row) -> bool:
    """Neither empty nor a comment. A trajectory may be labelled #1."""
    if is_empty(cells := row[1]):
        return False
    return (
        cells[0][:1] != "#" or not is_comment(cells) or to_number("".join(cells[1:2])) is not None
    )
