"""Time as people log it, in seconds."""

import re
import warnings

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.findings import Finding, found

_UNITS = {
    r"s|secs?|seconds?|sek": 1.0,
    r"ms|msecs?|millis|millisec(ond)?s?": 1e-3,
    r"[uµμ]s|[uµμ]secs?|micros|microsec(ond)?s?": 1e-6,
    r"ns|nsecs?|nanos|nanosec(ond)?s?": 1e-9,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
    r"d|days?": 86400.0,
}
_CLOCK = r"(?i)^(?:(\d+) days? )?(?:(\d+):)?(\d+):(\d\d(?:\.\d+)?) ?([ap]m)?$"
_EPOCH = (1e9, 4e9)  # seconds since 1970, from the year 2001 to 2096
_SERIAL = (36_526, 730_486)  # the year 2000 in days, as Excel and MATLAB count them


def unit_in_seconds(unit: str) -> float | None:
    unit = unit.strip(" ()[]").lower().removeprefix("in ")
    return next((size for words, size in _UNITS.items() if re.fullmatch(words, unit)), None)


def seconds(values: Array, name: str, unit: str, source: str) -> tuple[Array, list[Finding]]:
    """From numbers in `unit`, dates or times of day. NaN stands for what is none of them."""
    if values.dtype.kind in "OU":
        values, unit = _as_numbers(values, unit)
    if values.dtype.kind not in "fiu":
        return _from_dates(values, name, source), []
    values = values.astype(float)
    if size := unit_in_seconds(unit):
        return values * size, []
    earliest = values[np.isfinite(values)].min(initial=np.inf)
    for guess in ("milliseconds", "microseconds", "nanoseconds"):
        if (size := unit_in_seconds(guess)) and _EPOCH[0] < earliest * size < _EPOCH[1]:
            return values * size, [found("epoch_unit", name=name, unit=guess)]
    if any(start < earliest < start + 36_500 for start in _SERIAL) and _has_odd_step(values):
        return values, [found("serial_dates", name=name)]
    return values, [found("unknown_unit", name=name, unit=unit)] if unit.strip("-[]() ") else []


def _as_numbers(values: Array, unit: str) -> tuple[Array, str]:
    """If most are. Their unit may stand in the first cell, or after each, as in 0.05 sec."""
    texts = pd.Series(values).astype(str).fillna("").str.strip().str.replace(",", ".")
    if not unit_in_seconds(unit) and unit_in_seconds(texts[0]):
        unit = texts[0]
    if unit_in_seconds(own := texts.iloc[len(texts) // 2].partition(" ")[2]):
        texts, unit = texts.str.removesuffix(f" {own}"), own
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(float)
    return numbers if np.isfinite(numbers).sum() > (texts != "").sum() / 2 else values, unit


def _has_odd_step(values: Array) -> bool:
    """A second is 0.0000115741 days, whereas a step in seconds is mostly a round number."""
    step = abs(np.nanmedian(np.diff(values))) if len(values) > 1 else 0.0
    return bool(step < 0.1 and abs(float(f"{step:.3g}") - step) > 1e-5 * step)


def _from_dates(values: Array, name: str, source: str) -> Array:
    times = pd.Series(values)
    if values.dtype.kind not in "mM":
        times = _parsed(times.astype(str).fillna("").str.strip().str.replace(",", "."))
    if times.isna().all():
        raise InputError(
            f"{source} has a time {name} that starts with {str(values[0])[:40]!r}. Give it as "
            "numbers, as dates such as 2025-03-14 12:00:00.05, or name another column with `time`."
        )
    return (times - times.min()).dt.total_seconds().to_numpy()


def _times_of_day(texts: pd.Series) -> pd.Series:
    """From 1 days 02:03:04.5, 02:03:04.5 PM or 03:04.5. A clock that comes round is unwound."""
    parts = texts.str.extract(_CLOCK)
    days, hours, minutes, rest = parts[[0, 1, 2, 3]].astype(float).to_numpy().T
    hours = np.where(parts[4].isna(), hours, hours % 12 + 12 * (parts[4].str.lower() == "pm"))
    times = 86400 * np.nan_to_num(days) + 3600 * np.nan_to_num(hours) + 60 * minutes + rest
    known, period = np.isfinite(times), 3600 if np.isnan(hours).all() else 86400
    if times[known].max() < period:
        times[known] = np.unwrap(times[known], period=period)
    return pd.Series(pd.to_timedelta(times, unit="s"))


def _parsed(texts: pd.Series) -> pd.Series:
    sample = max(texts[:100], key=len)  # whole seconds may be written without their fraction
    # Without a fraction, 08:01 could be minutes and seconds as well as hours and minutes.
    if re.fullmatch(_CLOCK, sample) and (sample.count(":") == 2 or "." in sample):
        return _times_of_day(texts)
    if re.match(r"\d\d?[/.]\d\d?[/.]\d\d ", sample):  # pandas guesses no year of two digits
        texts = texts.str.replace(r"(\d\d) ", r"20\1 ", n=1, regex=True)
        sample = max(texts[:100], key=len)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Parsing dates in")  # of a day that comes first
        guesses = {guess_datetime_format(sample, dayfirst=first) for first in (False, True)}
    formats = ["ISO8601"] if re.match(r"\d{4}-", sample) else sorted(filter(None, guesses))
    readings = [pd.to_datetime(texts, format=f, utc=True, errors="coerce") for f in formats]
    # Whether 01/02 is in January or in February, the right reading has no leap of a month.
    return min(
        readings,
        key=lambda times: (times.isna().sum(), times.max() - times.min()),
        default=pd.Series(pd.NaT, texts.index),
    )
