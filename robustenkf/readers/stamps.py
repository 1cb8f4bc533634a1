"""Dates and times of day, in seconds from the earliest."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError

_CLOCK = r"(?i)^(?:(\d+) days? )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?) ?([ap]m)?$"
_SECONDS = r"(?<![\d:])\d\d?:\d\d:(\d\d(?:[.,]\d+)?)"
_LAST_YEAR = r"^(\d\d?([-/. ])(?:\d\d?|[A-Za-z]{3})\2)(\d\d)(?![\d:])"  # of two digits
_FIRST_YEAR = r"^\d\d([-/])\d\d\1\d\d(?!\d)"
_HOUR, _DAY = 3600, 86_400
_SAMPLE = 200  # rows
_PADDING = 8  # characters, by which a stamp may be longer than another


def spread_sample(values: Array) -> Array:
    """Of all that there are, if they are few."""
    return values[np.linspace(0, len(values) - 1, min(len(values), _SAMPLE), dtype=int)]


def seconds_from_stamps(
    values: Array, name: str, unit: str, source: str, form: str | None
) -> tuple[Array, list[str]]:
    """NaN stands for what is no time. `form` is the format that the user stated, if any."""
    warnings: list[str] = []
    if values.dtype.kind in "mM" or isinstance(values[0], pd.Timestamp):
        times = _elapsed_seconds(
            pd.Series(values) if values.dtype != object else _to_datetimes(values, None)
        )
    else:
        firsts, groups, later = _group_by_minute(values, form)
        texts = pd.Series(values[firsts]).astype(str).fillna("").str.strip()
        times, warnings = (
            (_parse_stated(texts, form), []) if form else _parse_guessed(texts, name, unit)
        )
        times = times[groups] + later
    if np.isnan(times).all():
        problem = f"does not match `time_format`, which is {form}" if form else "is not understood"
        first = next(filter(None, map(str, values)), "")[:40]
        raise InputError(
            f"{source} has a time {name} that starts with {first!r}, and {problem}. "
            "Say how it is written with `time_format`, such as %d/%m/%Y %H:%M:%S.%f, name another "
            "column with `time`, or state the seconds between rows with `sample_time`."
        )
    return times - np.nanmin(times), warnings


def _group_by_minute(values: Array, form: str | None) -> tuple[Array, Array, Array]:
    """Parsing is slow, so of consecutive stamps that differ only in their seconds, the first is
    parsed for all. Returns those rows, each row's group, and its seconds after the group's first.
    """
    rows, sample = np.arange(len(values)), str(values[len(values) // 2])
    has_seconds = form is None or (":%M:%S" in form and form.count(":") == 2)
    if not (has_seconds and (match := re.search(_SECONDS, sample))):
        return rows, rows, np.zeros(len(rows))
    width = len(sample) + _PADDING
    try:  # aligned to the right, since 9:00 is shorter than 10:00
        texts = np.char.rjust(values.astype(f"S{width}"), width, b" ")
    except UnicodeEncodeError:
        return rows, rows, np.zeros(len(rows))
    chars, (start, end) = texts.view(np.uint8).reshape(-1, width), np.add(match.span(1), _PADDING)
    # A row may join a group if it is whole, and has its seconds in the same place as the sample.
    is_like = (chars[:, 0] == ord(" ")) & (chars[:, 1] == ord(" "))
    is_like &= (chars[:, start - 1] == ord(":")) & (chars[:, start - 4] == ord(":"))
    if end > start + 2:
        is_like &= chars[:, start + 2] == ord(match[1][2])  # the decimal mark
    seconds = np.zeros(len(rows))
    for k, place in enumerate([start, start + 1, *range(start + 3, end)]):
        digits = chars[:, place] - ord("0")  # any other character comes to 10 or more
        is_like &= digits < (10 if k else 6)
        seconds += digits * 10.0 ** (1 - k)
    chars[:, start : start + 2] = chars[:, start + 3 : end] = 1
    is_first = np.append(True, (texts[1:] != texts[:-1]) | ~is_like[1:] | ~is_like[:-1])
    firsts, groups = rows[is_first], np.cumsum(is_first) - 1
    return firsts, groups, seconds - seconds[firsts][groups]


def _parse_stated(texts: pd.Series, form: str) -> Array:
    try:
        if texts.str.fullmatch(r"\d+(\.0)?|nan|").all():  # as a number, 093000 loses its zero
            width = len(pd.Timestamp("2000-12-12 12:12:12").strftime(form))
            texts = texts.str.removesuffix(".0").map(lambda text: text and text.zfill(width))
        times = _elapsed_seconds(_to_datetimes(texts, form))
    except (ValueError, re.error) as error:
        raise InputError(f"`time_format` is no format for strptime: {error}.") from None
    if re.search("%[djcx]", form):
        return times
    return _unwrap_clock(times, _DAY if re.search("%[HIX]", form) else _HOUR)


def _parse_guessed(texts: pd.Series, name: str, unit: str) -> tuple[Array, list[str]]:
    texts = texts.str.replace(",", ".").str.replace(r" ?(UTC|GMT)(?=[+-]|$)", "", regex=True)
    sample = sorted(filter(None, spread_sample(texts.to_numpy())), key=len) or [""]
    if re.fullmatch(_CLOCK, usual := sample[len(sample) // 2]):
        return _parse_times_of_day(texts, name, unit)
    # Whether 01/02 is in January or in February, the right reading has no leap of a month.
    some = texts[:_SAMPLE], pd.Series(spread_sample(texts.to_numpy()))
    tried = {f: _elapsed_seconds(_to_datetimes(pd.concat(some), f)) for f in _guess_formats(usual)}
    tried = {form: times for form, times in tried.items() if not np.isnan(times).all()}
    if not tried:
        return np.full(len(texts), np.nan), []
    lost = {form: np.isnan(times).sum() for form, times in tried.items()}
    rivals = [form for form in tried if lost[form] == min(lost.values())]
    form = min(rivals, key=lambda form: np.nanmax(tried[form]))
    steps = {np.nanmin(np.diff(np.unique(tried[rival])), initial=np.inf) for rival in rivals}
    warnings = []
    if len(steps) > 1 and min(steps) >= _DAY:  # any shorter step is the same in each
        warnings.append(
            f"The dates in {name}, such as {usual}, have several readings with different steps, "
            f"and are read as {form}. To be sure, state `time_format`."
        )
    return _elapsed_seconds(_to_datetimes(texts, form)), warnings


def _guess_formats(sample: str) -> list[str]:
    """pandas guesses neither a year of two digits, nor PM, nor 12 AM, so it is shown a stand-in."""
    if re.match(r"\d{4}-", sample) and _to_datetimes([sample], "ISO8601").notna().all():
        return ["ISO8601"]
    sample = re.sub(r"[A-Za-z]{3,}", lambda word: word[0].title(), sample, count=1)
    sample = re.sub(r"(?i)\d\d?(:[\d:.]+ ?)[ap]m\b", r"11\1AM", sample)
    stand_ins = [re.sub(_LAST_YEAR, r"\g<1>20\3", sample)]
    stand_ins += [f"20{sample}"] * bool(re.match(_FIRST_YEAR, sample))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates in")  # of a day that comes first
        guesses = {guess_datetime_format(s, dayfirst=d) for s in stand_ins for d in (False, True)}
    formats = sorted(form for form in guesses if form and not re.match("%Y.?%d", form))
    return formats if stand_ins[0] == sample else [form.replace("%Y", "%y") for form in formats]


def _to_datetimes(texts: Any, form: str | None) -> pd.Series:
    """Whole seconds may be written without their fraction."""
    texts = pd.Series(texts).reset_index(drop=True)
    times = pd.to_datetime(texts, format=form, utc=True, errors="coerce")
    if form and "%S" in form and times.isna().any():
        other = re.sub(r"[.,]%f", "", form) if "%f" in form else form.replace("%S", "%S.%f")
        rest = pd.to_datetime(texts[times.isna()], format=other, utc=True, errors="coerce")
        times = (
            times.dt.as_unit("us").fillna(rest.dt.as_unit("us")) if rest.notna().any() else times
        )
    return times


def _elapsed_seconds(times: pd.Series) -> Array:
    if times.isna().all():
        return np.full(len(times), np.nan)
    return (times - times.min()).dt.total_seconds().to_numpy(copy=True)


def _parse_times_of_day(texts: pd.Series, name: str, unit: str) -> tuple[Array, list[str]]:
    """From 1 days 02:03:04.5, 02:03:04.5 PM, 03:04.5 or 02:03."""
    parts, warnings = texts.str.extract(_CLOCK), []
    days, hours, minutes, rest = parts[[0, 1, 2, 3]].astype(float).to_numpy().T
    if np.isnan(hours).all() and not parts[3].str.contains(".", regex=False).any():
        # 08:01 could be minutes and seconds as well as hours and minutes.
        said = unit.lower().partition(":")[0] if ":" in unit else ""
        has_hours = said.startswith("h") if said else np.nanmax(minutes) < 24
        if not said and parts[4].isna().all():
            meaning = "hours and minutes" if has_hours else "minutes and seconds"
            warnings.append(
                f"The time {name} is read as {meaning}. To be sure, state `time_format`: %H:%M "
                "for hours and minutes, or %M:%S for minutes and seconds."
            )
        if has_hours:
            hours, minutes, rest = minutes, rest, 0 * rest
    hours = np.where(parts[4].isna(), hours, hours % 12 + 12 * (parts[4].str.lower() == "pm"))
    times = _DAY * np.nan_to_num(days) + _HOUR * np.nan_to_num(hours) + 60 * minutes + rest
    return _unwrap_clock(times, _HOUR if np.isnan(hours).all() else _DAY), warnings


def _unwrap_clock(times: Array, period: int) -> Array:
    """A clock without a date comes round."""
    if times[known := np.isfinite(times)].max(initial=0) < period:
        times[known] = np.unwrap(times[known], period=period)
    return times
