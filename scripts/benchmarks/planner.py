"""The planner beside the linear law, the optimum, model-based MPC and MPPI.

CasADi is needed for the optimum and for the model-based MPC. Costs have the papers' factor ½,
except in `limits`.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import robustenkf as rk
from benchmarks import nonlinear_plants as plants
from benchmarks.common import print_table
from benchmarks.nonlinear_plants import allen_cahn, as_plant, cart_pole, f8
from benchmarks.optimal_control import Ipopt, Loop, Problem, has_casadi, later
from robustenkf.common.arrays import Array
from robustenkf.controller import law_of

_ROUNDS = 3  # in which the controllers take turns, so that they meet the same load

F8 = Problem("F-8", f8, np.outer(np.radians([25, 27, 30, 35]), [1, 0, 0]), np.inf, 0.25, 0.01, 12)
CART = Problem("cart-pole", cart_pole, np.outer([0.3, 0.6, 0.8, 3], [0, 0, 1, 0]), 10, 1, 0.02, 12)


class Receding:
    """A peer in the loop. Like the planner, it decides once a knot, and in between the linear law
    follows its plan: rows of (u, the next x) from `solve(start, guess)`."""

    def __init__(
        self, solve: Callable[[Array, Array], Array], planner: rk.Controller, guess: Array
    ) -> None:
        (knots, self._samples), self._planner = law_of(planner).nominal.plan, planner
        self._solve, self._guess, self._sample = solve, guess[: knots * self._samples], 0

    def __call__(self, x: Array) -> Array:
        if (i := self._sample % self._samples) == 0:
            self._plan = self._solve(x, self._guess)
            self._guess = later(self._plan, self._samples)
        self._sample += 1
        u = self._plan[i, 0] - self._planner.K @ (x - self._plan[i - 1, 1:] if i else 0 * x)
        return np.clip(u, self._planner.u_min, self._planner.u_max)


def _mppi(problem: Problem, planner: rk.Controller, calls: float) -> Callable[..., Array]:
    """Path-integral updates of the planner's own unknowns, v in u = −K x + v, with its terminal
    cost. It spends `calls` evaluations of the plant on each decision, two for each sample."""
    law, rng, dt = law_of(planner), np.random.default_rng(0), problem.dt
    knots, samples = law.nominal.plan
    count = max(2, round(calls / (2 * knots * samples)))

    def rolled(start: Array, v: Array) -> tuple[Array, Array]:
        x, rows = np.tile(start[:, None], len(v)), []
        for k in range(knots * samples):
            u = np.clip(v[:, k // samples] - planner.K[0] @ x, -problem.limit, problem.limit)
            x = x + dt * np.array(
                problem.equations(x + dt / 2 * np.array(problem.equations(x, u)), u)
            )
            rows.append(np.vstack([u, x]))
        weights = dt * np.array([1, *[problem.q] * len(x)])
        cost = weights @ np.square(rows).sum(axis=0) + np.sum(x * (law.regulator.P @ x), axis=0)
        return np.array(rows), np.nan_to_num(cost, nan=np.inf, posinf=np.inf)

    v = np.zeros(knots)

    def solve(start: Array, guess: Array) -> Array:
        v[:] = np.append(v[1:], 0) * guess.any()
        spread = np.sqrt(start @ law.regulator.P @ start / (knots * samples * dt)) / 2
        tries = v + spread * rng.standard_normal((count, knots)) * (np.arange(count) > 0)[:, None]
        costs = rolled(start, tries)[1]
        if np.isfinite(least := costs.min()):
            weights = np.exp((least - costs) / (0.05 * least))
            v[:] = weights @ tries / weights.sum()
        return np.nan_to_num(rolled(start, v[None])[0][..., 0])

    return solve


def optimality() -> None:
    """The F-8's cost from each start, beside that of the best input sequence."""
    rows, has_ipopt = [], has_casadi()
    tight = F8._replace(limit=0.25, starts=F8.starts[:3])
    for problem in (F8, tight, F8._replace(limit=1.0, starts=F8.starts[3:])):
        linear, planned = (problem.tried(problem.learn(m))["cost"] for m in ("subspace", "mpc"))
        solver = Ipopt(problem, 1200, np.zeros((3, 3))) if has_ipopt else None
        guess = np.zeros((1200, 4))
        for start, plain, cost in zip(problem.starts, linear, planned, strict=True):
            guess, best = solver(start, guess) if solver else (guess, np.nan)
            figures = (f"{value / 2:.5f}" for value in (plain, cost, best))
            angle = f"{np.degrees(start[0]):.0f}°"
            rows.append([angle, problem.limit, *figures, f"{cost / best - 1:.1%}"])
    print_table(["start", "limit", "linear law", "planner", "IPOPT", "excess"], rows)


def limits() -> None:
    """With limits on the states, beside the best input sequence that keeps them."""
    inf, rows, has_ipopt = np.inf, [], has_casadi()
    for name, equations, start, limit, on_states in (
        ("cart-pole", plants.rod_on_cart, [0, 0, 0.3, 0], 20, inf),
        (
            "cart-pole, cart within 0.6",
            plants.rod_on_cart,
            [0, 0, 0.3, 0],
            20,
            [0.6, inf, inf, inf],
        ),
        ("crane, speed 1, swing 0.1", plants.crane, [4, 0, 0, 0], 5, [inf, 1, 0.1, inf]),
        ("ball and beam, tilt 0.1", plants.ball_and_beam, [2, 0, 0, 0], 2, [inf, inf, 0.1, inf]),
    ):
        problem = Problem(name, equations, np.array([start], float), limit, 1, 0.02, 12, on_states)
        linear, ours = problem.tried(problem.learn("subspace")), problem.tried(problem.learn("mpc"))
        best, cost = np.nan, ours["cost"][0]
        if has_ipopt:
            best = Ipopt(problem, 600, np.zeros((4, 4)))(problem.starts[0], np.zeros((600, 5)))[1]
        broken = (f"{each.get('violation', [0])[0]:.2%}" for each in (linear, ours))
        rows.append([name, f"{cost:.4f}", f"{best:.4f}", f"{cost / best - 1:.2%}", *broken])
    print_table(
        ["problem", "planner", "IPOPT", "excess", "linear law beyond", "planner beyond"], rows
    )


def peers() -> None:
    """Each start's cost, and the time of a decision, at the samples at which the planner plans."""
    header = ["plant", "controller", "cost from each start", "median ms", "99th percentile"]
    has_ipopt = has_casadi()
    print_table(header, (row for p in (F8, CART) for row in _peer_rows(p, has_ipopt)))


def _peer_rows(problem: Problem, has_ipopt: bool) -> list[list[str]]:
    planner, linear = problem.learn("mpc"), problem.learn("subspace")
    law, calls = law_of(planner), _calls_in_a_decision(problem)
    (knots, samples), loops, planned = law.nominal.plan, dict[str, list[Loop]](), []
    for start in np.tile(problem.starts, (_ROUNDS, 1)):
        planner.reset()
        ours = problem.loop(planner, start)
        memory: Any = planner._memory
        planned.append(samples * np.arange(1, memory.nominal.horizon.decisions))
        policies: dict[str, Any] = {"linear law": linear}
        policies["MPPI"] = Receding(_mppi(problem, planner, calls), planner, 0 * ours.rows)
        if has_ipopt:  # from the planner's trajectory, so that both are after the same optimum
            ipopt = Ipopt(problem, knots * samples, law.regulator.P, shift=samples)
            policies["CasADi and IPOPT"] = Receding(
                lambda *a, s=ipopt: s(*a)[0], planner, ours.rows
            )
        results = {name: problem.loop(policy, start) for name, policy in policies.items()}
        for name, loop in ({"planner": ours} | results).items():
            loops.setdefault(name, []).append(loop)
    rows, count = [], len(problem.starts)
    for name, each in loops.items():
        costs = ", ".join(f"{loop.cost / 2:.4g}".replace("inf", "lost") for loop in each[:count])
        pairs = zip(each, planned, strict=True)
        seconds = np.concatenate([loop.seconds[k[k < len(loop.seconds)]] for loop, k in pairs])
        times = (f"{1000 * value:.2g}" for value in np.percentile(seconds, [50, 99]))
        rows.append([problem.name, name, costs, *times])
    return rows


def _calls_in_a_decision(problem: Problem) -> float:
    """The planner's, on average. A function that counts its calls is not compiled."""
    calls = []

    def counted(x: Array, u: Array) -> list[Any]:
        calls.append(len(u))
        return problem.equations(x, u)

    planner = problem.learn("mpc", counted)
    calls.clear()
    trial = rk.evaluate(problem.plant(), planner, initial=problem.starts, horizon=problem.horizon)
    return float(sum(calls) / trial.planning["policy"]["decisions"])


def disturbance() -> None:
    """The F-8's final ratio under d0 = 0.1, with λ = 0.2."""
    plant, rows = as_plant(f8, 3), []
    starts = np.outer(np.radians([5, 20, 30]), [1, 0, 0])
    for robust in ("matched", "integral"):
        for method in ("subspace", "mpc"):
            law = rk.learn(plant, q=0.25, dt=0.01, method=method, robust=robust, bound=0.2)
            with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
                trial = rk.evaluate(plant, law, initial=starts, horizon=12, d0=0.1)
            rows.append([robust, method, *(f"{r:.3g}" for r in trial.rollouts["policy"]["ratio"])])
    print_table(["robust term", "method", "from 5°", "from 20°", "from 30°"], rows)


def fields() -> None:
    """Allen–Cahn with three actuators, and two starts of the paper's Burgers problem."""
    rows, (plant, start) = [], allen_cahn()
    cases: list[tuple[str, rk.Plant, float, dict[str, Any]]] = [
        ("Allen–Cahn, to t = 60", plant, 0.05, {"initial": start, "horizon": 60}),
        ("Burgers", rk.Plant.pde("burgers"), 0.001, {"rollouts": 2}),
    ]
    for name, plant, dt, settings in cases:
        laws = {method: rk.learn(plant, dt=dt, method=method) for method in ("subspace", "mpc")}
        trial = rk.evaluate(plant, laws, **settings)
        costs = (f"{cost / 2:.4g}" for cost in trial.table["cost_mean"])
        ratios = (f"{ratio:.3g}" for ratio in trial.table["ratio_mean"])
        rows.append([name, *costs, *ratios, f"{trial.planning['mpc']['seconds']:.2g}"])
    header = ["linear cost", "planned cost", "linear ratio", "planned ratio", "s for a decision"]
    print_table(["plant", *header], rows)
