"""What two workers gain on a simulator that keeps a core busy for 10 ms in each call."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

import robustenkf as rk
from benchmarks.common import medians, print_table
from robustenkf.common.arrays import Array

_CALL = 0.01  # seconds of the processor's time
_STATES, _ROLLOUTS, _SAMPLES, _DT = 20, 20, 20, 0.1


def _plant() -> rk.Plant:
    """A closure, so that a worker need not import the other benchmarks."""
    A = 0.9 * np.eye(_STATES) + 0.2 * np.eye(_STATES, k=-1) - 0.2 * np.eye(_STATES, k=1)

    def step(x: Array, u: Array) -> Array:
        end = time.thread_time() + _CALL
        while time.thread_time() < end:
            pass
        return A @ np.tanh(x) + _DT * u

    return rk.Plant(n_states=_STATES, n_inputs=1, step=step, dt=_DT, batched=False)


def speed_up() -> None:
    plant = _plant()
    learn = partial(rk.learn, plant, progress=False)
    began = time.perf_counter()
    controller = learn(workers=2)
    first = time.perf_counter() - began
    evaluate = partial(rk.evaluate, plant, controller, horizon=_SAMPLES * _DT, progress=False)
    jobs: dict[str, Callable[..., object]] = {
        f"`learn`, {_STATES} states": learn,
        f"`evaluate`, {_ROLLOUTS} rollouts": partial(evaluate, rollouts=_ROLLOUTS),
    }
    rows = []
    for name, job in jobs.items():
        one, two = medians({str(w): partial(job, workers=w) for w in (1, 2)}, repeats=3).values()
        rows.append((name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}"))
    print_table(("seconds", "1 worker", "2 workers", "ratio"), rows)
    print(f"\nThe first `learn`, which also starts the two workers, took {first:.2f} s.")
