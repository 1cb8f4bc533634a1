"""The variables of a folder with a file for each."""

import math
from collections.abc import Collection
from functools import cache, partial
from pathlib import Path
from typing import Any

import scipy.io

from robustenkf.errors import InputError
from robustenkf.readers.archives import explain_errors, read_npy
from robustenkf.readers.cells import is_grouped, to_number
from robustenkf.readers.dialect import Dialect, candidate_dialects
from robustenkf.readers.files import require_file, require_size
from robustenkf.readers.matlab import refuse_octave
from robustenkf.readers.matrix_csv import has_number, is_number, read_matrix, sniff_matrix
from robustenkf.readers.variables import Variables

_BINARY_OR_MARKET = (".mtx", ".mtx.gz", ".npy")
_MEMBERS = (".csv", *_BINARY_OR_MARKET, ".tsv", ".txt", ".dat")  # the preferred first


def folder_variables(folder: Path, decimal: str | None, oblong: Collection[str]) -> Variables:
    """`oblong` names the matrices that need not be square: those of the inputs and the output."""

    def preference(file: Path) -> int:
        return (*_MEMBERS, _suffix(file)).index(_suffix(file))

    files: dict[str, Path] = {}
    for file in sorted(sorted(folder.iterdir()), key=preference):
        if file.is_file() and not file.name.startswith("."):
            files.setdefault(file.name[: len(file.name) - len(_suffix(file))], file)
    A = "A" if "A" in files else "a"
    oblong = {Path(name).stem.lower() for name in oblong}

    @cache
    def read(name: str) -> Any:
        require_file(path := files[name])
        if _suffix(path) not in _MEMBERS:
            raise InputError(f"{path} cannot be read. Save it as one of {', '.join(_MEMBERS)}.")
        if _suffix(path) in _BINARY_OR_MARKET:
            return _read_array(path)
        refuse_octave(path, unless=(b"# type: matrix", b"# type: scalar"))
        candidates = candidate_dialects(path, decimal)
        dialect, as_column = sniff_matrix(candidates), candidates[0]  # a tab parts no numbers
        if dialect.delimiter == "," and is_column(name, _column_lines(as_column)):
            dialect = sniff_matrix([as_column])
        return read_matrix(dialect)

    def is_column(name: str, lines: list[str]) -> bool:
        """Whether the commas in these lines are decimal marks."""
        if not lines or name.lower() not in oblong or name == A or A not in files:
            # A column is square only if it is one number, perhaps below pandas' header.
            return len(lines) == 1 or lines[:-1] == ["0"]
        if _cannot_be_two_columns(lines):
            return True
        fits = len(lines) == min(read(A).shape, default=1)
        return fits and _settle_commas(files[name], lines, decimal, files[A])

    return {name: partial(read, name) for name in files}


def _column_lines(as_column: Dialect) -> list[str]:
    """The lines of a file such as 1,0 above 0,5, which may be one column as well as two. For any
    other file, none."""
    lines = []
    for _, cells in as_column.rows():
        line = "\t".join(cells).strip()
        if has_number(line.split(",")):
            if to_number(line) is None or line.startswith(",") or line.endswith(","):
                return []
            lines.append(line)
    return lines


def _cannot_be_two_columns(lines: list[str]) -> bool:
    """As with 1 above 0,5, or with 0,05."""
    parts = [line.partition(",")[2] for line in lines]
    return any(not part or (part.isdigit() and part != str(int(part))) for part in parts)


def _settle_commas(path: Path, lines: list[str], decimal: str | None, A: Path) -> bool:
    """Whether a file is one column, if both readings fit A's shape. Its commas part its cells, as
    in any CSV file, unless A's file suggests otherwise. Then only the user can say."""
    if decimal == ",":
        return True
    delimiter, has_points = ",", True
    if _suffix(A) not in _BINARY_OR_MARKET:
        dialect = sniff_matrix(candidate_dialects(A, decimal))
        cells = (cell for row in dialect.rows() for cell in row.cells)
        delimiter, has_points = dialect.delimiter, any("." in c and is_number(c) for c in cells)
    if delimiter == "," and len(lines) > 1:  # in a scalar A, a comma is a decimal mark
        return False
    if all(is_grouped(line, ".") for line in lines):
        return True  # 1,500 is then read as the user states, or refused
    if decimal or has_points:
        return False
    line = next(line for line in lines if to_number(line, ".") is None)
    raise InputError(
        f"{path} has two readings: its row {line!r} is the two numbers "
        f'{line.replace(",", " and ")} with `decimal="."`, and the one number '
        f'{line.replace(",", ".")} with `decimal=","`. State which is meant.'
    )


def _suffix(file: Path) -> str:
    is_packed = file.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")
    return "".join(file.suffixes[-1 - is_packed :]).lower()


def _read_array(path: Path) -> Any:
    with explain_errors(path):
        if _suffix(path) == ".npy":
            with path.open("rb") as file:
                return read_npy(file, str(path))
        *shape, entries = scipy.io.mminfo(path)[:3]
        require_size(path, 8 * (min(entries, math.prod(shape)) + max(shape)))
        return scipy.io.mmread(path, spmatrix=False)
