"""What became of one policy's rollouts, put together from the groups in which they ran."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.evaluation.course import (
    BAND,
    BAND_ROLLOUTS,
    FEW_STATES,
    Course,
    sample_steps,
    snapshot_steps,
)
from robustenkf.evaluation.metrics import METRICS
from robustenkf.evaluation.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, Array]  # each of METRICS, for each rollout
    course: Course  # in deviations
    travel: float  # the longest path of a rollout, in units of its farthest distance
    planning: dict[str, float] | None = None
    # The rest is what `accuracy` found.
    unconfirmed: int = 0  # rollouts whose end a finer integration could not confirm
    substeps: int = 0  # in each sample, if the integrator could not keep its tolerance
    undefined: tuple[Array, str] | None = None  # a state that the plant refused, and its error


class Group(NamedTuple):
    """What is left of a group that has ended. Its `Metrics` would keep a whole stretch alive."""

    metrics: Array  # these three are as `Metrics` gives them
    norms: Array
    inputs: Array | None
    states: Array  # (snapshots, the rollouts that were watched, n)


def merge_groups(groups: list[Group], scenario: Scenario) -> Outcome:
    """The last group may be padded with rollouts beyond the scenario's."""
    count, n = scenario.initial.shape
    samples, snapshots = sample_steps(scenario.steps), snapshot_steps(scenario.steps, n)
    values = np.hstack([group.metrics for group in groups])[:, :count]
    metrics = dict(zip(METRICS, values, strict=True))
    norms = np.hstack([group.norms for group in groups])[:, :count]
    with np.errstate(invalid="ignore"):
        deviation = norms.std(axis=1, ddof=min(1, count - 1))
    states = np.hstack([group.states for group in groups if group.states.size])[:, :count]
    states = _until_divergence(states, norms[np.searchsorted(samples, snapshots)])
    inputs = np.dstack([group.inputs for group in groups if group.inputs is not None])
    inputs = _until_divergence(inputs[:, :, :count].swapaxes(1, 2), norms)
    course = Course(
        times=scenario.dt * samples,
        norm_mean=norms.mean(axis=1),
        norm_std=np.where(np.isnan(deviation), np.inf, deviation),
        field_times=scenario.dt * snapshots,
        field=states[:, 0],
        states=_band(states) if n <= FEW_STATES else np.empty((len(BAND), len(samples), 0)),
        inputs=_band(inputs),
        diverged=int(np.isinf(metrics["ratio"]).sum()),
    )
    return Outcome(metrics, course, _travel(states / scenario.sizes))


def _until_divergence(values: Array, norms: Array) -> Array:
    """(times, the first rollouts, channels), with NaN from where a rollout has diverged."""
    return np.where(np.isfinite(norms[:, : values.shape[1], None]), values, np.nan)


def _travel(states: Array) -> float:
    paths = abs(np.diff(states, axis=0)).max(axis=2).sum(axis=0)
    return float(np.nan_to_num(paths / (abs(states).max(axis=(0, 2)) + 1e-300)).max())


def _band(values: Array) -> Array:
    """np.nanpercentile over the rollouts, which would loop in Python over times and channels."""
    ordered = np.sort(values[:, :BAND_ROLLOUTS], axis=1)  # NaNs come last
    last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    places = last * np.reshape(BAND, (1, -1, 1)) / 100
    below, above = (
        np.take_along_axis(ordered, nearest(places).astype(int), axis=1)
        for nearest in (np.floor, np.ceil)
    )
    return (below + places % 1 * (above - below)).swapaxes(0, 1)
