"""Some columns of a CSV log.

pandas parses the table. The lines that it leaves without all their numbers are split again by the
csv module, which tells a comment from a ragged row or a hole, and says what is wrong in which row.
"""

import collections
import itertools
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import describe, to_number
from robustenkf.readers.dialect import Dialect, Row, is_comment
from robustenkf.readers.files import OR_WINDOWS
from robustenkf.readers.table import to_numbers

_CHUNK = 200_000  # cells at a time, since a cell takes eight times the memory as text
_BLOCK = 2**18  # characters at a time, which fit the processor's cache
_TAIL, _FEWEST_TAIL = 50, 10  # rows, which show how long the last cell should be


class RowReader:
    """`numeric` and `textual` are the places of the columns to read, among the `names`."""

    def __init__(
        self, dialect: Dialect, names: list[str], numeric: list[int], textual: list[int]
    ) -> None:
        self.dialect, self.names, self.numeric, self.textual = dialect, names, numeric, textual
        self.needed = 1 + max(numeric + textual)  # cells in a row
        self.numbers = dialect.number_reader()
        self.faults: dict[int, str] = {}  # what is wrong with some of the rows

    def read(self, states: list[int]) -> pd.DataFrame:
        """Indexed by the rows' lines in the file, with NaN for a cell that holds no number."""
        is_plain, has_last_break = _scan_lines(self.dialect)
        self._convert_rows(self.dialect.top)  # which mostly show the decimal mark
        try:
            parts = [self._parse(is_plain)]
            rest = self._read_other_rows(parts[0].index, len(is_plain))
        except (ValueError, OverflowError):
            # A row is too long or spans lines, or a cell is refused: the csv module reads them all.
            self.numbers = self.dialect.number_reader()
            parts, rest = [], self.dialect.rows()
        while batch := list(itertools.islice(rest, 1 + _CHUNK // len(self.names))):
            parts.append(self._convert_rows(batch))
        self.numbers.finish()
        frame = pd.concat(parts).sort_index()
        if frame.empty:
            raise no_rows(self.dialect)
        if not has_last_break and self._is_cut(len(frame), states):
            self.faults[frame.index[-1]] = "is cut short"
            frame.loc[frame.index[-1], self.numeric] = np.nan
        return frame

    def _parse(self, is_plain: Array) -> pd.DataFrame:
        """The flawless rows. Raises ValueError unless pandas finds one row in each line."""
        # pandas takes the table's width from the first row that it sees.
        first = max(self.dialect.top, key=lambda row: len(row.cells)).line
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(
                self.dialect.path,  # since only with a path does pandas use several cores
                encoding=self.dialect.encoding,
                encoding_errors=OR_WINDOWS,
                compression=None,
                sep=self.dialect.delimiter,
                decimal=self.numbers.mark or "\a",  # until it is known, fractions are to stay text
                header=None,
                dtype=dict.fromkeys(self.textual, object) or None,
                skiprows=first - 1,
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={i: ["", "nan", "NaN"] for i in self.numeric},
            )
        if first + len(frame) != len(is_plain) or frame.shape[1] < self.needed:
            raise ValueError("pandas' rows are not the file's lines, or are too short")
        frame.index += first

        last = frame[self.needed - 1]  # pandas fills a short row with empty cells
        is_short = last.to_numpy() == "" if last.name in self.textual else last.isna().to_numpy()
        is_long = (frame.iloc[:, len(self.names) :].to_numpy() != "").any(axis=1)
        frame = frame.loc[is_plain[first:] & ~is_short & ~is_long, self.numeric + self.textual]
        is_finite = np.ones(len(frame), dtype=bool)
        for i in self.numeric:
            frame[i] = to_numbers(frame[i].to_numpy(), frame.index, self.numbers).astype(float)
            is_finite &= np.isfinite(frame[i].to_numpy())
        return frame[is_finite]

    def _read_other_rows(self, parsed: pd.Index, end: int) -> Iterator[Row]:
        """The table's rows in all other lines."""
        is_left = np.arange(end) > self.dialect.above
        is_left[parsed] = False
        if len(lines := np.flatnonzero(is_left)):
            with self.dialect.open() as file:
                for count, cells in self.dialect.split(itertools.compress(file, is_left[1:])):
                    yield Row(int(lines[count - 1]), cells)

    def _convert_rows(self, rows: Iterable[Row]) -> pd.DataFrame:
        rows = [row for row in rows if _is_record(row.cells)]
        lines, aligned = [row.line for row in rows], list(map(self._align_cells, rows))
        index, columns = pd.Index(lines, dtype=int), {}
        for i in self.textual:
            columns[i] = pd.Series([cells[i] for cells in aligned], index, dtype=object)
        for i in self.numeric:
            texts = [cells[i] for cells in aligned]
            columns[i] = self.numbers(texts, lines)
            for k in np.flatnonzero(~np.isfinite(columns[i]))[:1]:
                fault = f"column {self.names[i]}, {describe(texts[k], self.dialect.decimal)}"
                self.faults.setdefault(lines[k], fault)
        return pd.DataFrame(columns, index)

    def _align_cells(self, row: Row) -> list[str]:
        """In a row with too few or too many cells, none can be trusted to be in its place."""
        line, cells = row
        if len(cells) >= self.needed and not "".join(cells[len(self.names) :]).strip():
            return cells
        self.faults[line] = f"has {len(cells)} cells where {len(self.names)} are expected"
        return [""] * self.needed

    def _is_cut(self, count: int, states: list[int]) -> bool:
        """A logger that stops in the middle of a number leaves another number, only shorter."""
        with self.dialect.open() as file:
            tail = self.dialect.split(collections.deque(file, min(count, _TAIL + 1)))
        *above, last = [cells for _, cells in tail if _is_record(cells)] or [[]]
        place = len(last) - 1
        lengths = [len(cells[place]) for cells in above if len(cells) > place]
        is_short = len(lengths) >= _FEWEST_TAIL and len(last[place]) < min(lengths)
        lacks_cells = bool(above) and len(last) < len(above[-1])
        return place in states and (is_short or lacks_cells)


def no_rows(dialect: Dialect) -> InputError:
    return InputError(f"{dialect.path} has no trajectory with two rows or more. Record more data.")


def _scan_lines(dialect: Dialect) -> tuple[Array, bool]:
    """By line number, whether each line is free of what pandas would misread, which is a comment
    or a zero byte. And whether a line break ends the file."""
    count, marked, has_last_break = 0, [], True
    with dialect.open() as file:
        while text := file.read(_BLOCK) + file.readline():
            if "#" in text or "\0" in text:
                lines = enumerate(text.split("\n"), count + 1)
                marked += [k for k, line in lines if line.startswith("#") or "\0" in line]
            # Several times faster than str.count.
            count += int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord("\n")))
            count += not text.endswith("\n")
            has_last_break = text.rstrip("\0\x1a")[-1:] in ("\n", "")
    is_plain = np.ones(count + 1, dtype=bool)
    is_plain[marked] = False
    return is_plain, has_last_break


def _is_record(cells: list[str]) -> bool:
    """No comment. A trajectory may be labelled #1."""
    is_marked = cells[0].startswith("#") and is_comment(cells)
    return not is_marked or to_number("".join(cells[1:2])) is not None
