"""Identification from inputs and outputs, beside nfoursid and SIPPY."""

import contextlib
import io
from collections.abc import Callable, Iterator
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
Method = Callable[[Array, Array], Matrices]
_SEEDS = range(2000, 2020)  # the method was developed on others
_ORDERS = range(1, 11)
_BLOCK_ROWS = 20  # SIPPY's default. nfoursid's is 2, which is too few for these orders.


def _ours(y: Array, u: Array, order: int | None = None) -> Matrices:
    model = identify([Trajectory(y, u)], order).model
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


def _rows(name: str, logs: list[tuple[Array, Array]], order: int) -> Iterator[tuple[object, ...]]:
    methods: dict[str, Method] = {
        "robustenkf": _ours,
        "SIPPY, N4SID with BIC": _sippy,
        "robustenkf, told the order": partial(_ours, order=order),
        "nfoursid, told the order": partial(_nfoursid, order),
    }

    def fit_all(method: Method) -> list[Matrices]:
        return [method(y[: len(y) // 2], u[: len(u) // 2]) for y, u in logs]

    times = medians({key: partial(fit_all, method) for key, method in methods.items()}, repeats=5)
    fits = {
        key: np.array([_fit(model, *log) for model, log in zip(fit_all(method), logs, strict=True)])
        for key, method in methods.items()
    }
    for key, seconds in times.items():
        lead = fits[key] - fits["robustenkf"]
        versus = "" if "robustenkf" in key else f"{np.sum(lead > 1)} / {np.sum(lead < -1)}"
        fit, milliseconds = f"{np.median(fits[key]):.1f}", f"{1000 * seconds / len(logs):.0f}"
        yield name * (key == "robustenkf"), key, fit, versus, milliseconds


def _random_log(seed: int, n: int, m: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    rig, levels = random_rig(rng, n, m, m), rng.standard_normal((200, m)).repeat(10, axis=0)
    log = record(rng, rig, levels, noise=0.05)
    return log.y, log.u


def compare(dryer: Path | None = None) -> None:
    """Each is fitted to the first half of a log, and simulated through the rest."""
    table: list[tuple[object, ...]] = []
    if dryer:
        columns = np.loadtxt(dryer)
        u, y = np.hsplit(columns - columns[: len(columns) // 2].mean(axis=0), 2)
        table += _rows("DaISy's hair dryer", [(y, u)], order=4)
    for n, m in ((3, 1), (6, 2)):
        logs = [_random_log(seed, n, m) for seed in _SEEDS]
        table += _rows(f"{len(logs)} plants of {n} states, {m} × {m}", logs, n)
    print_table(
        ("logs", "method", "median fit, %", "logs on which it is better / worse by a point", "ms"),
        table,
    )
