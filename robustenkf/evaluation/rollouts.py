"""The Monte Carlo rollouts of one policy, in groups that are spread over the cores."""

import collections
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law
from robustenkf.evaluation import course
from robustenkf.evaluation.disturbances import Perturbations, SensorNoise
from robustenkf.evaluation.metrics import METRICS, Advance, Metrics
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.kernels import if_available
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import USUAL, ArrayStepper, Integration, System

Outcome = dict[str, Array]
_GROUP_SIZE = 2_000_000  # numbers in the states of one group, which bounds the memory


class _Engine(NamedTuple):
    start: Callable[[Array, int], Advance]  # from the initial states, and how many to watch
    width: int  # rollouts in a group
    stretch: int  # steps in a call
    threads: int


def roll_out(
    scenario: Scenario,
    system: System,
    policy: Policy | None,
    noise: SensorNoise,
    integration: Integration = USUAL,
    on_progress: Callable[[float], object] | None = None,
    threads: int | None = None,
) -> Outcome:
    """Each of METRICS for each rollout, the arrays of a `Course` as deviations, and "travel"."""
    (count, n), total = scenario.initial.shape, scenario.steps
    engine, results = _engine(scenario, system, policy, noise, integration), {}
    samples, snapshots = course.sample_steps(total), course.snapshot_steps(total, n)

    def run_group(first: int) -> Iterator[bool]:
        members = range(first, first + engine.width)
        initial = scenario.initial[np.minimum(members, count - 1)]  # a last group is padded
        in_band = first < course.BAND_ROLLOUTS
        watched = engine.width * in_band if n <= course.FEW_STATES else int(first == 0)
        loop, states = engine.start(initial, watched), [initial[None, :watched]]
        metrics = Metrics(initial, scenario)
        added = Perturbations(scenario.disturbance, noise, scenario.dt, scenario.seed, members)
        for begin in range(0, total, engine.stretch):
            steps = range(begin, min(begin + engine.stretch, total))
            keep = _marked(snapshots, steps) & (watched > 0)
            trace = loop(added.disturbance(steps), added.sensor_noise(steps), keep)
            metrics.add(trace, _marked(samples, steps), in_band)
            states.append(trace.states)
            if on_progress:
                on_progress(min(engine.width, count - first) * len(steps) / total)
            yield True
        results[first] = metrics.result() | {"states": np.vstack(states)}

    _share(map(run_group, range(0, count, engine.width)), threads or engine.threads)
    groups = [results[first] for first in sorted(results)]
    return _merged(groups, count, np.searchsorted(samples, snapshots), scenario.sizes)


def _engine(
    scenario: Scenario,
    system: System,
    policy: Policy | None,
    noise: SensorNoise,
    integration: Integration,
) -> _Engine:
    arrays = system.array_stepper(scenario.dt) if scenario.push is None else None
    is_worth_it = arrays and scenario.steps > arrays.kernel_pays_after
    if arrays and is_worth_it and _suits_kernel(scenario, policy, noise):
        law = policy.law if policy else None
        if engine := _compiled_engine(arrays, law, scenario.cost):
            return engine
    step = arrays or system.stepper(scenario.dt, scenario.push, integration)
    count, n = scenario.initial.shape
    most = 1 if policy and policy.one_at_a_time else min(1000, max(1, _GROUP_SIZE // n))
    width = -(-count // -(-count // most))  # groups of one size need the least padding
    # One thread, since users' code and controlgym's need not be thread-safe.
    return _Engine(functools.partial(PlainLoop, scenario, step, policy), width, 25, 1)


def _suits_kernel(scenario: Scenario, policy: Policy | None, noise: SensorNoise) -> bool:
    """The kernel runs the paper's loop: a law's tables, with nothing between them and the plant."""
    output = scenario.cost.output
    if scenario.delay or np.isfinite(scenario.input_bounds).any() or (output and output.C is None):
        return False
    if policy is None:
        return True
    law = policy.law
    if law is None or law.nominal.obstacle or law.robust.obstacle:
        return False
    if law.point.is_limited or len(law.regulator.integrated):
        return False
    # The kernel has any observer's model, even a PDE's, and adds noise only to its readings.
    return law.estimator.observer is not None or not (law.estimator.obstacle or noise.count)


@if_available
def _compiled_engine(step: ArrayStepper, law: Law | None, cost: Cost) -> _Engine | None:
    from robustenkf.evaluation.compiled import compile_loop
    from robustenkf.kernels.jit import thread_count
    from robustenkf.kernels.lanes import LANES

    loop = compile_loop(step, law, cost)
    return _Engine(loop.start, LANES, 1000, thread_count()) if loop else None


def _marked(chosen: Array, steps: range) -> Array:
    """Which steps of a stretch end at one of the `chosen`."""
    marks = np.zeros(len(steps), bool)
    marks[chosen[(chosen > steps.start) & (chosen <= steps.stop)] - steps.start - 1] = True
    return marks


def _share(groups: Iterable[Iterator[bool]], threads: int) -> None:
    """Run groups a stretch at a time. The last few take turns, so that all threads end together."""
    waiting, failed = collections.deque(groups), threading.Event()

    def work(_: int) -> None:
        try:
            while not failed.is_set() and (group := _take(waiting)):
                with np.errstate(all="ignore"):  # overflow is counted as divergence
                    if next(group, False):
                        takes_turns = threads > 1 and len(waiting) <= threads
                        waiting.insert(len(waiting) if takes_turns else 0, group)
        except BaseException:
            failed.set()  # after Ctrl-C, the other threads must not run on
            raise

    if threads == 1:
        work(0)
    else:
        from robustenkf.kernels.jit import on_threads

        on_threads(work, threads)


def _take(waiting: collections.deque[Iterator[bool]]) -> Iterator[bool] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _merged(groups: list[Outcome], count: int, snapshots: Array, sizes: Array) -> Outcome:
    """`snapshots` are the samples at which states were kept."""
    outcome = {name: np.concatenate([g[name] for g in groups])[:count] for name in METRICS}
    norms = np.hstack([group["norms"] for group in groups])[:, :count]
    with np.errstate(invalid="ignore"):
        deviation = norms.std(axis=1, ddof=min(1, count - 1))
    deviation[np.isnan(deviation)] = np.inf
    watched = [group["states"] for group in groups if group["states"].size]
    states = np.hstack(watched)[:, :count]
    states = np.where(np.isfinite(norms[snapshots, : states.shape[1], None]), states, np.nan)
    inputs = [g["inputs"] for g in groups if len(g["inputs"]) == len(norms)]
    held = np.dstack(inputs)[:, :, :count].swapaxes(1, 2)
    held = np.where(np.isfinite(norms[:, : held.shape[1], None]), held, np.nan)
    is_small = states.shape[2] <= course.FEW_STATES
    return outcome | {
        "norm_mean": norms.mean(axis=1),
        "norm_std": deviation,
        "field": states[:, 0],
        "states": _band(states) if is_small else np.empty((len(course.BAND), len(norms), 0)),
        "inputs": _band(held),
        "travel": _travel(states / sizes),
    }


def _travel(states: Array) -> Array:
    """The longest path in (times, rollouts, n), in units of that rollout's farthest distance."""
    paths = abs(np.diff(states, axis=0)).max(axis=2).sum(axis=0)
    return np.asarray(np.nan_to_num(paths / (abs(states).max(axis=(0, 2)) + 1e-300)).max())


def _band(values: Array) -> Array:
    """Percentiles over the rollouts of (times, rollouts, channels) that have not diverged."""
    ordered = np.sort(values[:, : course.BAND_ROLLOUTS], axis=1)  # NaNs come last
    last = np.maximum(np.isfinite(ordered).sum(axis=1, keepdims=True) - 1, 0)
    places = last * np.reshape(course.BAND, (1, -1, 1)) / 100
    below, above = (
        np.take_along_axis(ordered, nearest(places).astype(int), axis=1)
        for nearest in (np.floor, np.ceil)
    )
    return (below + places % 1 * (above - below)).swapaxes(0, 1)
