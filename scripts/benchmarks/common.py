"""Timing, memory and tables."""

import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterable, Mapping, Sequence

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
