"""Rollouts of a user's `rhs` under sampled feedback: the batched integrator beside solve_ivp.

SciPy is called for each rollout and time step, with its solver that suits the plant, at the same
tolerance. Errors are of the first rollout's final state, against that solver at 1e-10.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.common import medians, print_table
from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.systems.integrator import TOLERANCE, adaptive_stepper

_ROLLOUTS = 16


@dataclass
class _Case:
    name: str
    rhs: Simulator
    initial: Array
    K: Array
    dt: float
    steps: int
    solver: str
    evaluations: int = 0

    def __post_init__(self) -> None:
        self.scale = np.abs(self.initial).max(axis=0)

    def counted(self, x: Array, u: Array) -> Array:
        self.evaluations += len(x)
        return self.rhs(x, u)

    def roll(self, step: Stepper, count: int = _ROLLOUTS) -> Array:
        x, self.evaluations = self.initial[:count], 0
        for _ in range(self.steps):
            x = step(x, -x @ self.K.T)
        return x[0] / self.scale

    def ours(self) -> Stepper:
        return adaptive_stepper(self.counted, self.dt, scale=self.scale, noise=0 * self.scale)

    def scipy(self, tolerance: float = TOLERANCE) -> Stepper:
        def one(x: Array, u: Array) -> Array:
            return solve_ivp(
                lambda _, y: self.counted(y[None], u[None])[0],
                (0, self.dt),
                x,
                self.solver,
                rtol=tolerance,
                atol=tolerance * self.scale,
            ).y[:, -1]

        return lambda x, u: np.array(list(map(one, x, u)))


def _reaction_diffusion(rng: np.random.Generator) -> _Case:
    grid = (np.arange(20) + 0.5) / 20
    X, Y = (axis.ravel() for axis in np.meshgrid(grid, grid))
    centres = [(a, b) for a in (0.2, 0.5, 0.8) for b in (0.15, 0.5, 0.8)]
    B = np.array([np.exp(-((X - a) ** 2 + (Y - b) ** 2) / (2 * 0.08**2)) for a, b in centres])

    def rhs(x: Array, u: Array) -> Array:
        z = x.reshape(-1, 20, 20)
        p = np.pad(z, ((0, 0), (1, 1), (1, 1)), mode="edge")
        laplacian = 400 * (p[:, 2:, 1:-1] + p[:, :-2, 1:-1] + p[:, 1:-1, 2:] + p[:, 1:-1, :-2])
        return (0.02 * (laplacian - 1600 * z) + z - z**3).reshape(x.shape) + u @ B

    shapes = np.array([1 + 0 * X, np.cos(np.pi * X), np.cos(np.pi * Y)])
    initial = 0.3 * rng.standard_normal((_ROLLOUTS, 3)) @ shapes
    return _Case("reaction–diffusion, 20 × 20", rhs, initial, 0.5 * B, 0.01, 150, "RK45")


def _allen_cahn(rng: np.random.Generator) -> _Case:
    grid = np.cos(np.pi * np.arange(129) / 128)
    signs = np.r_[2, np.ones(127), 2] * (-1) ** np.arange(129)
    D = np.outer(signs, 1 / signs) / (grid[:, None] - grid + np.eye(129))
    D -= np.diag(D.sum(axis=1))
    A, grid = 0.01 * (D @ D)[1:-1, 1:-1] + np.eye(127), grid[1:-1]
    B, shapes = np.exp(-20 * grid[None] ** 2), np.sin(np.pi / 2 * np.outer([1, 2, 5], grid + 1))
    initial = 0.4 * rng.standard_normal((_ROLLOUTS, 3)) @ shapes

    def rhs(x: Array, u: Array) -> Array:
        return x @ A.T - x * x * x + u @ B

    return _Case("Allen–Cahn, 129 Chebyshev points", rhs, initial, 0.1 * B, 0.05, 15, "LSODA")


def _motor(x: Array, u: Array) -> Array:
    angle, speed, current = x.T
    torque = 10 * current - speed - 5 * np.sin(angle)
    return np.stack([speed, torque, 1e6 * (u[:, 0] - current - 0.1 * speed)], axis=1)


def _reactor(x: Array, u: Array) -> Array:
    concentration, kelvin = x[:, 0] + 0.5, x[:, 1] + 350
    rate = 7.2e10 * np.exp(-8750 / kelvin) * concentration
    heating = 350 - kelvin + 209.2 * rate + 2.092 * (300 + u[:, 0] - kelvin)
    return np.stack([1 - concentration - rate, heating], axis=1)


def _duffing(x: Array, u: Array) -> Array:
    return np.stack([x[:, 1], u[:, 0] - x[:, 0] - 0.1 * x[:, 1] - 100 * x[:, 0] ** 3], axis=1)


def _cases() -> Iterator[_Case]:
    rng = np.random.default_rng(0)

    def near(*state: float) -> Array:
        return np.array(state) * rng.uniform(0.5, 1, (_ROLLOUTS, len(state)))

    yield _reaction_diffusion(rng)
    yield _allen_cahn(rng)
    yield _Case(
        "motor, pole at 1e6", _motor, near(1, 1, 1), np.array([[1, 0.3, 0]]), 0.01, 30, "LSODA"
    )
    yield _Case("igniting reactor", _reactor, near(0.4, 30), np.array([[0, 1]]), 0.05, 60, "LSODA")
    yield _Case("Duffing spring", _duffing, near(1, 1), np.array([[0, 0.1]]), 0.1, 40, "RK45")


def _row(case: _Case) -> list[str]:
    reference, measured = case.roll(case.scipy(1e-10), count=1), {}

    def task(make: Callable[[], Stepper]) -> Callable[[], None]:
        def run() -> None:
            error = np.abs(case.roll(make()) - reference).max() / np.abs(reference).max()
            measured[make] = f"{error:.0e}", f"{case.evaluations / case.steps / _ROLLOUTS:.1f}"

        return run

    seconds = medians({"ours": task(case.ours), "scipy": task(case.scipy)}, repeats=1)
    speed_up = f"{seconds['scipy'] / seconds['ours']:.1f}"
    return [case.name, *measured[case.ours], case.solver, *measured[case.scipy], speed_up]


def compare() -> None:
    each = ["error", "evaluations a step"]
    print_table(["plant", *each, "SciPy's solver", *each, "speed-up"], map(_row, _cases()))
