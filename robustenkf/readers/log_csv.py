"""A log's table from a CSV file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import to_number
from robustenkf.readers.columns import HOW_TO_TIME, assign, by_name, no_time, time_unit
from robustenkf.readers.delimited import Row, is_comment
from robustenkf.readers.log_layout import Layout, sniff_layout, unmarked
from robustenkf.readers.log_rows import RowReader, no_rows
from robustenkf.readers.request import Stated, unit_in_seconds
from robustenkf.readers.table import Table

_SAMPLE = 50  # rows, which show what a column's cells usually look like


def table_from_csv(path: Path, stated: Stated) -> Table:
    layout, source = sniff_layout(path, stated), str(path)
    names, stated = by_name(layout.names, stated, source)
    if not layout.has_header and not (stated.states and stated.inputs):
        raise InputError(
            f"{path} has no header row. Add one, such as t,x1,x2,u1, or give `states` and `inputs` "
            f"as column numbers, from 0 to {len(names) - 1}. {HOW_TO_TIME}"
        )
    layout, roles = layout._replace(names=names), assign(names, stated, source)
    place = {name: i for i, name in enumerate(names)}
    signals = [place[name] for name in roles.states + roles.inputs]
    clock = [place[roles.time]] if roles.time else []
    top, unit = _below_units(layout, clock, signals)
    if not top:
        raise no_rows(path)

    sample = [cell for _, cells in top[:_SAMPLE] for i in clock for cell in cells[i : i + 1]]
    sample = [cell for cell in sample if cell.strip()]
    step = None if sample or not clock else _labview_step(layout.titles)
    if not (sample or step or stated.sample_time):
        raise no_time([name for name in names if name != roles.time], source)
    is_number = sum(to_number(cell) is not None for cell in sample) >= len(sample) / 2 > 0
    numeric, textual = (clock, []) if is_number and not stated.time_format else ([], clock)
    textual = textual + ([place[roles.trajectory]] if roles.trajectory else [])
    reader = RowReader(path, layout, numeric + signals, textual, stated.decimal)
    above = max((row for row, _ in layout.titles + layout.top if row < top[0][0]), default=0)
    rows, columns = reader.read(above, [place[name] for name in roles.states])

    times = columns[clock[0]] if clock else None
    if step:  # a row with text in that place belongs to the header of another segment
        times, unit = np.where(times == "", step * np.arange(len(rows)), np.nan), "s"
    values = {names[i]: columns[i][:, None] for i in signals}
    labels = _labels(columns[textual[-1]]) if roles.trajectory else np.zeros(len(rows))
    unit = time_unit(roles.time or "") or unit
    return Table(source, names, roles, times, unit, values, labels, rows, reader.faults)


def _below_units(layout: Layout, clock: list[int], signals: list[int]) -> tuple[list[Row], str]:
    """The top rows without the text below the header, and what that says of the time's unit."""
    units: list[str] = []
    for count, (_, raw) in enumerate(layout.top):
        cells = unmarked(raw, layout.delimiter)
        unit = "".join(cells[i] for i in clock if i < len(cells))
        used = [cells[i] for i in clock + signals if i < len(cells)]
        if not unit_in_seconds(unit) and any(to_number(cell) is not None for cell in used):
            return layout.top[count:], next(filter(unit_in_seconds, units), "".join(units[:1]))
        if unit_in_seconds(unit) or not is_comment(raw):
            units.append(unit)
    return [], ""


def _labview_step(titles: list[Row]) -> float | None:
    """LabVIEW may leave its column of times empty, and state each channel's step above it."""
    rows = (cells[1:] for _, cells in titles if cells[0] == "Delta_X")
    steps = {to_number(cell) for cell in itertools.chain(*rows) if cell.strip()}
    return steps.pop() if len(steps) == 1 else None


def _labels(cells: Array) -> Any:
    codes, distinct = pd.factorize(cells)
    labels = np.array([label.strip() for label in distinct], dtype=object)
    labels[np.isin(labels, ["", "nan", "NaN", "NA"])] = None
    return pd.Categorical(labels)[codes]  # which spares hashing each row's text again
