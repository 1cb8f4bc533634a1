"""The Monte Carlo rollouts of one cell, in groups that are spread over the cores."""

import collections
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from robustenkf.arrays import Array, Simulator, Stepper
from robustenkf.control.controller import Controller, Design
from robustenkf.control.robust import RobustLaw
from robustenkf.evaluation.compiled import CompiledCell, Loop
from robustenkf.evaluation.disturbances import Disturbance, SensorNoise, Signals
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.tally import METRICS, Tally, sample_steps
from robustenkf.kernels.jit import on_threads, thread_count
from robustenkf.kernels.lanes import LANES
from robustenkf.learning.weights import Weights
from robustenkf.plants.linear import LinearStepper
from robustenkf.plants.spectral import SpectralStepper


@dataclass(frozen=True)
class Cell:
    """Everything that decides a cell's numbers, besides the plant. With no design, u = 0."""

    design: Design | None
    law: RobustLaw
    disturbance: Disturbance
    noise: SensorNoise
    weights: Weights
    initial: Array  # (rollouts, n)
    steps: int
    seed: int


def roll_out(
    cell: Cell,
    step: Stepper,
    simulator: Simulator | None = None,
    on_progress: Callable[[float], object] = lambda rollouts: None,
    threads: int | None = None,
) -> dict[str, Array]:
    """Each of METRICS for each rollout, the mean and deviation of |z(t)|, and the first z(t)."""
    count, Q = len(cell.initial), cell.weights.Q
    start: Callable[[Array], Loop]
    if isinstance(step, LinearStepper | SpectralStepper):
        start = CompiledCell(step, cell.design, cell.law, Q).start
        width, stretch, threads = LANES, 1000, threads or thread_count()
    else:  # users' code and controlgym's need not be thread-safe

        def start(initial: Array) -> Loop:
            controller = Controller(cell.design, cell.law, simulator) if cell.design else None
            return PlainLoop(step, controller, Q, initial)

        width, stretch, threads = min(count, 1000), 25, 1

    samples, results = sample_steps(cell.steps), {}

    def run_group(first: int) -> Iterator[bool]:
        members = range(first, first + width)
        initial = cell.initial[np.minimum(members, count - 1)]  # a last group is padded
        loop, tally = start(initial), Tally(initial, cell.weights, cell.law.dt)
        signals = Signals(cell.disturbance, cell.noise, cell.law.dt, cell.seed, members)
        for begin in range(0, cell.steps, stretch):
            steps = range(begin, min(begin + stretch, cell.steps))
            sampled = np.zeros(len(steps), bool)
            sampled[samples[(samples > begin) & (samples <= steps.stop)] - begin - 1] = True
            disturbance, noise = signals.disturbance(steps), signals.sensor_noise(steps)
            tally.add(loop(disturbance, noise, sampled & (first == 0)), sampled)
            on_progress(min(width, count - first) * len(steps) / cell.steps)
            yield True
        results[first] = tally.result()

    _share(map(run_group, range(0, count, width)), threads)
    return _merged([results[first] for first in sorted(results)], count)


def _share(groups: Iterable[Iterator[bool]], threads: int) -> None:
    """Run groups a stretch at a time. The last few take turns, so that all threads end together."""
    waiting, failed = collections.deque(groups), threading.Event()

    def work(_: int) -> None:
        try:
            while not failed.is_set() and (group := _take(waiting)):
                with np.errstate(all="ignore"):  # overflow is counted as divergence
                    if next(group, False):
                        waiting.insert(len(waiting) if len(waiting) <= threads else 0, group)
        except BaseException:
            failed.set()  # after Ctrl-C, the other threads must not run on
            raise

    on_threads(work, threads)


def _take(waiting: collections.deque[Iterator[bool]]) -> Iterator[bool] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _merged(groups: list[dict[str, Array]], count: int) -> dict[str, Array]:
    outcome = {name: np.concatenate([g[name] for g in groups])[:count] for name in METRICS}
    norms = np.hstack([group["norms"] for group in groups])[:, :count]
    with np.errstate(invalid="ignore"):
        deviation = norms.std(axis=1, ddof=min(1, count - 1))
    field = np.where(np.isfinite(norms[:, :1]), groups[0]["field"], np.nan)
    deviation[np.isnan(deviation)] = np.inf
    return outcome | {"norm_mean": norms.mean(axis=1), "norm_std": deviation, "field": field}
