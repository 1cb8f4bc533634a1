"""The planner beside the linear law, the optimum, model-based MPC and MPPI.

CasADi is needed for the optimum and for the model-based MPC. Costs have the papers' factor ½.
"""

import importlib.util
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import robustenkf as rk
from benchmarks.common import print_table
from benchmarks.nonlinear_plants import allen_cahn, as_plant, cart_pole, f8
from robustenkf.common.arrays import Array
from robustenkf.controller import law_of


class Problem(NamedTuple):
    name: str
    equations: Callable[..., list[Any]]
    starts: Array
    limit: float
    q: float
    dt: float
    horizon: float

    def learn(self, method: str, equations: Any = None) -> tuple[rk.Plant, rk.Controller]:
        plant = as_plant(equations or self.equations, self.starts.shape[1], self.limit)
        return plant, rk.learn(plant, q=self.q, r=1, dt=self.dt, method=method)

    def tried(self, policy: Any) -> dict[str, Array]:
        plant = as_plant(self.equations, self.starts.shape[1], self.limit)
        settings: dict[str, Any] = {"q": self.q, "r": 1, "dt": self.dt, "horizon": self.horizon}
        with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
            return rk.evaluate(plant, policy, initial=self.starts, **settings).rollouts["policy"]

    def runge_kutta(self, x: Any, u: Any, stack: Any, functions: Any) -> Any:
        def f(x: Any) -> Any:
            return stack(self.equations([x[i] for i in range(len(self.starts.T))], u, functions))

        a = f(x)
        b = f(x + self.dt / 2 * a)
        c = f(x + self.dt / 2 * b)
        return x + self.dt / 6 * (a + 2 * b + 2 * c + f(x + self.dt * c))


F8 = Problem("F-8", f8, np.outer(np.radians([25, 27, 30, 35]), [1, 0, 0]), np.inf, 0.25, 0.01, 12)
CART = Problem("cart-pole", cart_pole, np.outer([0.3, 0.6, 0.8, 3], [0, 0, 1, 0]), 10, 1, 0.02, 12)


def _has_casadi() -> bool:
    if not (found := importlib.util.find_spec("casadi")):
        print("CasADi is not installed, so IPOPT is left out.")
    return bool(found)


class Ipopt:
    """Multiple shooting on the exact model, with an input for each sample."""

    def __init__(self, problem: Problem, steps: int, P: Array) -> None:
        casadi = importlib.import_module("casadi")

        n, self.steps = len(P), steps
        x, u, w = casadi.SX.sym("x", n), casadi.SX.sym("u"), casadi.MX.sym("w", n + 1, steps)
        moved = problem.runge_kutta(x, u, casadi.vcat, casadi)
        cost = problem.q * (casadi.sumsqr(x) + casadi.sumsqr(moved)) / 2 + u**2
        step = casadi.Function("step", [x, u], [moved, problem.dt * cost]).map(steps)
        start = casadi.MX.sym("start", n)
        ends, costs = step(casadi.horzcat(start, w[1:, :-1]), w[0, :])
        total = casadi.sum2(costs) + casadi.bilin(P, w[1:, -1], w[1:, -1])
        program = {"x": casadi.vec(w), "p": start, "f": total, "g": casadi.vec(ends - w[1:, :])}
        quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 300}}
        self._solver = casadi.nlpsol("plan", "ipopt", program, quiet | {"expand": True})
        self._bound = np.tile([problem.limit, *[np.inf] * n], steps)

    def __call__(self, start: Array, guess: Array) -> tuple[Array, float]:
        """A row of (u, the next x) for each step, and the cost."""
        bounds = {"lbx": -self._bound, "ubx": self._bound, "lbg": 0, "ubg": 0}
        result = self._solver(x0=guess.ravel(), p=start, **bounds)
        return result["x"].full().reshape(guess.shape), float(result["f"])


class Receding:
    """A peer in the loop. Like the planner, it decides once a knot, and in between the linear law
    follows its plan: rows of (u, the next x) from `solve(start, guess)`."""

    def __init__(self, solve: Callable[[Array, Array], Array], planner: rk.Controller) -> None:
        (knots, self._samples), self._K = law_of(planner).nominal.plan, planner.K[0]
        self._solve, self._steps = solve, knots * self._samples
        self.seconds: list[float] = []

    def costs(self, problem: Problem) -> dict[str, Array]:
        """The loop is run here, since `evaluate` would first try the peer on other states."""
        costs, ratios = [], []
        for start in problem.starts:
            x, cost, plan = start, 0.0, np.zeros((self._steps, 1 + len(start)))
            for k in range(round(problem.horizon / problem.dt)):
                if (i := k % self._samples) == 0:
                    began, expected = time.perf_counter(), x
                    guess = np.vstack([plan[self._samples :], 0 * plan[: self._samples]])
                    plan = self._solve(x, guess)
                    self.seconds.append(time.perf_counter() - began)
                u = np.clip(plan[i, 0] - self._K @ (x - expected), -problem.limit, problem.limit)
                moved, expected = problem.runge_kutta(x, u, np.array, np), plan[i, 1:]
                x, cost = moved, cost + problem.q * (x @ x + moved @ moved) / 2 + u * u
                if not x @ x < 1e6:
                    break
            costs.append(problem.dt * cost)
            ratios.append(np.linalg.norm(x) / np.linalg.norm(start))
        return {"cost": np.array(costs), "ratio": np.array(ratios)}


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
    rows, has_casadi = [], _has_casadi()
    tight = F8._replace(limit=0.25, starts=F8.starts[:3])
    for problem in (F8, tight, F8._replace(limit=1.0, starts=F8.starts[3:])):
        linear, planned = (problem.tried(problem.learn(m)[1])["cost"] for m in ("subspace", "mpc"))
        solver = Ipopt(problem, 1200, np.zeros((3, 3))) if has_casadi else None
        guess = np.zeros((1200, 4))
        for start, plain, cost in zip(problem.starts, linear, planned, strict=True):
            guess, best = solver(start, guess) if solver else (guess, np.nan)
            figures = (f"{value / 2:.5f}" for value in (plain, cost, best))
            angle = f"{np.degrees(start[0]):.0f}°"
            rows.append([angle, problem.limit, *figures, f"{cost / best - 1:.1%}"])
    print_table(["start", "limit", "linear law", "planner", "IPOPT", "excess"], rows)


def peers() -> None:
    """Each start's cost, how many end within 5% of rest, and one plant's time for a decision."""
    has_casadi = _has_casadi()
    header = ["plant", "controller", "cost from each start", "recovered", "ms for a decision"]
    print_table(header, (row for p in (F8, CART) for row in _peer_rows(p, has_casadi)))


@np.errstate(all="ignore")
def _peer_rows(problem: Problem, has_casadi: bool) -> list[list[str]]:
    calls = []

    def counted(x: Array, u: Array) -> list[Any]:
        calls.append(len(u))
        return problem.equations(x, u)

    (plant, linear), planner = problem.learn("subspace"), problem.learn("mpc", counted)[1]
    began = time.perf_counter()
    for start in np.repeat(problem.starts, 100, axis=0):
        linear(start)
    seconds = (time.perf_counter() - began) / (100 * len(problem.starts))
    results = {"linear law": (problem.tried(linear), seconds)}
    calls.clear()
    trial = rk.evaluate(plant, planner, initial=problem.starts, horizon=problem.horizon)
    planning, law = trial.planning["policy"], law_of(planner)
    results["planner"] = trial.rollouts["policy"], planning["seconds"]
    solvers = {"MPPI": _mppi(problem, planner, sum(calls) / planning["decisions"])}
    if has_casadi:
        ipopt = Ipopt(problem, int(np.prod(law.nominal.plan)), law.regulator.P)
        solvers["CasADi and IPOPT"] = lambda start, guess: ipopt(start, guess)[0]
    for name, solve in solvers.items():
        peer = Receding(solve, planner)
        results[name] = peer.costs(problem), float(np.median(peer.seconds))
    rows = []
    for name, (result, seconds) in results.items():
        recovered = result["ratio"] < 0.05
        costs = ", ".join(
            f"{cost / 2:.4g}" if ok else "lost"
            for cost, ok in zip(result["cost"], recovered, strict=True)
        )
        share = f"{recovered.sum()} of {len(recovered)}"
        rows.append([problem.name, name, costs, share, f"{1000 * seconds:.3g}"])
    return rows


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
