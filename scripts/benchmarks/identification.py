"""Identification from inputs and outputs, beside nfoursid and SIPPY."""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.signal

from benchmarks.common import medians, print_table
from benchmarks.seeded_logs import random_rig, record
from robustenkf.common.arrays import Array, Trajectory
from robustenkf.identification.input_output import identify

Matrices = tuple[Array, Array, Array, Array]
_ORDERS = range(1, 11)
_BLOCK_ROWS = 20  # SIPPY's default. nfoursid's is 2, which is too few for these orders.


def _ours(y: Array, u: Array) -> Matrices:
    model = identify([Trajectory(y, u)]).model
    return model.A, model.B, model.C, np.zeros((y.shape[1], u.shape[1]))


def _sippy(y: Array, u: Array) -> Matrices:
    from sippy_unipi import system_identification

    with contextlib.redirect_stdout(io.StringIO()):
        model = system_identification(y.T, u.T, "N4SID", IC="BIC", SS_orders=[1, _ORDERS[-1]])
    return model.A, model.B, model.C, model.D


def _nfoursid(order: int, y: Array, u: Array) -> Matrices:
    from nfoursid.nfoursid import NFourSID

    frame = pd.DataFrame(np.hstack([y, u])).add_prefix("c")
    outputs, inputs = list(frame.columns[: y.shape[1]]), list(frame.columns[y.shape[1] :])
    method = NFourSID(frame, outputs, inputs, num_block_rows=_BLOCK_ROWS)
    method.subspace_identification()
    model = method.system_identification(rank=order)[0]
    return model.a, model.b, model.c, model.d


def _fit(model: Matrices, y: Array, u: Array) -> float:
    """100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖) on the second half, as a mean over the outputs."""
    half = len(y) // 2
    error = (y - scipy.signal.dlsim((*model, 1), u)[1])[half:]
    return float(np.mean(100 * (1 - np.mean(error**2, axis=0) ** 0.5 / y[half:].std(axis=0))))


def _rows(name: str, y: Array, u: Array, order: int) -> list[tuple[object, ...]]:
    half = len(y) // 2
    y, u = y - y[:half].mean(axis=0), u - u[:half].mean(axis=0)
    methods: dict[str, Callable[[Array, Array], Matrices]] = {
        "robustenkf": _ours,
        "SIPPY, N4SID with BIC": _sippy,
        "nfoursid, told the order": partial(_nfoursid, order),
    }
    tasks = {key: partial(method, y[:half], u[:half]) for key, method in methods.items()}
    times, models = medians(tasks, repeats=5), {key: task() for key, task in tasks.items()}
    return [
        (
            name if key == "robustenkf" else "",
            key,
            len(model[0]),
            f"{_fit(model, y, u):.1f}",
            f"{1000 * times[key]:.0f}",
            f"{times[key] / times['robustenkf']:.1f}",
        )
        for key, model in models.items()
    ]


def compare(dryer: Path | None = None) -> None:
    """Each is fitted to the first half of a log, less its mean, and simulated through the rest."""
    table = []
    if dryer:
        u, y = np.hsplit(np.loadtxt(dryer), 2)
        table += _rows("DaISy's hair dryer", y, u, order=4)
    for n, m, rows in ((3, 1, 2000), (6, 2, 2000), (6, 2, 10_000)):
        rng = np.random.default_rng(0)
        levels = rng.standard_normal((rows // 10, m)).repeat(10, axis=0)
        log = record(rng, random_rig(rng, n, m, m), levels, noise=0.05)
        table += _rows(f"{n} states, {m} × {m}, {rows:,} rows", log.y, log.u, n)
    print_table(("log", "method", "order", "fit, %", "ms", "× robustenkf"), table)
