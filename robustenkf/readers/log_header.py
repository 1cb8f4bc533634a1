"""A log's delimiter and header, from the top of its CSV file."""

import itertools
from collections import Counter
from pathlib import Path

from robustenkf.errors import InputError
from robustenkf.readers.cells import to_number
from robustenkf.readers.columns import ALL_ROLES, INDEX, count_roles, guess_times, numbered_names
from robustenkf.readers.dialect import Dialect, Row, candidate_dialects, filled_width, is_comment
from robustenkf.readers.request import Stated


def sniff_log(path: Path, stated: Stated, may_be_lone: bool = False) -> tuple[Dialect, list[str]]:
    """The dialect, and a name for each column. The delimiter is the one under which the header
    names each role, or else that which gives the most numbers for the least text.

    A row of a log has several numbers. That of a signal `may_be_lone`, beside a date or nothing.
    """
    candidates = candidate_dialects(path, stated.decimal)
    for is_lone in (False, True) if may_be_lone else (False,):
        patterns = {d.delimiter: [_pattern(r.cells, is_lone) for r in d.top] for d in candidates}
        if with_data := [d for d in candidates if any(map(_is_data, patterns[d.delimiter]))]:
            break
    candidates = with_data or candidates

    def merit(dialect: Dialect) -> tuple[bool, bool, float]:
        is_named = count_roles(dialect.header or [], stated) == ALL_ROLES
        # Spaces part the words of any title, so another delimiter in the header says more.
        is_parted = is_named and dialect.delimiter != " " and len(dialect.titles[-1].cells) > 1
        cells = "".join(filter(_is_data, patterns[dialect.delimiter])).lower()
        return is_named, is_parted, cells.count("n") / (1 + cells.count("t"))

    dialect = max((_find_table(d, patterns[d.delimiter], stated) for d in candidates), key=merit)
    width = len(_usual_pattern(patterns[dialect.delimiter]))
    if not (names := dialect.header or numbered_names(width)):
        raise InputError(
            f"{path} has no header row and no rows of numbers, or is not a CSV file. It needs a "
            "row of names, such as t,x1,x2,u1, above its numbers."
        )
    return dialect, names


def _pattern(cells: list[str], is_lone: bool) -> str:
    """A letter for each cell: n for a number, t for text, and a space if it is empty. N is a
    number that makes a row of data by itself."""
    if len(cells) == 1 and not is_lone:  # as under a wrong delimiter, and no row of a log
        return "t"
    return "".join(map(_letter, cells)).rstrip().replace("n", "N" if is_lone else "n")


def _letter(cell: str) -> str:
    if not cell.strip():
        return " "
    return "t" if cell.endswith(",") or to_number(cell) is None else "n"


def _is_data(pattern: str) -> bool:
    return pattern.count("n") > 1 or "N" in pattern


def _usual_pattern(patterns: list[str]) -> str:
    """A title may hold numbers too, but the table's rows have the commonest pattern."""
    counts = Counter(filter(_is_data, patterns))
    return max(counts, key=counts.__getitem__, default="")


def _find_table(dialect: Dialect, patterns: list[str], stated: Stated) -> Dialect:
    """The header is in the first block of text that has a row naming each role, or else in the
    last block above the table that has a plausible row."""
    rows, usual = dialect.top, _usual_pattern(patterns)
    start, width = patterns.index(usual) if usual else len(rows), len(usual)
    names = {
        k: _split_names(cells, dialect.delimiter, width)
        for k, (_, cells) in enumerate(rows)
        if not _is_data(patterns[k]) or (k <= start and _has_numbers_as_names(cells, stated))
    }
    roles = {k: count_roles(names[k], stated) for k in names if len(names[k]) > 1 or width == 1}

    def is_plausible(k: int) -> bool:
        return k <= start and (roles[k] > 1 or len(names[k]) >= width)

    def merit(k: int) -> tuple[int, bool, bool]:
        """A title or a comment may name the roles too, but seldom has the table's width."""
        return roles[k], filled_width(names[k]) == width, not is_comment(rows[k].cells)

    runs = itertools.groupby(range(len(rows)), key=lambda k: k in names)
    blocks = [[k for k in run if k in roles] for is_text, run in runs if is_text]
    complete = [[k for k in block if roles[k] == ALL_ROLES] for block in blocks]
    plausible = [list(filter(is_plausible, block)) for block in reversed(blocks)]
    if block := next(filter(None, complete + plausible), None):
        k = max(block, key=merit)
        header = [names[k][0] or INDEX, *names[k][1:]]
        return dialect.skip(k + 1, _unname_copied_times(header, rows[k + 1 :]))
    while start and _is_data(patterns[start - 1]):
        start -= 1
    return dialect.skip(start)


def _has_numbers_as_names(cells: list[str], stated: Stated) -> bool:
    """As in t,101,102, or in the 0,1,2 that pandas writes for columns without names."""
    names = [cell.strip() for cell in cells]
    labels = names[1:] if not names[0] else names
    if labels == [str(i) for i in range(len(labels))]:
        return bool(stated.columns)
    # Any row of data may happen to hold a time's number, such as 0.
    rises = all(map(str.isdecimal, labels)) and labels == sorted(set(labels), key=int)
    return (rises or not isinstance(stated.time, int)) and count_roles(names, stated) == ALL_ROLES


def _split_names(cells: list[str], delimiter: str, width: int) -> list[str]:
    names = strip_comment_mark(cells, delimiter)
    if delimiter == " ":
        return _join_units(names)
    # numpy.savetxt does not put its delimiter into the header.
    words = _join_units(names[0].split())
    return words if len(names) == 1 and len(words) == width and "," not in names[0] else names


def _join_units(words: list[str]) -> list[str]:
    """Joins a unit in brackets to the name before it."""
    names: list[str] = []
    for word in words:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def strip_comment_mark(cells: list[str], delimiter: str) -> list[str]:
    """Without the comment mark that numpy.savetxt or ROS puts before a header."""
    first = cells[0].lstrip("#% \ufeff").strip()
    if len(first) > 1 and first[0] == first[-1] == '"':  # the mark hid these quotes from the parser
        first = first[1:-1]
    return [first] * (bool(first) or delimiter != " ") + [cell.strip() for cell in cells[1:]]


def _unname_copied_times(names: list[str], top: list[Row]) -> list[str]:
    """LabVIEW may write the same times before each channel. The copies lose their name."""

    def column(i: int) -> list[list[str]]:
        return [cells[i : i + 1] for _, cells in top if to_number(cells[0]) is not None]

    time = guess_times(names)[:1]
    times = [i for i, name in enumerate(names) if name in time]
    copies = [i for i in times[1:] if column(i) and column(i) == column(times[0])]
    return ["" if i in copies else name for i, name in enumerate(names)]
