"""The Monte Carlo rollouts of one policy, in groups that are spread over the cores."""

import collections
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.seeds import Stream, generator
from robustenkf.control.law import Law
from robustenkf.evaluation import course
from robustenkf.evaluation.disturbances import Perturbations
from robustenkf.evaluation.metrics import Advance, Metrics
from robustenkf.evaluation.outcome import Group, Outcome, merge_groups
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.kernels import if_available
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import USUAL, ArrayStepper, Integration, RngOf, System, memoryless

_GROUP_SIZE = 2_000_000  # numbers in the states of one group, which bounds the memory


class _Engine(NamedTuple):
    # From the initial states and how many to watch, to the loop and the states that it starts at.
    start: Callable[[Array, RngOf, int], tuple[Advance, Array]]
    width: int  # rollouts in a group
    stretch: int  # steps in a call
    threads: int


def roll_out(
    scenario: Scenario,
    system: System,
    policy: Policy | None,
    integration: Integration = USUAL,
    on_progress: Callable[[float], object] | None = None,
    threads: int | None = None,
) -> Outcome:
    (count, n), total = scenario.initial.shape, scenario.steps
    engine, groups = _engine(scenario, system, policy, integration), {}
    samples, snapshots = course.sample_steps(total), course.snapshot_steps(total, n)

    def run_group(first: int) -> Iterator[bool]:
        members = range(first, first + engine.width)
        initial = scenario.initial[np.minimum(members, count - 1)]  # a last group is padded
        in_band = first < course.BAND_ROLLOUTS
        watched = engine.width * in_band if n <= course.FEW_STATES else int(first == 0)
        loop, initial = engine.start(
            initial, lambda i: generator(scenario.seed, Stream.EPISODES, first + i), watched
        )
        states = [initial[None, :watched]]
        metrics, added = Metrics(initial, scenario, in_band), Perturbations(scenario, members)
        for begin in range(0, total, engine.stretch):
            steps = range(begin, min(begin + engine.stretch, total))
            keep = _ends_at(snapshots, steps) & (watched > 0)
            trace = loop(added.disturbance(steps), added.sensor_noise(steps), keep)
            metrics.add(trace, _ends_at(samples, steps))
            states.append(trace.states)
            if on_progress:
                on_progress(min(engine.width, count - first) * len(steps) / total)
            yield True
        groups[first] = Group(
            metrics.values(), metrics.norms(), metrics.inputs(), np.vstack(states)
        )

    _run_on_threads(map(run_group, range(0, count, engine.width)), threads or engine.threads)
    return merge_groups([groups[first] for first in sorted(groups)], scenario)


def _engine(
    scenario: Scenario, system: System, policy: Policy | None, integration: Integration
) -> _Engine:
    arrays = system.array_stepper(scenario.dt) if scenario.push is None else None
    is_worth_it = arrays and scenario.steps > arrays.kernel_pays_after
    if arrays and is_worth_it and _suits_kernel(scenario, policy):
        law = policy.law if policy else None
        if engine := _compiled_engine(arrays, law, scenario.cost):
            return engine
    begin = (
        memoryless(arrays) if arrays else system.episodes(scenario.dt, scenario.push, integration)
    )

    def start(initial: Array, rng_of: RngOf, watched: int) -> tuple[Advance, Array]:
        episodes = begin(initial, rng_of)
        return PlainLoop(scenario, policy, episodes, watched), episodes.initial

    count, n = scenario.initial.shape
    most = (
        1 if policy and policy.one_at_a_time else min(system.most_at_once, max(1, _GROUP_SIZE // n))
    )
    width = -(-count // -(-count // most))  # groups of one size need the least padding
    # One thread, since users' code and controlgym's need not be thread-safe.
    return _Engine(start, width, 25, 1)


def _suits_kernel(scenario: Scenario, policy: Policy | None) -> bool:
    """The kernel runs the paper's loop: a law's tables, with nothing between them and the plant."""
    output = scenario.cost.output
    if scenario.delay or np.isfinite(scenario.input_bounds).any() or (output and output.C is None):
        return False
    if policy is None:
        return True
    law = policy.law
    if law is None or law.nominal.obstacle or law.robust.obstacle:
        return False
    if law.point.is_limited or len(law.regulator.integrated) or law.delay or policy.is_measured:
        return False
    # The kernel has any observer's model, even a PDE's, and adds noise only to its readings.
    is_exact = scenario.noise is None and not law.estimator.obstacle
    return is_exact or law.estimator.observer is not None


@if_available
def _compiled_engine(step: ArrayStepper, law: Law | None, cost: Cost) -> _Engine | None:
    from robustenkf.evaluation.compiled import compile_loop
    from robustenkf.kernels.jit import thread_count
    from robustenkf.kernels.lanes import LANES

    if (loop := compile_loop(step, law, cost)) is None:
        return None
    return _Engine(lambda x, _, watched: (loop.start(x, watched), x), LANES, 1000, thread_count())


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
