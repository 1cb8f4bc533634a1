"""A log's table from a CSV file. A cell that holds no number becomes a hole in it."""

import itertools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.clock import unit_in_seconds
from robustenkf.files.columns import INDEX, Request, assign, is_header, time_unit
from robustenkf.files.delimited import (
    DELIMITERS,
    NumberReader,
    Row,
    chunks,
    describe,
    find_start,
    is_comment,
    read_rows,
    to_number,
    top_rows,
)
from robustenkf.files.table import Table

_SAMPLE = 50  # rows, which show what a column's cells usually look like


def table_from_csv(path: Path, request: Request) -> Table:
    delimiter, header_row, names = _header(path, request)
    roles = assign(names, request, str(path))
    time = roles.require_time(names, str(path))
    place = {name: i for i, name in enumerate(names)}
    body = (row for row in read_rows(path, delimiter) if row[0] > header_row)
    top = list(itertools.islice(body, _SAMPLE))
    unit = _take_units(top, place[time], delimiter)
    unit = time_unit(time) or unit
    sample = [cell for _, cells in top for cell in cells[place[time] :][:1] if cell.strip()]
    is_text = sum(to_number(cell) is None for cell in sample) > len(sample) / 2
    numeric = [time] * (not is_text) + roles.states + roles.inputs
    textual = [time] * is_text + list(filter(None, [roles.trajectory]))
    needed = 1 + max(place[name] for name in numeric + textual)

    rows: Iterator[Row] = (row for row in itertools.chain(top, body) if not _is_remark(row[1]))
    if not _ends_its_line(path):
        rows = _without_cut_cell(rows, {place[name] for name in roles.states})
    numbers, row_numbers = NumberReader(path), []
    faults: dict[int, str] = {}
    blocks: dict[str, list[Array]] = {name: [] for name in numeric + textual}
    for chunk in chunks(rows, len(names)):
        lines = [row for row, _ in chunk]
        row_numbers.append(np.array(lines))
        columns = list(zip(*_aligned(chunk, needed, len(names), faults), strict=True))
        for name in textual:
            texts = [sys.intern(cell.strip()) for cell in columns[place[name]]]
            blocks[name].append(np.array(texts, dtype=object))
        for name in numeric:
            blocks[name].append(block := numbers(cells := columns[place[name]], lines))
            for i in np.flatnonzero(~np.isfinite(block))[:1]:
                faults.setdefault(lines[i], f"column {name}, {describe(cells[i])}")
    if not row_numbers:
        raise InputError(f"{path} has no trajectory with two rows or more. Record more data.")

    whole = {name: np.concatenate(blocks.pop(name)) for name in numeric + textual}
    values = {name: whole[name][:, None] for name in roles.states + roles.inputs}
    labels = np.zeros(len(whole[time]))
    if roles.trajectory:
        labels = whole[roles.trajectory]
        labels[np.isin(labels, ["", "nan", "NaN", "NA"])] = None
    every = np.concatenate(row_numbers)
    return Table(str(path), names, roles, whole[time], unit, values, labels, every, faults)


def _header(path: Path, request: Request) -> tuple[str, int, list[str]]:
    """The delimiter, the header's row and its names. A header that lacks a role is found all the
    same, so that the refusal can list what it has."""

    def is_text(cells: list[str]) -> bool:
        return len(cells) > 2 and all(to_number(cell) is None for cell in cells)

    def with_roles(least: int) -> Callable[[list[str]], bool]:
        return lambda cells: len(cells) > 1 and is_header(cells, request, least)

    start = (
        _header_above_numbers(path, request)
        or find_start(path, DELIMITERS, with_roles(3))
        or find_start(path, DELIMITERS[:-1], with_roles(2))
        or find_start(path, DELIMITERS[:-1], is_text)
        or find_start(path, DELIMITERS, with_roles(1))
    )
    if start is None:
        raise InputError(
            f"{path} has no header row, or is not a CSV file. It needs a row of names, such as "
            "t,x1,x2,u1, above its numbers."
        )
    delimiter, (row, cells) = start
    names: list[str] = []
    for cell in _unmarked(cells, delimiter):
        if delimiter == " " and names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    if delimiter == " ":  # numpy.savetxt does not put its delimiter into the header
        data = find_start(path, DELIMITERS, lambda c: len(c) == len(names) and _is_data(c))
        delimiter = data[0] if data else delimiter
    return delimiter, row, [names[0] or INDEX, *names[1:]]


def _header_above_numbers(path: Path, request: Request) -> tuple[str, Row] | None:
    """A title or a comment may name all three roles too, but seldom has the numbers' width."""
    for delimiter in DELIMITERS:
        headers = []
        for row, cells in top_rows(path, delimiter):
            if not _is_data(cells):
                headers += [(row, cells)] * (len(cells) > 2 and is_header(cells, request, 3))
            elif headers:
                flaws = [(len(names) != len(cells), is_comment(names)) for _, names in headers]
                return delimiter, headers[flaws.index(min(flaws))]
    return None


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 2 and sum(to_number(cell) is not None for cell in cells[:20]) > 1


def _unmarked(cells: list[str], delimiter: str) -> list[str]:
    """Without the comment mark that numpy.savetxt puts before a header."""
    first = cells[0].lstrip("#% \ufeff").strip()
    return [first] * (bool(first) or delimiter != " ") + [cell.strip() for cell in cells[1:]]


def _take_units(top: list[Row], column: int, delimiter: str) -> str:
    """Removes the rows of text below the header, and returns what they say of the time's unit."""
    units = []
    while top:
        cells = _unmarked(top[0][1], delimiter)
        unit = "".join(cells[column : column + 1])
        if not unit_in_seconds(unit) and any(to_number(cell) is not None for cell in cells):
            break
        if unit_in_seconds(unit) or not is_comment(top[0][1]):
            units.append(unit)
        del top[0]
    return next(filter(unit_in_seconds, units), "".join(units[:1]))


def _is_remark(cells: list[str]) -> bool:
    """A comment, and not a row of a trajectory labelled #1."""
    return cells[0][:1] == "#" and is_comment(cells) and to_number("".join(cells[1:2])) is None


def _aligned(
    chunk: list[Row], needed: int, width: int, faults: dict[int, str]
) -> Iterator[list[str]]:
    """In a row with too few or too many cells, none can be trusted to be whole and in its place."""
    for row, cells in chunk:
        if len(cells) < needed or "".join(cells[width:]).strip():
            faults[row] = f"has {len(cells)} cells where {width} are expected"
            cells = [""] * needed
        yield cells[:needed]


def _ends_its_line(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 4))
        return file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r"))


def _without_cut_cell(rows: Iterator[Row], states: set[int]) -> Iterator[Row]:
    """A logger that stops in the middle of a number leaves another number, only shorter."""
    recent: list[Row] = []
    for row in rows:
        yield from recent[-1:]
        recent = [*recent[-_SAMPLE:], row]
    if not recent:
        return
    *above, (number, cells) = recent
    last = len(cells) - 1
    lengths = [len(other[last]) for _, other in above if len(other) > last]
    is_short = len(lengths) >= 10 and len(cells[last]) < min(lengths)
    lacks_cells = any(len(cells) < len(other) for _, other in above[-1:])
    yield number, cells[:last] if last in states and (is_short or lacks_cells) else cells
