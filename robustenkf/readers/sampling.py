"""A log's rows, cut into pieces that are evenly sampled and have no holes."""

import numpy as np
import pandas as pd

from robustenkf.common.arrays import Array
from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers.table import Table

_JITTER = 0.2  # of the usual step. One that is further off ends its piece.
_SNAPPED = 1e-6, 1e-4  # how far a step may be from a round one: always, and at most
_ROUGH = 0.05  # root-mean-square jitter, from which on it shows in a model
_MOST_ODD = 0.1  # share of the steps that may be neither the usual one nor a gap
_MOST_REPEATED = 0.25  # beyond this share, repeated times mean mixed runs or a coarse clock
_MOSTLY = 0.8  # share of a clock's steps that must keep to a pattern for it to be believed
_FEWEST_PERIODS = 4  # fewer may be alike by chance


def cut_into_pieces(
    table: Table, t: Array | None, states: Array, inputs: Array, sample_time: float | None
) -> tuple[list[Array], float, list[str]]:
    """Each piece's rows in the table, the step, and warnings. With a `sample_time`, the times `t`
    may be missing, and at most show where the gaps are."""
    codes, labels = pd.factorize(table.labels)
    if t is None or sample_time:
        t = (sample_time or 1.0) * _number_samples(t, codes, sample_time)
    is_finite = all(np.isfinite(part).all() for part in (t, states, inputs))
    if is_finite and (clean := _cut_clean(t, codes)):
        return _measure_step(*clean, sample_time, [])
    order, warnings = _drop_repeats(_order_rows(t, codes), t, codes, states, table.rows)

    steps = _steps(t, codes, order)
    later_rows, within = table.rows[order[1:]], ~np.isnan(steps)
    if not sample_time and not _is_even(steps, _median_step(steps))[within].all():
        steps, of_clock = _undo_rounding(steps)
        warnings += of_clock
    usual = _median_step(steps)
    even = _is_even(steps, usual)
    if len(breaks := np.flatnonzero(within & ~even)):
        _require_even(steps[within], usual, later_rows[within], table.source)
        missing = np.maximum(0, np.round(steps[breaks] / usual) - 1).sum()
        warnings.append(
            f"The log is split at {len(breaks)} of its steps, where a gap or a jump breaks the "
            f"usual {usual:.4g}, first at row {later_rows[breaks[0]]} with {steps[breaks[0]]:.4g}. "
            f"Samples missing in the gaps: {int(missing)}."
        )

    has_state, has_input = np.all(np.isfinite(states), axis=1), np.all(np.isfinite(inputs), axis=1)
    has_input[order[np.append(~within, True)[: len(order)]]] = True  # a last one is never used
    whole = has_state & has_input & np.isfinite(t) & (codes >= 0)
    if len(holes := np.flatnonzero(~whole)):
        warnings.append(
            f"The log is split at {len(holes)} of its {len(t)} rows, where a value is missing: "
            f"{_describe_hole(table, holes[0], t, codes)}."
        )
    if len(lone := labels[np.bincount(codes[codes >= 0], minlength=len(labels)) == 1]):
        warnings.append(
            "These trajectories have only one row, and are left out: "
            f"{listing(map(str, lone), most=10)}. Check the labels for a typing error."
        )

    linked = even & whole[order[:-1]] & has_state[order[1:]]
    if not linked.any():
        causes = "".join(f" {warning}" for warning in warnings) or " Record more data."
        raise InputError(f"{table.source} has no trajectory with two rows or more.{causes}")
    pieces = [piece for piece in np.split(order, np.flatnonzero(~linked) + 1) if len(piece) > 1]
    return _measure_step(pieces, steps[linked], sample_time, warnings)


def _cut_clean(t: Array, codes: Array) -> tuple[list[Array], Array] | None:
    """The pieces and the steps, if there is nothing to sort or cut. It keeps a long log fast."""
    ends = np.flatnonzero(codes[1:] != codes[:-1])
    if len(ends) != codes.max(initial=0) or codes.min(initial=0) < 0:
        return None
    pieces, steps = np.split(np.arange(len(t)), ends + 1), np.delete(np.diff(t), ends)
    is_even = min(map(len, pieces)) > 1 and 0 < steps.max() <= (1 + _JITTER) * steps.min()
    return (pieces, steps) if is_even else None


def _drop_repeats(
    order: Array, t: Array, codes: Array, states: Array, rows: Array
) -> tuple[Array, list[str]]:
    """A row that is logged again, with the input that holds from then on, replaces the first."""
    again = _steps(t, codes, order) == 0
    again[again] = (states[order[1:][again]] == states[order[:-1][again]]).all(axis=1)
    if not again.any():
        return order, []
    return order[np.append(~again, True)], [
        f"Row {rows[order[1:][again][0]]} of the log repeats the time and the states of an earlier "
        f"row, which is left out. Rows lost in this way: {again.sum()}."
    ]


def _measure_step(
    pieces: list[Array], steps: Array, sample_time: float | None, warnings: list[str]
) -> tuple[list[Array], float, list[str]]:
    dt = float(steps.mean())
    if (jitter := float(steps.std() / dt)) > _ROUGH:
        warnings.append(
            f"The log's time steps vary by {jitter:.0%}, and the model takes each to be {dt:.4g}. "
            "If that is more than an error of the clock, resample the data."
        )
    # A round step is missed in its last digits by sums of decimals, and by the jitter of each
    # piece's first and last time.
    error = np.clip(2 * jitter * len(pieces) / len(steps), *_SNAPPED)
    dt = rounded if abs((rounded := float(f"{dt:.3g}")) - dt) < error * dt else dt
    return pieces, sample_time or dt, warnings


def _number_samples(t: Array | None, codes: Array, sample_time: float | None) -> Array:
    """Each row's place in its trajectory. Only a clock that is mostly even is trusted to order the
    rows and to show the gaps."""
    numbers = pd.Series(codes).groupby(codes).cumcount().to_numpy(float)
    if t is None:
        return numbers
    steps = _steps(t, codes, order := _order_rows(t, codes))
    samples = steps / (sample_time or np.nan)
    is_exact = abs(samples - np.maximum(np.round(samples), 1)) < 1e-3  # with or without a gap
    if not (agrees := is_exact.sum() > _MOSTLY * len(steps)):
        steps = _undo_rounding(steps)[0]
    even = _is_even(steps, usual := _median_step(steps))
    if not agrees and even.sum() <= _MOSTLY * np.count_nonzero(numbers):
        return numbers
    # Any step that is not even splits the log, even one that is too short for a gap.
    counts = np.select([even, steps == 0], [1, 0], np.fmax(np.round(steps / usual), 2))
    numbers = np.full(len(t), np.nan)
    numbers[order] = np.append(0, np.cumsum(counts))
    return numbers


def _order_rows(t: Array, codes: Array) -> Array:
    """By trajectory and then by time, unless the clock restarts and sorting would mix the runs."""
    rows = np.flatnonzero(np.isfinite(t) & (codes >= 0))
    as_logged = rows[np.argsort(codes[rows], kind="stable")]
    if not np.any((steps := _steps(t, codes, as_logged)) < 0):
        return as_logged
    by_time = rows[np.lexsort((t[rows], codes[rows]))]
    even = _is_even(steps, usual := _median_step(steps)).sum()
    # Sorted, a row with a wrong time is joined to strangers, and that may well gain one step.
    rival = _is_even(_steps(t, codes, by_time), usual).sum() - 1
    return as_logged if even >= rival and even > np.isfinite(steps).sum() / 2 else by_time


def _steps(t: Array, codes: Array, order: Array) -> Array:
    """NaN where one trajectory ends and the next begins."""
    steps = np.diff(t[order])
    if codes.any():
        steps[np.diff(codes[order]) != 0] = np.nan
    return steps


def _median_step(steps: Array) -> float:
    forward = steps[steps > 0]
    return float(np.quantile(forward, 0.5, method="lower")) if len(forward) else np.nan


def _is_even(steps: Array, usual: float) -> Array:
    return abs(steps - usual) <= _JITTER * usual


def _is_odd(steps: Array, usual: float) -> Array:
    """Neither even nor a gap."""
    return (steps > 0) & ~_is_even(steps, usual) & (steps < (2 - _JITTER) * usual)


def _undo_rounding(steps: Array) -> tuple[Array, list[str]]:
    """A coarse clock turns an even step into two that are a tick apart, and so mixed that the
    times never stray from an even grid by more than that tick."""
    usual = _median_step(steps)
    many, odd = max(2, _MOST_ODD * len(steps)), _is_odd(steps, usual)
    doubled = _is_even(steps - usual, usual)  # as dropped rows are too, which come at random
    is_last_digit = abs(np.log10(usual) - np.round(np.log10(usual))) < 1e-3
    if odd.sum() > many or _is_periodic(odd):
        other = _median_step(steps[odd])
    elif is_last_digit and doubled.sum() > many and _is_periodic(doubled):
        other = _median_step(steps[doubled])
    else:
        return steps, []
    tick = abs(usual - other)
    paired = np.fmin(abs(steps - usual), abs(steps - other)) < tick / 6
    dt, breaks = float(steps[paired].mean()), np.count_nonzero(~paired)
    strays = np.ptp(np.cumsum(steps[paired] - dt)) > tick * (2 + breaks**0.5)
    if strays or breaks > _MOST_ODD * len(steps):
        return steps, []
    return np.where(paired, dt, steps), [
        f"The log's clock seems to tick every {tick:.3g}, and its rows are taken to be {dt:.4g} "
        "apart. If you know their exact step, state `sample_time`. If the steps really vary, "
        "resample the data."
    ]


def _is_periodic(events: Array) -> bool:
    """Whether they recur at their mean distance, give or take one."""
    distances = np.diff(np.flatnonzero(events))
    if len(distances) < _FEWEST_PERIODS:
        return False
    return bool(np.mean(abs(distances - len(events) / events.sum()) <= 1.5) >= _MOSTLY)


def _require_even(steps: Array, usual: float, rows: Array, source: str) -> None:
    repeated = steps == 0
    if repeated.all() or repeated.sum() > max(2, _MOST_REPEATED * len(steps)):
        raise InputError(
            f"{source} has uneven time steps: {repeated.sum()} rows have the same time as another, "
            f"such as row {rows[repeated][0]}. If they belong to different runs, tell them apart "
            "in a column named trajectory. Otherwise, state the seconds between rows with "
            "`sample_time`."
        )
    uneven = (steps > 0) & ~_is_even(steps, usual)
    odd = _is_odd(steps, usual)
    if odd.sum() > max(2, _MOST_ODD * len(steps)):
        raise InputError(
            f"{source} has uneven time steps: {steps[odd][0]:.6g} up to row {rows[odd][0]}, where "
            f"the median is {usual:.6g}, and {uneven.mean():.0%} of them are more than "
            f"{_JITTER:.0%} off that. If only the clock is at fault, state the seconds between "
            "rows with `sample_time`. Otherwise resample the data, or log it with a fixed step."
        )


def _describe_hole(table: Table, index: int, t: Array, codes: Array) -> str:
    row = int(table.rows[index])
    columns = {str(table.roles.time): t, **table.values}
    empty = [name for name, column in columns.items() if not np.isfinite(column[index]).all()]
    name = table.roles.trajectory if codes[index] < 0 else empty[0]
    return f"row {row}, " + table.faults.get(row, f"column {name}, has no value")
