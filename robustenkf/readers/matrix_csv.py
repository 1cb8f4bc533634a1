"""One matrix from a CSV file, without the titles and labels around it."""

import itertools
from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import describe, to_number
from robustenkf.readers.dialect import Dialect, filled_width, is_comment

_LONGEST_TITLE = 100  # rows


def sniff_matrix(candidates: list[Dialect]) -> Dialect:
    """The dialect has a header only if the table has an index too, as pandas and R write it. Any
    other text above the numbers is a title."""
    # Split at its spaces, any title would look like a header.
    if start := _find_earliest([d for d in candidates if d.delimiter != " "], _is_header):
        dialect = start.skip(1, header=start.top[0].cells)
        if _has_index(dialect):
            return dialect
    start = (
        _find_earliest(candidates, lambda cells: len(cells) > 1 and _is_all_numeric(cells))
        or _find_earliest(candidates, _is_all_numeric)
        or _find_earliest(candidates, has_number)
    )
    if start is None:
        raise InputError(
            f"{candidates[0].path} holds no numbers. It needs one row of the matrix on each line."
        )
    return start


def read_matrix(dialect: Dialect) -> Array:
    skipped = 1 if dialect.header else 0  # the index
    width = filled_width(dialect.header or dialect.top[0].cells)
    # A faulty first row must be reported, and not taken for a title.
    titles = [] if dialect.header else dialect.titles
    faulty = itertools.dropwhile(
        lambda row: len(row.cells) < width or not has_number(row.cells), titles
    )
    numbers, matrix = dialect.number_reader(), []
    for line, cells in itertools.chain(faulty, dialect.rows()):
        if is_comment(cells):
            continue
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(
                f"{dialect.path}, row {line}, has {len(cells)} cells where {width} are expected. "
                "Check its delimiters, and quote any number with a comma if commas part the cells."
            )
        cells = (cells + [""] * width)[skipped:width]
        values = numbers(cells, [line] * len(cells))
        for i in np.flatnonzero(~np.isfinite(values)):
            if (number := _to_complex(cells[i])) is None or not np.isfinite(number):
                raise InputError(
                    f"{dialect.path}, row {line}, column {skipped + i + 1}, "
                    f"{describe(cells[i], dialect.decimal)}. Put a finite number there."
                )
            values = values.astype(complex, copy=False)
            values[i] = number
        matrix.append(values)
    numbers.finish()
    return np.array(matrix)


def is_number(cell: str) -> bool:
    return to_number(cell) is not None or _to_complex(cell) is not None


def has_number(cells: list[str]) -> bool:
    return not is_comment(cells) and any(map(is_number, cells))


def _to_complex(cell: str) -> complex | None:
    """As NumPy writes it, (1+2j), or MATLAB, 1+2i."""
    text = cell.replace(" ", "").replace("+-", "-").replace("i", "j")
    try:
        return complex(text) if "j" in text and any(map(str.isdigit, text)) else None
    except ValueError:
        return None


def _is_all_numeric(cells: list[str]) -> bool:
    return all(is_number(cell) for cell in cells if cell.strip())


def _is_count(cells: list[str]) -> bool:
    """From 0, as pandas labels rows and columns, or from 1, as R does."""
    numbers = list(map(to_number, cells))
    return any(numbers == list(range(first, first + len(cells))) for first in (0, 1))


def _find_earliest(
    candidates: list[Dialect], is_start: Callable[[list[str]], bool]
) -> Dialect | None:
    """The one in which such a row comes first, with its table starting there."""
    starts = []
    for dialect in candidates:
        for k, row in enumerate(dialect.top[:_LONGEST_TITLE]):
            if is_start(row.cells):
                starts.append(dialect.skip(k))
                break
    return min(starts, key=lambda dialect: dialect.top[0].line, default=None)


def _is_header(cells: list[str]) -> bool:
    corner, *names = cells[: filled_width(cells)] or [""]
    is_text = all(name.strip() and not is_number(name) for name in names)
    # Parted at its decimal comma, the row 1;0,1 would be the corner "1;0" and the column 1.
    is_corner = not any(has_number(corner.split(delimiter)) for delimiter in "\t;")
    return bool(names) and is_corner and (is_text or _is_count(names))


def _has_index(dialect: Dialect) -> bool:
    *titles, (_, header) = dialect.titles
    labels = [cells[0].strip() for _, cells in dialect.rows() if has_number(cells)]
    if not labels or any(has_number(cells) for _, cells in titles):
        return False
    corner, has_counted_columns = header[0].strip(), is_number(header[1])
    if _is_count(labels):
        # A name above them is the index's if the columns are counted too, and else a column's.
        return corner in ("", "index") or has_counted_columns
    is_text = all(label[:1].isalpha() and not is_number(label) for label in labels)
    return is_text and not (corner and has_counted_columns)
