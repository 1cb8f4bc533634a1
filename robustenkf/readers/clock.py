"""A log's times, in seconds."""

import statistics

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.readers.cells import NumberReader, to_number
from robustenkf.readers.columns import INDEX, no_time
from robustenkf.readers.request import Stated, unit_in_seconds
from robustenkf.readers.stamps import seconds_from_stamps, spread_sample
from robustenkf.readers.table import Table

_EPOCH = (1e9, 4e9)  # seconds since 1970, from the year 2001 to 2096
_SERIAL = (36_526, 730_486)  # the year 2000 in days, as Excel and MATLAB count them
_DAY = 86_400
_LONG_STEP = 10  # rows are more often so many milliseconds apart than so many seconds
_LATE_START = 1000  # a count of seconds mostly starts with the log, and a counter at boot
_FIRST = 10_000  # rows, which are enough to show the usual step
_OTHER_STEP = 2  # a factor between two steps that no rounding of a clock explains


def read_clock(table: Table, stated: Stated) -> tuple[Array | None, list[str]]:
    """In seconds. Beside a `sample_time` they only show the gaps, and may be missing or faulty."""
    time, times = table.roles.time, table.times
    if time == INDEX and stated.time is None and times is not None and _is_count(times):
        times = None  # an index of whole numbers says nothing of the time between the rows
    if times is None or time is None:
        if not stated.sample_time:
            raise no_time(table.names, table.source)
        if stated.time_unit or stated.time_format:
            raise InputError(
                f"{table.source} has no column of times for `time_unit` or `time_format` to "
                "describe. Name one with `time`, or leave those out: `sample_time` is in seconds."
            )
        return None, []
    try:
        t, warnings = _to_seconds(times, time, table.unit, table.source, stated)
    except InputError:
        if stated.time_unit or stated.time_format or not stated.sample_time:
            raise
        return None, []
    if not stated.sample_time:
        return t, warnings
    step = _usual_step(t) if unit_in_seconds(stated.time_unit or table.unit) else 0.0
    # A coarse clock's tick is a longer step too, but its times repeat, and then the step is zero.
    if step > 0 and not 1 / _OTHER_STEP <= step / stated.sample_time <= _OTHER_STEP:
        return t, [
            f"The rows are taken to be {stated.sample_time:.4g} s apart, as `sample_time` says, "
            f"but the time {time} steps by {step:.4g} s. Check that `sample_time` is in seconds."
        ]
    return t, []


def _to_seconds(
    values: Array, name: str, unit: str, source: str, stated: Stated
) -> tuple[Array, list[str]]:
    """From numbers in `unit`, dates or times of day. NaN stands for what is none of them."""
    if values.dtype.kind in "OU" and not stated.time_format:
        values, unit = _parse_numbers(values, unit, NumberReader(source, stated.decimal))
    if values.dtype.kind not in "fiu" or stated.time_format:
        if stated.time_unit:
            raise InputError(
                f"The time {name} in {source} is read as dates or times of day, which have no "
                "`time_unit`. Leave that out, or say how they are written with `time_format`."
            )
        return seconds_from_stamps(values, name, unit, source, stated.time_format)
    values = np.asarray(values, dtype=float)
    if size := unit_in_seconds(stated.time_unit or unit):
        return values * size, []
    earliest = values.min(initial=np.inf, where=np.isfinite(values))
    for guess in ("milliseconds", "microseconds", "nanoseconds"):
        if (size := unit_in_seconds(guess)) and _EPOCH[0] < earliest * size < _EPOCH[1]:
            return values * size, [
                f"The time {name} has no unit, and is read as {guess} since 1970. If it counts "
                "something else, state `time_unit`."
            ]
    step = _usual_step(np.unique(values[:_FIRST]))
    if any(start < earliest < start + 36_500 for start in _SERIAL) and _is_part_of_a_day(step):
        return values, [
            f"The time {name} is read as seconds, but looks like a spreadsheet's or MATLAB's "
            'dates, which count days. If it does, state `time_unit="d"`.'
        ]
    if unit.strip("-[]() "):
        return values, [
            f"The time {name} has the unknown unit {unit!r}, and is used as it is. State "
            "`time_unit` as ns, us, ms, s, min, h or d, or the seconds between rows with "
            "`sample_time`."
        ]
    if _is_counter(earliest, step, is_whole=_is_count(values[:_FIRST])):
        return values, [
            f"The time {name} has no unit and is read as seconds, but it starts at {earliest:.10g} "
            f"and steps by {step:.6g}, like a counter of milliseconds, microseconds or "
            "nanoseconds. State its unit with `time_unit`: ms, us, ns, or s if it is right as it "
            "is."
        ]
    return values, []


def _usual_step(times: Array) -> float:
    """Of the first rows. It is zero if most of them repeat a time."""
    steps = abs(np.diff(times[:_FIRST][np.isfinite(times[:_FIRST])]))
    return float(np.median(steps)) if len(steps) else 0.0


def _is_count(values: Array) -> bool:
    return values.dtype.kind in "fiu" and not np.any(values[np.isfinite(values)] % 1)


def _parse_numbers(values: Array, unit: str, numbers: NumberReader) -> tuple[Array, str]:
    """If most are. Their unit may stand in the first cell, or after each, as in 0.05 sec."""
    sample = [text for value in spread_sample(values) if (text := _to_text(value))]
    own = statistics.mode(text.partition(" ")[2] for text in sample or [""])
    suffix = f" {own}" if unit_in_seconds(own) else ""
    if sum(to_number(text.removesuffix(suffix)) is not None for text in sample) <= len(sample) / 2:
        return values, unit
    if not unit_in_seconds(unit) and unit_in_seconds(_to_text(values[0])):
        unit = _to_text(values[0])
    texts = [_to_text(value).removesuffix(suffix) for value in values]
    times = numbers(texts, range(1, len(texts) + 1))
    numbers.finish()
    return times, own if suffix else unit


def _to_text(value: object) -> str:
    return "" if pd.isna(value) else str(value).strip()


def _is_part_of_a_day(step: float) -> bool:
    """A second is 0.0000115741 days, whereas a step in seconds is mostly a round number."""
    return step < 0.1 and abs(float(f"{step:.3g}") - step) > 1e-5 * step


def _is_counter(start: float, step: float, is_whole: bool) -> bool:
    """Whether unitless times look more like a count of ms, µs or ns than like seconds."""
    is_clocklike = step > 0 and step % 15 == 0 and _DAY % step == 0  # as 30 s, 5 min and 1 h are
    if _EPOCH[0] < start < _EPOCH[1]:
        return step >= 100 and not is_clocklike
    if (is_clocklike and start % step == 0) or (start == 0 and step < 60):
        return False
    return step >= _LONG_STEP or (is_whole and start > _LATE_START)
