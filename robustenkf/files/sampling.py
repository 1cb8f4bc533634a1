"""A log's rows, cut into pieces that are evenly sampled and have no holes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.files.table import Table
from robustenkf.files.variables import listing
from robustenkf.findings import Finding, found

_JITTER = 0.2  # of the usual step. One that is further off ends its piece.
_ROUGH = 0.05  # root-mean-square jitter, from which on it shows in a model
_MOST_ODD = 0.1  # share of the steps that may be neither the usual one nor a gap
_MOST_REPEATED = 0.25  # beyond this share, repeated times mean mixed runs or a coarse clock


@dataclass(frozen=True)
class Sampling:
    pieces: list[Array]  # each one's rows in the table
    dt: float
    findings: list[Finding]


def cut_into_pieces(table: Table, t: Array, states: Array, inputs: Array) -> Sampling:
    codes, labels = pd.factorize(table.labels)
    order = _order(t, codes)
    # A row that is logged again, with the input that holds from then on, replaces the first.
    again = (_steps(t, codes, order) == 0) & (states[order[1:]] == states[order[:-1]]).all(axis=1)
    findings = []
    if again.any():
        first = int(table.rows[order[1:][again][0]])
        findings.append(found("repeated_rows", count=int(again.sum()), row=first))
        order = order[np.append(~again, True)]

    steps, later_rows = _steps(t, codes, order), table.rows[order[1:]]
    steps, of_clock = _unrounded(steps)
    findings += of_clock
    usual, within = _usual(steps), ~np.isnan(steps)
    even = _is_even(steps, usual)
    _require_even(steps[within], usual, later_rows[within], table.source)
    if len(breaks := np.flatnonzero(within & ~even)):
        missing = np.maximum(0, np.round(steps[breaks] / usual) - 1).sum()
        where = {"row": int(later_rows[breaks[0]]), "step": float(steps[breaks[0]])}
        findings.append(found("gaps", count=len(breaks), missing=int(missing), dt=usual, **where))

    has_state, has_input = _is_finite(states), _is_finite(inputs)
    has_input[order[np.append(~within, True)[: len(order)]]] = True  # a last one is never used
    whole = has_state & has_input & np.isfinite(t) & (codes >= 0)
    if len(holes := np.flatnonzero(~whole)):
        fault = _fault(table, holes[0], t, codes)
        findings.append(found("holes", count=len(holes), total=len(t), fault=fault))
    if len(lone := labels[np.bincount(codes[codes >= 0], minlength=len(labels)) == 1]):
        findings.append(found("lone_rows", labels=listing(map(str, lone), most=10)))

    linked = even & whole[order[:-1]] & has_state[order[1:]]
    if not linked.any():
        causes = "".join(f" {finding}" for finding in findings) or " Record more data."
        raise InputError(f"{table.source} has no trajectory with two rows or more.{causes}")
    dt = float(steps[linked].mean())
    if (jitter := float(steps[linked].std() / dt)) > _ROUGH:
        findings.append(found("jitter", jitter=jitter, dt=dt))
    # Sums of decimals and epoch times miss a round step in its last digits.
    dt = rounded if abs((rounded := float(f"{dt:.3g}")) - dt) < 1e-6 * dt else dt
    pieces = np.split(order, np.flatnonzero(~linked) + 1)
    return Sampling([piece for piece in pieces if len(piece) > 1], dt, findings)


def _order(t: Array, codes: Array) -> Array:
    """By trajectory and then by time, unless the clock restarts and sorting would mix the runs."""
    rows = np.flatnonzero(np.isfinite(t) & (codes >= 0))
    as_logged = rows[np.argsort(codes[rows], kind="stable")]
    by_time = rows[np.lexsort((t[rows], codes[rows]))]
    steps = _steps(t, codes, as_logged)
    even = _is_even(steps, usual := _usual(steps)).sum()
    # Sorted, a row with a wrong time is joined to strangers, and that may well gain one step.
    rival = _is_even(_steps(t, codes, by_time), usual).sum() - 1
    return as_logged if even >= rival and even > np.isfinite(steps).sum() / 2 else by_time


def _steps(t: Array, codes: Array, order: Array) -> Array:
    """NaN where one trajectory ends and the next begins."""
    return np.where(np.diff(codes[order]) == 0, np.diff(t[order]), np.nan)


def _usual(steps: Array) -> float:
    forward = steps[steps > 0]
    return float(np.quantile(forward, 0.5, method="lower")) if len(forward) else np.nan


def _is_finite(rows: Array) -> Array:
    return np.asarray(np.isfinite(rows).all(axis=1))


def _is_even(steps: Array, usual: float) -> Array:
    return abs(steps - usual) <= _JITTER * usual


def _is_odd(steps: Array, usual: float) -> Array:
    """Neither even nor a gap."""
    return (steps > 0) & ~_is_even(steps, usual) & (steps < (2 - _JITTER) * usual)


def _unrounded(steps: Array) -> tuple[Array, list[Finding]]:
    """A coarse clock turns an even step into two that are a tick apart, and so mixed that the
    times never stray from an even grid by more than that tick."""
    odd = _is_odd(steps, usual := _usual(steps))
    if odd.sum() <= max(2, _MOST_ODD * len(steps)):
        return steps, []
    tick = abs(usual - (other := _usual(steps[odd])))
    paired = np.fmin(abs(steps - usual), abs(steps - other)) < tick / 6
    dt, breaks = float(steps[paired].mean()), np.count_nonzero(~paired)
    strays = np.ptp(np.cumsum(steps[paired] - dt)) > tick * (2 + breaks**0.5)
    if strays or breaks > _MOST_ODD * len(steps):
        return steps, []
    return np.where(paired, dt, steps), [found("coarse_clock", tick=tick, dt=dt)]


def _require_even(steps: Array, usual: float, rows: Array, source: str) -> None:
    if (repeated := steps == 0).sum() > max(2, _MOST_REPEATED * len(steps)):
        raise InputError(
            f"{source} has uneven time steps: {repeated.sum()} rows have the same time as another, "
            f"such as row {rows[repeated][0]}. If they belong to different runs, tell them apart "
            "in a column named trajectory. Otherwise, log the time with more digits."
        )
    uneven = (steps > 0) & ~_is_even(steps, usual)
    odd = _is_odd(steps, usual)
    if odd.sum() > max(2, _MOST_ODD * len(steps)):
        raise InputError(
            f"{source} has uneven time steps: {steps[odd][0]:.6g} up to row {rows[odd][0]}, where "
            f"the median is {usual:.6g}, and {uneven.mean():.0%} of them are more than "
            f"{_JITTER:.0%} off that. Resample the data, or log it with a fixed step."
        )


def _fault(table: Table, index: int, t: Array, codes: Array) -> str:
    row = int(table.rows[index])
    columns = {str(table.roles.time): t, **table.values}
    empty = [name for name, column in columns.items() if not np.isfinite(column[index]).all()]
    name = table.roles.trajectory if codes[index] < 0 else empty[0]
    return f"row {row}, " + table.faults.get(row, f"column {name}, has no value")
