"""Reaching 1% gain error on mass-spring-damper chains: enkf=sqrt beside Euler–Maruyama.

The baseline gets every advantage. It averages S over the later half of its run, stops the moment
that the true error is under 1%, and only the run that succeeds is charged to it.
"""

import time
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from benchmarks.common import medians, print_table
from robustenkf.common.arguments import LEARN, complete_arguments
from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.enkf.dual import Convergence, dual_enkf
from robustenkf.systems.linear import LinearSystem

_TARGET = 0.01
_HORIZON = 30.0
_ATTEMPTS = ((100, 0.02), (100, 0.01), (200, 0.01), (400, 0.005))  # particles per state, step


def _chain(n: int) -> LinearSystem:
    """n/2 unit masses between two walls, joined by unit springs and dampers, each with a force."""
    identity = np.eye(n // 2)
    links = 2 * identity - np.eye(n // 2, k=1) - np.eye(n // 2, k=-1)
    A = np.block([[0 * identity, identity], [-links, -links]])
    return LinearSystem(A, np.vstack([0 * identity, identity]))


def _euler_maruyama(system: LinearSystem, K: Array, count: int, h: float) -> int | None:
    """The simulator calls that it takes to reach the target, if it does. Q = R = G = I."""
    rng, (n, m) = np.random.default_rng(0), system.B.shape
    Y, sums = rng.standard_normal((count, n)), [np.zeros((n, n))]
    for step in range(1, round(_HORIZON / h) + 1):
        mean = Y.mean(axis=0)
        S = Y.T @ Y / count - np.outer(mean, mean)
        sums.append(sums[-1] + S)
        noise = rng.standard_normal((count, m)) / h**0.5
        Y -= h * (system.rhs(Y, noise) + 0.5 * (Y + mean) @ S)
        averaged = (sums[step] - sums[step // 2]) / (step - step // 2)
        if relative_error(np.linalg.solve(averaged, system.B).T, K) < _TARGET:
            return step * count
    return None


def _row(n: int) -> Iterator[str]:
    system, enkf = _chain(n), complete_arguments(LEARN, "matrices", {})
    weights = Weights(np.eye(n), np.eye(n // 2), np.eye(n))
    K = system.B.T @ scipy.linalg.solve_continuous_are(system.A, system.B, weights.Q, weights.R)

    def learn() -> tuple[Array, Array, Convergence]:
        return dual_enkf(
            system.rhs,
            weights,
            particles=None,
            spread=enkf["spread"],
            step=None,
            horizon=None,
            max_steps=enkf["max_steps"],
            rng=np.random.default_rng(0),
        )

    (P, _, convergence), seconds = learn(), medians({"sqrt": learn})["sqrt"]
    own = convergence.simulator_calls
    yield from (str(n), f"{relative_error(system.B.T @ P, K):.2%}", f"{own:,}", f"{seconds:.3f}")
    for per_state, h in _ATTEMPTS:
        start = time.perf_counter()
        if calls := _euler_maruyama(system, K, per_state * n, h):
            elapsed = time.perf_counter() - start
            yield from (f"{calls:,}", f"{elapsed:.1f}", f"{calls / own:.0f}")
            return
    yield from ("not reached", "", "")


def compare() -> None:
    header = ("states", "sqrt: error", "calls", "seconds", "Euler–Maruyama: calls", "seconds")
    print_table((*header, "× calls"), (list(_row(n)) for n in (10, 20, 50, 100)))
