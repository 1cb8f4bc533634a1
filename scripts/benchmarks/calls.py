"""The simulator calls that `Plant` and `learn` take together, and the error of the gain.

The first two plants are those of PDEControlGym (arXiv:2405.11401), with its steps.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg

import robustenkf as rk
from benchmarks.common import print_table
from robustenkf.common.arrays import Array

Step = Callable[[Array, Array], Array]


def _transport(x: Array, u: Array) -> Array:
    n = x.shape[1]
    recycled = (5 * np.cos(7.35 * np.arccos(np.linspace(0, 1, n)))).astype(np.float32)
    for _ in range(1000):
        x = x + 1e-4 * (n * (np.hstack([x[:, 1:], u]) - x) + recycled * x[:, :1])
    return x


def _reaction_diffusion(x: Array, u: Array) -> Array:
    n = x.shape[1]
    growth = (50 * np.cos(8 * np.arccos(np.linspace(0, 1, n)))).astype(np.float32)
    for _ in range(100):
        inside = x[:, 1:-1] + 1e-5 * ((n - 1) ** 2 * np.diff(x, 2) + (growth * x)[:, 1:-1])
        x = np.hstack([0 * u, inside, u])
    return x


def _periodic(rates: Callable[[Array, Array, Array], Array]) -> Step:
    """Five Euler steps of diffusion, and of these rates of a cell and its two neighbours."""

    def step(x: Array, u: Array) -> Array:
        push = np.exp(-(np.linspace(-5, 5, x.shape[1]) ** 2)).astype(np.float32) * u
        for _ in range(5):
            left, right = np.roll(x, 1, axis=1), np.roll(x, -1, axis=1)
            x = x + 0.02 * (10 * (left - 2 * x + right) + rates(left, x, right) + push)
        return x

    return step


_AT_ONE = {"dt": 0.1, "x_eq": 1, "u_min": -1, "u_max": 2}
_PLANTS: dict[str, tuple[Step, int, dict[str, Any]]] = {
    "transport": (_transport, 100, {"dt": 0.1}),
    "reaction–diffusion": (_reaction_diffusion, 201, {"dt": 1e-3}),
    "Burgers, at z = 1": (_periodic(lambda a, z, b: a**2 - b**2 + 1 - z), 300, _AT_ONE),
    "Allen–Cahn, at z = 1": (_periodic(lambda a, z, b: z - z**3), 500, _AT_ONE),
}


def _exact_gain(step: Step, n: int, x_eq: float) -> Array:
    """By SciPy, from the Jacobian that a complex step gives to rounding."""
    moves = 1e-30j * np.eye(n + 1)
    A, B = np.hsplit(step(x_eq + moves[:, :n], moves[:, n:]).imag.T / 1e-30, [n])
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(n), np.eye(1))
    return np.linalg.solve(1 + B.T @ P @ B, B.T @ P @ A)


def _count_calls(step: Step, n: int, precision: type, **described: Any) -> tuple[int, Array]:
    """And the gain."""
    calls = []

    def counted(x: Array, u: Array) -> Array:
        calls.append(len(x))
        return step(x.astype(precision), u.astype(precision))

    K = rk.learn(rk.Plant(n_states=n, n_inputs=1, step=counted, batched=True, **described)).K
    return sum(calls), K


def count() -> None:
    def rows() -> Iterator[tuple[object, ...]]:
        for name, (step, n, described) in _PLANTS.items():
            exact = _exact_gain(step, n, described.get("x_eq", 0))
            for precision in (np.float64, np.float32):
                calls, K = _count_calls(step, n, precision, **described)
                error = np.linalg.norm(K - exact) / np.linalg.norm(exact)
                counts = n + 1, f"{calls:,}", f"{calls / (n + 1):.1f}"
                yield name, precision.__name__, *counts, f"{error:.0e}"

    print_table(("plant", "precision", "n + m", "calls", "for each", "error of K"), rows())
