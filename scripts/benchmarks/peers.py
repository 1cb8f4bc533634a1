"""A closed-loop Burgers cell beside controlgym, exponax and NumPy, and the machine's limits."""

import importlib.util
import math
from dataclasses import replace
from unittest import mock

import numba
import numpy as np
import scipy.fft
import scipy.signal

from benchmarks.cells import prepare
from benchmarks.common import Task, medians, print_table
from robustenkf.common.arrays import Array
from robustenkf.common.seeds import Stream, generator
from robustenkf.common.threads import on_threads, thread_count
from robustenkf.kernels.lanes import LANES, load, new_block, store
from robustenkf.systems.spec import Spec

_PADDED = 192


def compare() -> None:
    cell, short, batch = (
        prepare(),
        prepare("rollouts=1 pde.horizon=0.3"),
        prepare("pde.horizon=0.3"),
    )
    in_gym = prepare("rollouts=1 pde.horizon=0.3 plant=controlgym")
    in_numpy = replace(batch, plant=_without_kernel(batch.plant))
    tasks: dict[str, Task] = {
        "robustenkf": cell,
        "NumPy (300 steps, scaled up)": in_numpy,
        "controlgym (1 rollout of 300 steps, scaled up)": in_gym,
    }
    scales = [1, cell.work / batch.work, cell.work / short.work]
    pairs = (in_numpy, batch), (in_gym, short)
    differences = [0.0, *(float(abs(a.field() - b.field()).max()) for a, b in pairs)]
    if max(differences) > 1e-9:
        raise SystemExit(f"The peers disagree, by {max(differences):.1e}.")
    if importlib.util.find_spec("exponax"):
        tasks["exponax, warm, no controller"], difference = _exponax()
        scales.append(1)
        differences.append(difference)
    else:
        print("exponax is left out. To include it: uv run --group benchmark scripts/benchmark.py\n")
    times = medians(tasks)
    rows = [
        (name, f"{seconds * scale:.3g}", f"{seconds * scale / times['robustenkf']:.4g}", f"{d:.0e}")
        for (name, seconds), scale, d in zip(times.items(), scales, differences, strict=True)
    ]
    print_table(("", "seconds per cell", "× robustenkf", "largest difference in z"), rows)


def _without_kernel(plant: Spec) -> Spec:
    """The kernels take no input limits, and these are never reached."""
    return replace(plant, point=replace(plant.point, u_max=np.full(plant.n_inputs, 1e99)))


def _exponax() -> tuple[Task, float]:
    """Order 4 in float64 on the padded grid, and its distance from our uncontrolled z(T)."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import exponax

    cell = prepare("disturbance=none", controlled=False)
    starts = cell.plant.draw(generator(0, Stream.INITIAL_STATES), cell.options["rollouts"])
    stepper = exponax.stepper.Burgers(
        1, 1.0, _PADDED, cell.options["dt"], diffusivity=0.002, order=4
    )
    run = jax.jit(jax.vmap(exponax.repeat(stepper, cell.work // len(starts))))
    initial = jax.numpy.asarray(scipy.signal.resample(starts, _PADDED, axis=1)[:, None])
    final = scipy.signal.resample(np.asarray(run(initial))[0, 0], starts.shape[1])
    difference = abs(final - cell.field()[-1]).max()
    if difference > 1e-3:  # the two cut the spectrum one mode apart
        raise SystemExit(f"exponax disagrees, by {difference:.1e}.")
    return lambda: run(initial).block_until_ready(), difference


@numba.njit(nogil=True)
def _multiply_adds(block: Array, rounds: int) -> None:
    """Twelve independent chains, enough to keep every multiplier busy."""
    one = load(block, 12)
    a, b, c, d = load(block, 0), load(block, 1), load(block, 2), load(block, 3)
    e, f, g, h = load(block, 4), load(block, 5), load(block, 6), load(block, 7)
    i, j, k, m = load(block, 8), load(block, 9), load(block, 10), load(block, 11)
    for _ in range(rounds):
        a, b, c, d = a * one + one, b * one + one, c * one + one, d * one + one
        e, f, g, h = e * one + one, f * one + one, g * one + one, h * one + one
        i, j, k, m = i * one + one, j * one + one, k * one + one, m * one + one
    store(block, 0, a + b + c + d + e + f + g + h + i + j + k + m)


def cores() -> None:
    """Independent cells side by side show how much this machine's cores can give at all."""
    cell, count = prepare(), thread_count()

    def on_one_core_each(cells: int) -> None:
        with mock.patch.object(numba.config, "NUMBA_NUM_THREADS", 1):
            on_threads(lambda _: cell(), cells)

    tasks: dict[str, Task] = {
        "all": cell,
        "one": lambda: on_one_core_each(1),
        "apart": lambda: on_one_core_each(count),
    }
    times = medians(tasks, repeats=31)
    rows = [
        ("one cell, shared between the cores", f"{times['one'] / times['all']:.2f}"),
        ("a separate cell on each core", f"{count * times['one'] / times['apart']:.2f}"),
    ]
    print_table((f"on {count} cores", "× the throughput of one"), rows)


def machine_limits() -> None:
    cell = prepare()
    threads, rounds, signals = thread_count(), 30_000_000, np.ones((100, _PADDED))
    transforms = 8 * cell.work

    def transform(_: int) -> None:
        for _ in range(200):
            scipy.fft.irfft(scipy.fft.rfft(signals))

    times = medians(
        {
            "cell": cell,
            "peak": lambda: on_threads(lambda _: _multiply_adds(new_block(13), rounds), threads),
            "scipy": lambda: on_threads(transform, threads),
        }
    )
    peak = threads * rounds * 12 * 2 * LANES / times["peak"] / 1e9
    reached = transforms * 2.5 * _PADDED * math.log2(_PADDED) / times["cell"] / 1e9
    scipy_alone = times["scipy"] * transforms / (threads * 400 * len(signals))
    rows = [
        ("measured peak of fused multiply-adds", f"{peak:.0f} Gflop/s"),
        ("a cell, counting its FFTs alone at 2.5 N log₂N", f"{reached:.0f} Gflop/s"),
        ("share of the peak", f"{reached / peak:.0%}"),
        (
            "SciPy's time for those FFTs alone, over a whole cell's",
            f"{scipy_alone / times['cell']:.1f}",
        ),
    ]
    print_table((f"on {threads} cores", ""), rows)
