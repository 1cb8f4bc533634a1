"""What became of one policy's rollouts, put together from the groups in which they ran."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.evaluation.course import BAND, BAND_ROLLOUTS, FEW_STATES, Course, sample_steps
from robustenkf.evaluation.scenario import Scenario

_VISITS = 7  # times at which a compiled function is checked


@dataclass(frozen=True)
class Outcome:
    metrics: dict[str, Array]  # for each rollout
    course: Course  # in deviations
    travel: float  # the longest path of a rollout, in units of its farthest distance
    visited: Array  # a few states with their inputs, side by side, among them the farthest
    planning: dict[str, float] | None = None
    # The rest is what `accuracy` found.
    unconfirmed: int = 0  # rollouts whose end a finer integration could not confirm
    substeps: int = 0  # in each sample, if the integrator could not keep its tolerance
    undefined: tuple[Array, str] | None = None  # a state that the plant refused, and its error
    compilation: dict[str, str] = field(default_factory=dict)  # `Compilation.report`


class Group(NamedTuple):
    """What is left of a group that has ended. Its `Metrics` would keep a whole stretch alive."""

    metrics: dict[str, Array]  # these four are as `Metrics` gives them
    norms: Array
    inputs: Array | None
    outputs: Array | None
    states: Array  # (snapshots, the rollouts that were watched, n)


def merge_groups(groups: list[Group], scenario: Scenario, snapshots: Array) -> Outcome:
    """The last group may be padded with rollouts beyond the scenario's."""
    count, n = scenario.initial.shape
    samples = sample_steps(scenario.steps)
    metrics = {
        name: np.hstack([group.metrics[name] for group in groups])[:count]
        for name in groups[0].metrics
    }
    norms = np.hstack([group.norms for group in groups])[:, :count]
    with np.errstate(invalid="ignore"):
        deviation = norms.std(axis=1, ddof=min(1, count - 1))
    at_snapshots = np.searchsorted(samples, snapshots)
    watched = [group.states.swapaxes(1, 2) for group in groups if group.states.size]
    states = _until_divergence(watched, norms[at_snapshots])
    inputs = _until_divergence([g.inputs for g in groups if g.inputs is not None], norms)
    course = Course(
        times=scenario.dt * samples,
        norm_mean=norms.mean(axis=1),
        norm_std=np.where(np.isnan(deviation), np.inf, deviation),
        field_times=scenario.dt * snapshots,
        field=states[:, :, 0].copy(),
        states=_band(states) if n <= FEW_STATES else np.empty((len(BAND), len(samples), 0)),
        inputs=_band(inputs),
        diverged=int(np.isinf(metrics["ratio"]).sum()),
    )
    if (wanted := scenario.wanted) and scenario.cost.output:
        kept = [group.outputs for group in groups if group.outputs is not None]
        bands = _band(_until_divergence(kept, norms)) if kept else course.inputs[:, :, :0]
        course = replace(course, outputs=bands, reference=wanted.at(samples)[:, : bands.shape[2]])
    elif wanted:
        course = replace(course, reference=wanted.at(snapshots))
    reach, moves = _reach_and_moves(states, scenario.sizes)
    travel = float(np.nan_to_num(moves.sum(axis=0) / (reach.max(axis=0) + 1e-300)).max())
    times, rollouts = _some_places(reach)
    visited = [states[times, :, rollouts], inputs[at_snapshots[times], :, rollouts]]
    return Outcome(metrics, course, travel, np.hstack(visited))


def _until_divergence(parts: list[Array], norms: Array) -> Array:
    """(times, channels, the first rollouts), with NaN from where a rollout has diverged."""
    width = sum(part.shape[2] for part in parts)
    values = np.concatenate(parts, axis=2, out=np.empty((*parts[0].shape[:2], width)))
    values = values[:, :, : norms.shape[1]]
    if (is_lost := np.isinf(norms[:, None, :width])).any():
        np.copyto(values, np.nan, where=is_lost)
    return values


def _reach_and_moves(states: Array, sizes: Array) -> tuple[Array, Array]:
    """The largest of the scaled states, and of their changes: each (times, rollouts)."""
    scaled = states * (1 / sizes[:, None])
    moves = np.diff(scaled, axis=0)
    return np.abs(scaled, out=scaled).max(axis=1), np.abs(moves, out=moves).max(axis=1)


def _some_places(reach: Array) -> tuple[Array, Array]:
    """In (times, rollouts): the farthest rollout at a few times, and as many others."""
    reach = np.where(np.isnan(reach), -1, reach)
    times = np.geomspace(1, len(reach), _VISITS).astype(int) - 1
    times = np.append(times, reach.max(axis=1).argmax())
    others = np.arange(len(times)) % reach.shape[1]
    return np.tile(times, 2), np.append(reach[times].argmax(axis=1), others)


def _band(values: Array) -> Array:
    """np.nanpercentile over the rollouts, which would loop in Python over times and channels."""
    ordered = np.sort(values[:, :, :BAND_ROLLOUTS])  # NaNs come last
    last = np.maximum(np.isfinite(ordered[:, :1]).sum(axis=2, keepdims=True) - 1, 0)
    places = last * np.array(BAND) / 100
    below, above = (
        np.take_along_axis(ordered, nearest(places).astype(int), axis=2)
        for nearest in (np.floor, np.ceil)
    )
    return np.moveaxis(below + places % 1 * (above - below), 2, 0)
