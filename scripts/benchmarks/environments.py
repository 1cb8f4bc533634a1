"""How well plants are controlled that are noisy, or that can only be reset and stepped."""

import warnings
from collections.abc import Iterator

import numpy as np
import scipy.linalg

import robustenkf as rk
from benchmarks.common import print_table
from robustenkf.common.arrays import Array

_SEEDS = range(10)
_PENDULUMS = [
    ("InvertedPendulum-v5", None),
    ("InvertedPendulum-v5", [0, 1]),
    ("InvertedDoublePendulum-v5", None),
    ("InvertedDoublePendulum-v5", [0, 1, 2, 5, 6, 7]),
    ("InvertedDoublePendulum-v5", [0, 1, 2]),
]


def pendulums() -> None:
    """For each seed, a controller is learned with the defaults and tried in ten episodes."""

    def lasting(name: str, outputs: list[int] | None, steps: int) -> Iterator[int]:
        for seed in _SEEDS:
            plant = rk.Plant.from_environment(name, outputs, steps, seed=seed)
            table = rk.evaluate(plant, rk.learn(plant), seed=seed, progress=False).table
            yield (table["rollouts"] - table["diverged"]).item()

    with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
        print_table(
            ["Environment", "`outputs`", "`steps=400`", "`steps=2000`"],
            (
                [name, outputs or "all", *(sum(lasting(name, outputs, n)) for n in (400, 2000))]
                for name, outputs in _PENDULUMS
            ),
        )


def noisy_steps() -> None:
    """Random linear plants, with a noise in each step of a tenth of the initial deviation."""

    def excess(n: int, m: int, limit: float, seed: int) -> tuple[float, int]:
        rng = np.random.default_rng(seed)
        A = scipy.linalg.expm(0.05 * rng.standard_normal((n, n)) / n**0.5)
        B = 0.05 * rng.standard_normal((n, m))

        def step(x: Array, u: Array) -> Array:
            return x @ A.T + u @ B.T + 0.01 * rng.standard_normal(x.shape)

        plant = rk.Plant(
            n_states=n,
            n_inputs=m,
            step=step,
            dt=0.05,
            noisy=True,
            batched=True,
            u_min=-limit,
            u_max=limit,
        )
        controller = rk.learn(plant)
        K, best = controller.K, scipy.linalg.solve_discrete_are(A, B, np.eye(n), np.eye(m))
        cost = scipy.linalg.solve_discrete_lyapunov((A - B @ K).T, np.eye(n) + K.T @ K)
        is_stable = abs(np.linalg.eigvals(A - B @ K)).max() < 1
        ratio = np.trace(cost) / np.trace(best) if is_stable else np.inf
        return ratio - 1, controller.diagnostics["simulator_calls"]

    def row(n: int, m: int, limit: float) -> list[object]:
        excesses, calls = np.transpose([excess(n, m, limit, seed) for seed in _SEEDS])
        figures = f"{np.median(excesses):.3%}", f"{excesses.max():.3%}", f"{np.median(calls):,.0f}"
        return [n, m, f"±{limit:g}" if limit < np.inf else "none", *figures]

    print_table(
        ["States", "Inputs", "Limits", "Median excess cost", "Worst", "Calls"],
        (row(n, m, limit) for n, m in ((2, 1), (8, 2)) for limit in (np.inf, 1.0)),
    )
