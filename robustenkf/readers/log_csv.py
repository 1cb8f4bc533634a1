"""A log's table from a CSV file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers import columns
from robustenkf.readers.cells import to_number
from robustenkf.readers.dialect import Dialect, Row, is_comment
from robustenkf.readers.log_header import sniff_log, strip_comment_mark
from robustenkf.readers.log_rows import RowReader, no_rows
from robustenkf.readers.request import Stated, unit_in_seconds
from robustenkf.readers.table import Table

_SAMPLE = 50  # rows, which show what a column's cells usually look like


def table_from_csv(path: Path, stated: Stated) -> Table:
    source = str(path)
    dialect, names = sniff_log(path, stated)
    names, stated = columns.resolve_numbers(names, stated, source)
    if not dialect.header and not (stated.states and stated.inputs):
        raise InputError(
            f"{path} has no header row. Add one, such as t,x1,x2,u1, or give `states` and `inputs` "
            f"as column numbers, from 0 to {len(names) - 1}. {columns.HOW_TO_TIME} "
            + columns.OR_OUTPUTS
        )
    return read_columns(dialect, names, columns.assign_roles(names, stated, source), stated)


def read_columns(dialect: Dialect, names: list[str], roles: columns.Roles, stated: Stated) -> Table:
    """Those that have a role."""
    source = str(dialect.path)
    place = {name: i for i, name in enumerate(names)}
    signals = [place[name] for name in roles.states + roles.inputs]
    clock = [place[roles.time]] if roles.time else []
    labels = [place[roles.trajectory]] if roles.trajectory else []
    dialect, unit = _skip_units(dialect, clock, signals)

    sample = [
        cell for _, cells in dialect.top[:_SAMPLE] if (cell := _pick_cell(cells, clock)).strip()
    ]
    step = _read_labview_step(dialect.titles) if clock and not sample else None
    if not (sample or step or stated.sample_time):
        raise columns.no_time([name for name in names if name != roles.time], source)
    is_number = sum(to_number(cell) is not None for cell in sample) >= len(sample) / 2 > 0
    if is_number and not stated.time_format:
        reader = RowReader(dialect, names, numeric=clock + signals, textual=labels)
    else:
        reader = RowReader(dialect, names, numeric=signals, textual=clock + labels)
    frame = reader.read(states=[place[name] for name in roles.states])

    times = frame[clock[0]].to_numpy() if clock else None
    if step:  # a row with text in that place belongs to the header of another segment
        times, unit = np.where(times == "", step * np.arange(len(frame)), np.nan), "s"
    return Table(
        source,
        names,
        roles,
        times,
        unit=columns.time_unit(roles.time or "") or unit,
        values={names[i]: frame[i].to_numpy()[:, None] for i in signals},
        labels=_to_labels(frame[labels[0]].to_numpy()) if labels else np.zeros(len(frame)),
        rows=frame.index.to_numpy(),
        faults=reader.faults,
    )


def _pick_cell(cells: list[str], place: list[int]) -> str:
    """Empty if there is no such place, or the row is too short for it."""
    return "".join(cells[i] for i in place if i < len(cells))


def _skip_units(dialect: Dialect, clock: list[int], signals: list[int]) -> tuple[Dialect, str]:
    """Skips the text below the header, and returns what that says of the time's unit."""
    units: list[str] = []
    for count, row in enumerate(dialect.top):
        cells = strip_comment_mark(row.cells, dialect.delimiter)
        unit = _pick_cell(cells, clock)
        used = [cells[i] for i in clock + signals if i < len(cells)]
        if not unit_in_seconds(unit) and any(to_number(cell) is not None for cell in used):
            return dialect.skip(count), next(filter(unit_in_seconds, units), "".join(units[:1]))
        if unit_in_seconds(unit) or not is_comment(row.cells):
            units.append(unit)
    raise no_rows(dialect)


def _read_labview_step(titles: list[Row]) -> float | None:
    """LabVIEW may leave its column of times empty, and state each channel's step above it."""
    rows = (cells[1:] for _, cells in titles if cells[0] == "Delta_X")
    steps = {to_number(cell) for cell in itertools.chain(*rows) if cell.strip()}
    return steps.pop() if len(steps) == 1 else None


def _to_labels(cells: Array) -> Any:
    codes, distinct = pd.factorize(cells)
    labels = np.array([label.strip() for label in distinct], dtype=object)
    labels[np.isin(labels, ["", "nan", "NaN", "NA"])] = None
    return pd.Categorical(labels)[codes]  # which spares hashing each row's text again
