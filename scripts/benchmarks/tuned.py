"""The tuned law on the F-8, beside the optimum. CasADi is needed for that."""

import time
import warnings

import numpy as np

import robustenkf as rk
from benchmarks.common import print_table
from benchmarks.nonlinear_plants import f8
from benchmarks.optimal_control import Ipopt, has_casadi
from benchmarks.planner import F8
from robustenkf.common.arrays import Array

_SEEDS = 10


def _stalled(rng: np.random.Generator, count: int) -> Array:
    return np.outer(np.radians(rng.uniform(-20, 36, count)), [1, 0, 0])


def optimality() -> None:
    """The excess over IPOPT's cost from each start, as the median and the worst of some seeds."""
    if not has_casadi():
        return
    solver, guess, optima = Ipopt(F8, 1200, np.zeros((3, 3))), np.zeros((1200, 4)), []
    for start in F8.starts:
        guess, best = solver(start, guess)
        optima.append(best)
    plant = rk.Plant(n_states=3, n_inputs=1, rhs=lambda x, u: f8(x, u[0]), initial_states=_stalled)
    rows = []
    for degree, dt in ((1, 0.01), (3, 0.01), (3, 0.02)):
        figures = np.array([_figures(plant, degree, dt, seed) for seed in range(_SEEDS)])
        figures[:, :4] = 100 * (figures[:, :4] / optima - 1)
        pairs = zip(np.median(figures, axis=0), figures.max(axis=0), strict=True)
        cells = [f"{median:.1f} ({worst:.1f})".replace("inf", "lost") for median, worst in pairs]
        rows.append([degree, dt, *cells])
    angles = [f"{np.degrees(start[0]):.0f}°, %" for start in F8.starts]
    print_table(["degree", "dt", *angles, "lost, %", "under the linear law", "seconds"], rows)


def _figures(plant: rk.Plant, degree: int, dt: float, seed: int) -> list[float]:
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
        law = rk.learn(
            plant, method="tuned", degree=degree, q=F8.q, dt=dt, seed=seed, progress=False
        )
    seconds, report = time.perf_counter() - began, law.diagnostics["tuning"]
    lost = (100 * report[key] / report["fresh"] for key in ("lost", "lost_before"))
    return [*F8.tried(law)["cost"], *lost, seconds]
