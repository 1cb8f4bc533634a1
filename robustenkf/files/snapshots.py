"""Logged data: columns t, x…, u… and optionally trajectory, cut into evenly sampled pieces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.archives import SUFFIXES, read_arrays, real_array
from robustenkf.files.delimited import (
    DELIMITERS,
    NumberReader,
    Row,
    find_start,
    is_comment,
    read_rows,
    to_number,
)
from robustenkf.files.files import require_file
from robustenkf.plants.base import Trajectory

_JITTER = 0.01  # of the time step
_NEEDED = "It needs t, states x1, x2, … and inputs u1, u2, …, and may have trajectory."


@dataclass(frozen=True)
class Snapshots:
    trajectories: list[Trajectory]
    dt: float
    state_names: tuple[str, ...]
    ignored: tuple[str, ...]


@dataclass(frozen=True)
class _Table:
    t: Array
    states: Array
    inputs: Array
    labels: Array
    rows: Array  # each row's number in the file
    state_names: tuple[str, ...]
    ignored: tuple[str, ...]


def read_snapshots(path: Path) -> Snapshots:
    require_file(path)
    table = _from_archive(path) if path.suffix.lower() in SUFFIXES else _from_csv(path)
    pieces = [piece for piece in _pieces(table, path) if len(piece) > 1]
    if not pieces:
        raise InputError(f"{path} has no trajectory with two rows or more. Record more data.")
    trajectories = [Trajectory(table.states[piece], table.inputs[piece]) for piece in pieces]
    return Snapshots(
        trajectories, _time_step(table, pieces, path), table.state_names, table.ignored
    )


def _plain(name: str) -> str:
    """Without a comment mark, spaces or a unit in brackets, and in lower case."""
    return re.sub(r"\s+[(\[].*|^[#%\s\ufeff]+", "", name).strip().lower()


def _role(name: str) -> str:
    name = _plain(name)
    if re.fullmatch(r"(t|time)([(\[].*)?", name):
        return "t"
    if name == "trajectory":
        return name
    # pandas calls its index "Unnamed: 0", and a log may have "user" or "units".
    return name[0] if re.match(r"x|u(?![a-z]{3})", name) else ""


def _assign(names: list[str], path: Path) -> dict[str, list[int]]:
    """Where each role's columns are. Numbered ones are put in the order of their numbers."""
    roles: dict[str, list[int]] = {"t": [], "x": [], "u": [], "trajectory": [], "": []}
    for i, name in enumerate(names):
        roles[_role(name)].append(i)
    for role, what in (("t", "time t"), ("x", "states x…"), ("u", "inputs u…")):
        if not roles[role]:
            raise InputError(f"{path} has no {what}: it holds {', '.join(names[:20])}. {_NEEDED}")
    for role in ("t", "x", "u", "trajectory"):
        plain = {i: _plain(names[i]) for i in roles[role]}
        if len(plain) > (len(set(plain.values())) if role in ("x", "u") else 1):
            listed = ", ".join(names[i] for i in roles[role][:20])
            raise InputError(f"{path} has the same column twice among {listed}. Rename one.")
        if all(re.fullmatch(r"[xu]_?[0-9]+", name) for name in plain.values()):
            roles[role] = [
                i for _, i in sorted((int(n.lstrip("xu_")), i) for i, n in plain.items())
            ]
    return roles


def _from_csv(path: Path) -> _Table:
    start = find_start(path, DELIMITERS, lambda cells: {"t", "x", "u"} <= set(map(_role, cells)))
    start = start or find_start(path, DELIMITERS, lambda c: len(set(map(_role, c)) - {""}) > 1)
    if start is None:
        raise InputError(f"{path} has no header row, or is not a CSV file. {_NEEDED}")
    delimiter, (header_row, names) = start
    if names[0].strip() in ("#", "%") and delimiter == " ":
        names = names[1:]
    names = [name.strip() for name in names]
    roles = _assign(names, path)
    codes: dict[str, int] = {}
    labels: list[int] = []

    def body() -> Iterator[Row]:
        for row, cells in read_rows(path, delimiter):
            if row <= header_row or (is_comment(cells) and not any(cells[1:2])):
                continue
            if row == header_row + 1 and all(to_number(cell) is None for cell in cells):
                continue  # units
            label = "".join("".join(cells[i : i + 1]).strip() for i in roles["trajectory"])
            if roles["trajectory"] and label.lower() in ("", "nan"):
                raise InputError(f"{path}, row {row}, column trajectory, is empty. Fill it in.")
            labels.append(codes.setdefault(label, len(codes)))
            yield row, cells

    columns = {i: names[i] for role in "txu" for i in roles[role]}
    values, rows = NumberReader(path, columns, len(names)).read(body())
    t, states, inputs = np.hsplit(values, [1, 1 + len(roles["x"])])
    state_names, ignored = (tuple(names[i] for i in roles[role] if names[i]) for role in ("x", ""))
    return _Table(t[:, 0], states, inputs, np.array(labels), rows, state_names, ignored)


def _from_archive(path: Path) -> _Table:
    arrays, names = read_arrays(path, _role)
    roles = _assign(names, path)
    time_name = names[roles["t"][0]]
    t = real_array(arrays[time_name].squeeze(), time_name, path)
    if t.ndim != 1:
        raise InputError(f"t in {path} has shape {t.shape}, but must be a vector of times.")

    def columns(name: str) -> Array:
        array = arrays[name][:, None] if arrays[name].ndim == 1 else arrays[name]
        if array.ndim != 2 or len(t) not in array.shape or not array.size:
            raise InputError(
                f"In {path}, t has {len(t)} entries and {name} has shape {arrays[name].shape}. "
                f"{name} needs one row for each time."
            )
        array = array if len(array) == len(t) else array.T
        is_label = _role(name) == "trajectory" and array.dtype.kind in "US"
        return array if is_label else real_array(array, name, path)

    states, inputs = (np.hstack([columns(names[i]) for i in roles[role]]) for role in "xu")
    labels = columns(names[roles["trajectory"][0]])[:, 0] if roles["trajectory"] else 0 * t
    return _Table(t, states, inputs, labels, np.arange(1, len(t) + 1), (), ())


def _pieces(table: _Table, path: Path) -> Iterator[Array]:
    """The rows of each trajectory, in order of time."""
    _, first, codes = np.unique(table.labels, return_index=True, return_inverse=True)
    order = np.lexsort((table.t, first[codes]))
    for piece in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        if len(repeats := np.flatnonzero(np.diff(table.t[piece]) == 0)):
            earlier, later = table.rows[piece[repeats[0] : repeats[0] + 2]]
            raise InputError(
                f"{path} has uneven time steps: rows {earlier} and {later} have the same time. "
                "If they belong to different runs, tell them apart in a column named trajectory."
            )
        yield piece


def _only_rounded(times: list[Array], steps: Array) -> bool:
    """Whether these are even times that lost decimals, as 60 Hz does in milliseconds."""
    digit, dt = np.ptp(steps), steps.mean()
    is_decimal = abs(np.log10(digit) - round(np.log10(digit))) < 1e-3
    recurs = min(np.sum(steps < dt), np.sum(steps > dt)) >= 3
    drift = max(np.ptp(t - dt * np.arange(len(t))) for t in times)
    return bool(is_decimal and recurs and digit < dt / 5 and drift < 2 * digit)


def _time_step(table: _Table, pieces: list[Array], path: Path) -> float:
    steps = np.concatenate([np.diff(table.t[piece]) for piece in pieces])
    usual = np.sort(steps)[(len(steps) - 1) // 2]
    uneven = np.flatnonzero(abs(steps - usual) > _JITTER * usual)
    if len(uneven) and not _only_rounded([table.t[piece] for piece in pieces], steps):
        row = table.rows[np.concatenate([piece[1:] for piece in pieces])[uneven[0]]]
        raise InputError(
            f"{path} has uneven time steps: {steps[uneven[0]]:.6g} up to row {row}, where most "
            f"are {usual:.6g}. Resample the data, or start a new trajectory at each gap."
        )
    return float(steps.mean())
