"""Equations from text: their convergence, their speed, and their scores beside backstepping."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np

import robustenkf as rk
from benchmarks.common import Task, medians, print_table
from robustenkf.controller import law_of

_LEAST_COST = 4.843834  # by the exact modes, as tests/systems/test_equation.py derives it
_EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "backstepping.py"


def compare() -> None:
    for table in (_convergence, _speed, _backstepping):
        table()
        print()


def _convergence() -> None:
    rows = []
    for points in (25, 50, 100, 200):
        plant = rk.Plant.equation(
            "z_xx + 12*z", left="z = 0", right="z_x = u", initial="sin(pi*x/2)", points=points
        )
        controller, z = rk.learn(plant, progress=False), np.sin(np.pi * np.asarray(plant.grid) / 2)
        tried = rk.evaluate(plant, controller, rollouts=1, progress=False).table["cost_mean"]
        costs = z @ law_of(controller).regulator.P @ z, tried.iloc[0]
        rows.append([points, *(f"{cost:.6f} ({cost / _LEAST_COST - 1:+.1e})" for cost in costs)])
    print_table(("points", "from P", "from a rollout"), rows)


def _speed() -> None:
    """The same Burgers equation under the same law, built in and typed in."""
    strips = " + ".join(f"({i / 10} <= x < {(i + 1) / 10})*u{i + 1}" for i in range(10))
    typed = partial(rk.Plant.equation, f"0.002*z_xx - z*z_x + {strips}", points=128, dt=0.001)
    plants = {"pde=burgers": rk.Plant.pde("burgers"), "typed in, periodic": typed()}
    plants["typed in, z = 0 at both ends"] = typed(left="z = 0", right="z = 0")
    controller = rk.learn(plants["pde=burgers"], progress=False)
    initial = plants["pde=burgers"].initial_states(np.random.default_rng(0), 32)
    trial = partial(rk.evaluate, policies=controller, initial=initial, horizon=3, progress=False)
    tasks: dict[str, Task] = {name: partial(trial, plant) for name, plant in plants.items()}
    times = medians(tasks, repeats=9)
    rows = [(name, f"{t:.3f}", f"{t / times['pde=burgers']:.2f}") for name, t in times.items()]
    print_table(("32 rollouts of 3000 steps", "seconds", "× pde=burgers"), rows)


def _backstepping() -> None:
    example = runpy.run_path(str(_EXAMPLE))
    scores = {name: example["compare"](name, *own) for name, own in example["PROBLEMS"].items()}
    # PDEControlGym's own scheme for transport, whose diffusion smooths the jumps of a held input.
    x = np.arange(100) / 100
    A, B = 100 * (np.eye(100, k=1) - np.eye(100)), 100 * np.eye(100)[:, -1:]
    A[:, 0] += 5 * np.cos(7.35 * np.arccos(x))
    plant, gain = rk.Plant.linear(A, B), example["transport_kernel"](x)[None] / 100
    learned = rk.learn(plant, q=0.01, r=0.01, dt=0.1, sampled=True, progress=False)
    laws = {"learned": learned, "backstepping": lambda z: gain @ z}
    scores["transport, by first-order upwind differences"] = {
        name: example["score"](plant, law, 0.1, 50) for name, law in laws.items()
    }
    rows = [(name, *(f"{value:.1f}" for value in own.values())) for name, own in scores.items()]
    print_table(("score", *laws), rows)
