"""Means with 95% intervals. One infinite value, a diverged rollout, makes the mean infinite."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from robustenkf.common.arrays import Array
from robustenkf.evaluation.steps import STEP_METRICS


class Estimate(NamedTuple):
    mean: float
    low: float
    high: float


def mean_interval(values: Array) -> Estimate:
    """Student's interval. One value alone has none, and gets NaN."""
    if not np.isfinite(values).all():
        return Estimate(math.inf, math.inf, math.inf)
    mean, count = float(values.mean()), len(values)
    if count == 1:
        return Estimate(mean, math.nan, math.nan)
    half = float(stdtrit(count - 1, 0.975) * values.std(ddof=1) / count**0.5)
    return Estimate(mean, mean - half, mean + half)


def paired_ratio(above: list[Array], below: list[Array]) -> Estimate:
    """A product of means over another, all of the same rollouts. The delta method, on its log."""
    with np.errstate(all="ignore"):
        ratio = float(np.mean(above, axis=1).prod() / np.mean(below, axis=1).prod())
        if not 0 < ratio < math.inf:
            return Estimate(ratio, ratio, ratio)
    influence = np.sum([a / a.mean() for a in above] + [-b / b.mean() for b in below], axis=0)
    _, low, high = mean_interval(influence - influence.mean())
    return Estimate(ratio, ratio * math.exp(low), ratio * math.exp(high))


def mean_columns(metrics: dict[str, Array], names: Iterable[str]) -> dict[str, float]:
    """For a row of results.csv, of those of the named metrics that the trial has."""
    row: dict[str, float] = {}
    for name in filter(metrics.__contains__, names):
        values = metrics[name]
        if name in STEP_METRICS:  # which are NaN for a rollout that makes no step
            values = values[~np.isnan(values)]
        mean, low, high = mean_interval(values) if len(values) else [math.nan] * 3
        row |= {f"{name}_mean": mean, f"{name}_ci_low": max(low, 0.0), f"{name}_ci_high": high}
    return row
