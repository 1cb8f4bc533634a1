"""The Monte Carlo rollouts of one policy, in groups that are spread over the cores."""

import collections
import contextlib
import threading
from collections.abc import Iterable, Iterator

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.seeds import Stream, generator
from robustenkf.common.threads import on_threads
from robustenkf.evaluation import course
from robustenkf.evaluation.countdown import Countdown
from robustenkf.evaluation.disturbances import Perturbations
from robustenkf.evaluation.engines import Engine, choose_engine
from robustenkf.evaluation.metrics import Metrics
from robustenkf.evaluation.outcome import Group, Outcome, merge_groups
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.recorded import NeedsNumPy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.systems.base import USUAL, Integration, System

_MOST_STATES = 500_000  # numbers in a stretch of which the metrics see every state


def roll_out(
    scenario: Scenario,
    system: System,
    policy: Policy | None,
    integration: Integration = USUAL,
    countdown: Countdown | None = None,
    threads: int | None = None,
) -> Outcome:
    task = scenario, system, policy, integration
    snapshots = course.snapshot_steps(scenario.steps, system)
    with contextlib.suppress(NeedsNumPy):
        return _run(choose_engine(*task), scenario, snapshots, countdown, threads)
    return _run(choose_engine(*task, may_record=False), scenario, snapshots, countdown, threads)


def _run(
    engine: Engine,
    scenario: Scenario,
    snapshots: Array,
    countdown: Countdown | None,
    threads: int | None,
) -> Outcome:
    (count, n), total, groups = scenario.initial.shape, scenario.steps, {}
    samples = course.sample_steps(total)
    sees_all, stretch = scenario.needs_states, engine.stretch
    if sees_all:
        stretch = min(stretch, max(1, _MOST_STATES // (engine.width * n)))
    if countdown:
        countdown.begin(min(engine.width, count), total)

    def run_group(first: int) -> Iterator[bool]:
        members = range(first, first + engine.width)
        initial = scenario.initial[np.minimum(members, count - 1)]  # a last group is padded
        in_band = first < course.BAND_ROLLOUTS
        watched = engine.width * in_band if n <= course.FEW_STATES else int(first == 0)
        loop, initial = engine.start(
            initial,
            lambda i: generator(scenario.seed, Stream.EPISODES, first + i),
            engine.width if sees_all else watched,
        )
        states = [initial[None, :watched]]
        metrics, added = Metrics(initial, scenario, in_band), Perturbations(scenario, members)
        for begin in range(0, total, stretch):
            steps = range(begin, min(begin + stretch, total))
            keep = _ends_at(snapshots, steps) & (watched > 0)
            trace = loop(added.disturbance(steps), added.sensor_noise(steps), keep | sees_all)
            metrics.add(trace, _ends_at(samples, steps))
            if keep.any():  # empty arrays would pile up over a long horizon
                states.append(trace.states[keep, :watched] if sees_all else trace.states)
            if countdown:
                countdown.on_stretch(min(engine.width, count - first) * len(steps) / total)
            yield True
        groups[first] = Group(
            metrics.values(),
            metrics.norms(),
            metrics.inputs(),
            metrics.outputs(),
            np.vstack(states),
        )

    _run_on_threads(map(run_group, range(0, count, engine.width)), threads or engine.threads)
    return merge_groups([groups[first] for first in sorted(groups)], scenario, snapshots)


def _ends_at(chosen: Array, steps: range) -> Array:
    """Which steps of a stretch end at one of the `chosen`."""
    marks = np.zeros(len(steps), bool)
    marks[chosen[(chosen > steps.start) & (chosen <= steps.stop)] - steps.start - 1] = True
    return marks


def _run_on_threads(groups: Iterable[Iterator[bool]], threads: int) -> None:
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

    on_threads(work, threads)


def _take(waiting: collections.deque[Iterator[bool]]) -> Iterator[bool] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
