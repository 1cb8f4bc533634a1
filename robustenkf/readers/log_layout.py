"""A log's delimiter and header, from the top of its CSV file."""

import itertools
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from robustenkf.errors import InputError
from robustenkf.readers.cells import to_number
from robustenkf.readers.columns import INDEX, count_roles, guess_times, numbered_names
from robustenkf.readers.delimited import DELIMITERS, Row, filled_width, is_comment, top_rows
from robustenkf.readers.request import Stated


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    has_header: bool
    titles: list[Row]  # those above the table, with the header
    top: list[Row]  # the table's first rows


def sniff_layout(path: Path, stated: Stated) -> Layout:
    """The delimiter is the one under which the header names each role, or else that which gives
    the most numbers for the least text."""
    tops = {delimiter: top_rows(path, delimiter) for delimiter in DELIMITERS}
    kinds = {delimiter: [_kinds(cells) for _, cells in top] for delimiter, top in tops.items()}
    delimiters = [d for d in DELIMITERS if any(map(_is_data, kinds[d]))] or DELIMITERS

    def merit(layout: Layout) -> tuple[bool, bool, float]:
        is_named = count_roles(layout.names, stated) == 3
        # Spaces part the words of any title, so another delimiter in the header says more.
        is_parted = is_named and layout.delimiter != " " and len(layout.titles[-1][1]) > 1
        cells = "".join(filter(_is_data, kinds[layout.delimiter]))
        return is_named, is_parted, cells.count("n") / (1 + cells.count("t"))

    layouts = [_layout(d, tops[d], kinds[d], stated) for d in delimiters]
    if not (layout := max(layouts, key=merit)).names:
        raise InputError(
            f"{path} has no header row and no rows of numbers, or is not a CSV file. It needs a "
            "row of names, such as t,x1,x2,u1, above its numbers."
        )
    return layout


def _kinds(cells: list[str]) -> str:
    """A letter for each cell: n for a number, t for text, and a space if it is empty."""
    if len(cells) == 1:  # as under a wrong delimiter, and no row of a log
        return "t"
    return "".join(map(_kind, cells)).rstrip()


def _kind(cell: str) -> str:
    if not cell.strip():
        return " "
    return "t" if cell.endswith(",") or to_number(cell) is None else "n"


def _is_data(kinds: str) -> bool:
    return kinds.count("n") > 1


def _layout(delimiter: str, rows: list[Row], kinds: list[str], stated: Stated) -> Layout:
    # A title may hold numbers too, but the table's rows are the commonest kind.
    [(usual, _)] = Counter(filter(_is_data, kinds)).most_common(1) or [("", 0)]
    start, width = kinds.index(usual) if usual else len(rows), len(usual)
    texts = {
        i: _names(cells, delimiter, width)
        for i, (_, cells) in enumerate(rows)
        if not _is_data(kinds[i]) or (i <= start and _has_numbers_as_names(cells, stated))
    }
    if (header := _header(texts, rows, start, width, stated)) is None:
        first = start
        while first and _is_data(kinds[first - 1]):
            first -= 1
        return Layout(delimiter, numbered_names(width), False, rows[:first], rows[first:])
    names, top = [texts[header][0] or INDEX, *texts[header][1:]], rows[header + 1 :]
    return Layout(delimiter, _without_copied_times(names, top), True, rows[: header + 1], top)


def _header(
    texts: dict[int, list[str]], rows: list[Row], start: int, width: int, stated: Stated
) -> int | None:
    """Among the first rows of text that name each role, or else those just above the table, which
    begins at `start`. A title or a comment may name the roles too, but seldom has its width."""
    roles = {i: count_roles(names, stated) for i, names in texts.items() if len(names) > 1}
    runs = itertools.groupby(range(len(rows)), texts.__contains__)
    blocks = [[i for i in run if i in roles] for is_text, run in runs if is_text]
    above = [
        [i for i in b if i <= start and (roles[i] > 1 or len(texts[i]) >= width)] for b in blocks
    ]
    complete = [[i for i in block if roles[i] == 3] for block in blocks]
    return min(
        next(filter(None, complete + above[::-1]), []),
        key=lambda i: (-roles[i], filled_width(texts[i]) != width, is_comment(rows[i][1])),
        default=None,
    )


def _has_numbers_as_names(cells: list[str], stated: Stated) -> bool:
    """As in t,101,102, or in the 0,1,2 that pandas writes for columns without names."""
    names = [cell.strip() for cell in cells]
    labels = names[1:] if not names[0] else names
    if labels == [str(i) for i in range(len(labels))]:
        return bool(stated.columns)
    # Any row of data may happen to hold a time's number, such as 0.
    rises = all(map(str.isdecimal, labels)) and labels == sorted(set(labels), key=int)
    return (rises or not isinstance(stated.time, int)) and count_roles(names, stated) == 3


def _names(cells: list[str], delimiter: str, width: int) -> list[str]:
    names = unmarked(cells, delimiter)
    if delimiter == " ":
        return _with_units(names)
    # numpy.savetxt does not put its delimiter into the header.
    words = _with_units(names[0].split())
    return words if len(names) == 1 and len(words) == width and "," not in names[0] else names


def _with_units(words: list[str]) -> list[str]:
    """Joins a unit in brackets to the name before it."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def unmarked(cells: list[str], delimiter: str) -> list[str]:
    """Without the comment mark that numpy.savetxt or ROS puts before a header."""
    first = cells[0].lstrip("#% \ufeff").strip()
    if len(first) > 1 and first[0] == first[-1] == '"':  # the mark hid these quotes from the parser
        first = first[1:-1]
    return [first] * (bool(first) or delimiter != " ") + [cell.strip() for cell in cells[1:]]


def _without_copied_times(names: list[str], top: list[Row]) -> list[str]:
    """LabVIEW may write the same times before each channel. The copies lose their name."""

    def column(i: int) -> list[list[str]]:
        return [cells[i : i + 1] for _, cells in top if to_number(cells[0]) is not None]

    time = guess_times(names)[:1]
    times = [i for i, name in enumerate(names) if name in time]
    copies = [i for i in times[1:] if column(i) and column(i) == column(times[0])]
    return ["" if i in copies else name for i, name in enumerate(names)]
