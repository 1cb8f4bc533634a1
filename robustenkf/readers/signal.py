"""A signal that is tabulated in a CSV file, at times that need not be evenly spaced."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers import columns
from robustenkf.readers.clock import read_clock
from robustenkf.readers.log_csv import read_columns
from robustenkf.readers.log_header import sniff_log
from robustenkf.readers.request import Stated

_CALENDAR = 1e9  # seconds. Later times count from 1970, and not from the start of the signal


class Signal(NamedTuple):
    times: Array  # in seconds, and never falling
    values: Array  # (times, columns)
    time: str | None  # the names of the columns that were read
    columns: list[str]
    warnings: list[str]


def read_signal(path: Path, stated: Stated, preferred: Sequence[str] = ()) -> Signal:
    """The columns that are stated as `states`, or else the `preferred` ones if the file has them
    all, or else all but the time."""
    dialect, names = sniff_log(path, stated, may_be_lone=True)
    names, stated = columns.resolve_numbers(names, stated, str(path))
    roles = columns.assign_signal(names, stated, preferred, str(path))
    table = read_columns(dialect, names, roles, stated)
    times, warnings = read_clock(table, stated)
    values = table.stack(roles.states)
    if times is None or stated.sample_time:
        times = (stated.sample_time or 0) * np.arange(len(values))
    if not (is_whole := np.isfinite(np.column_stack([times, values])).all(axis=1)).all():
        row = int(table.rows[is_whole.argmin()])
        fault = table.faults.get(row, "lacks its time or a value")
        can_choose = len(roles.states) > 1 and not stated.states
        raise InputError(
            f"In {path}, row {row}, {fault}. Each row needs a time, and a number for "
            f"{listing(roles.states)}."
            + (" To read only some, give `columns`." if can_choose else "")
        )
    if (goes_back := np.diff(times) < 0).any():
        row = table.rows[goes_back.argmax() + 1]
        raise InputError(f"In {path}, the time goes back at row {row}. Sort the rows.")
    times = times - times[0] * (times[0] > _CALENDAR)
    return Signal(times, values, None if stated.sample_time else roles.time, roles.states, warnings)
