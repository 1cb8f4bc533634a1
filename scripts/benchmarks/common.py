"""Timing, tables, and the cell that the benchmarks time."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence

from robustenkf.app.config import parse_settings
from robustenkf.app.grid import positions
from robustenkf.app.launch import compose
from robustenkf.app.montecarlo import make_cell
from robustenkf.app.problem import Problem, build_problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.results.folder import POLICIES
from robustenkf.app.training import train
from robustenkf.control.robust import RobustLaw
from robustenkf.evaluation.rollouts import Cell
from robustenkf.seeds import Stream, generator

Task = Callable[[], object]


def medians(tasks: Mapping[str, Task], repeats: int = 7) -> dict[str, float]:
    """Seconds, after one warm-up. Tasks take turns, so that a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(1 + repeats):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds[1:]) for name, seconds in times.items()}


def peak_megabytes(task: Task) -> float:
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def prepare(overrides: str = "", policy: str = "robust") -> tuple[Cell, Problem]:
    """A cell of `robustenkf run OVERRIDES`, on the baseline's gain, which is quick to get."""
    settings = parse_settings(compose(["controller=lqr", *overrides.split()]))
    problem, robust = build_problem(settings), settings.robust
    design = train(settings, problem, Cache(enabled=False)).design
    law = RobustLaw(robust.name, settings.lambda_, robust.r, robust.units, problem.dt)
    rng = generator(settings.seed, Stream.INITIAL_STATES)
    initial = problem.plant.initial_states(rng, settings.rollouts)
    position = positions(settings)[POLICIES.index(policy)]
    return make_cell(settings, problem, design, law, position, initial), problem
