"""Optimal control problems with one input, and IPOPT's solutions of them, through CasADi."""

import importlib.util
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import robustenkf as rk
from benchmarks.nonlinear_plants import as_plant
from robustenkf.common.arrays import Array

# What IPOPT needs to make use of the last solution and its multipliers. It then mostly takes one
# or two iterations.
WARM = {
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
    "mu_init": 1e-6,
    "tol": 1e-4,
}


class Loop(NamedTuple):
    cost: float  # infinite if it does not end within 5% of rest
    rows: Array  # u and the next x, for each sample
    seconds: Array  # of each call of the policy


class Problem(NamedTuple):
    name: str
    equations: Callable[..., list[Any]]
    starts: Array
    limit: float
    q: float
    dt: float
    horizon: float
    state_limits: Any = np.inf  # on either side of zero

    def plant(self, equations: Any = None) -> rk.Plant:
        n = self.starts.shape[1]
        return as_plant(equations or self.equations, n, self.limit, self.state_limits)

    def learn(self, method: str, equations: Any = None) -> rk.Controller:
        with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
            return rk.learn(self.plant(equations), q=self.q, r=1, dt=self.dt, method=method)

    def tried(self, policy: Any) -> dict[str, Array]:
        with warnings.catch_warnings(action="ignore", category=rk.RobustEnKFWarning):
            trial = rk.evaluate(self.plant(), policy, initial=self.starts, horizon=self.horizon)
        return trial.rollouts["policy"]

    @np.errstate(all="ignore")
    def loop(self, policy: Callable[[Array], Any], start: Array) -> Loop:
        """As a user would run it, a sample at a time."""
        x, cost, rows, seconds = start, 0.0, list[list[float]](), []
        while len(rows) < round(self.horizon / self.dt) and x @ x < 1e6:
            began = time.perf_counter()
            u = np.ravel(policy(x))[0]
            seconds.append(time.perf_counter() - began)
            moved = self.runge_kutta(x, u, np.array, np)
            x, cost = moved, cost + self.dt * (self.q * (x @ x + moved @ moved) / 2 + u * u)
            rows.append([u, *x])
        is_recovered = np.linalg.norm(x) < 0.05 * np.linalg.norm(start)
        return Loop(cost if is_recovered else np.inf, np.array(rows), np.array(seconds))

    def runge_kutta(self, x: Any, u: Any, stack: Any, functions: Any) -> Any:
        def f(x: Any) -> Any:
            return stack(self.equations([x[i] for i in range(len(self.starts.T))], u, functions))

        a = f(x)
        b = f(x + self.dt / 2 * a)
        c = f(x + self.dt / 2 * b)
        return x + self.dt / 6 * (a + 2 * b + 2 * c + f(x + self.dt * c))


def has_casadi() -> bool:
    if not (found := importlib.util.find_spec("casadi")):
        print("CasADi is not installed, so IPOPT is left out.")
    return bool(found)


class Ipopt:
    """Multiple shooting on the exact model, with an input for each sample and a terminal cost P.

    With a `shift`, each solution starts from the last one's multipliers, so many samples later.
    """

    def __init__(self, problem: Problem, steps: int, P: Array, shift: int = 0) -> None:
        casadi, n = importlib.import_module("casadi"), len(P)
        x, u, w = casadi.SX.sym("x", n), casadi.SX.sym("u"), casadi.MX.sym("w", n + 1, steps)
        moved = problem.runge_kutta(x, u, casadi.vcat, casadi)
        cost = problem.q * (casadi.sumsqr(x) + casadi.sumsqr(moved)) / 2 + u**2
        step = casadi.Function("step", [x, u], [moved, problem.dt * cost]).map(steps)
        start = casadi.MX.sym("start", n)
        ends, costs = step(casadi.horzcat(start, w[1:, :-1]), w[0, :])
        total = casadi.sum2(costs) + casadi.bilin(P, w[1:, -1], w[1:, -1])
        program = {"x": casadi.vec(w), "p": start, "f": total, "g": casadi.vec(ends - w[1:, :])}
        own = {"print_level": 0, "sb": "yes", "max_iter": 300} | (WARM if shift else {})
        options = {"print_time": False, "expand": True, "ipopt": own}
        self._solver = casadi.nlpsol("plan", "ipopt", program, options)
        bound = np.tile([problem.limit, *np.broadcast_to(problem.state_limits, n)], steps)
        self._given = {"lbx": -bound, "ubx": bound, "lbg": 0, "ubg": 0}
        self._steps, self._shift = steps, shift

    def __call__(self, start: Array, guess: Array) -> tuple[Array, float]:
        """A row of (u, the next x) for each step, and the cost."""
        result = self._solver(x0=guess.ravel(), p=start, **self._given)
        for name in ("lam_x", "lam_g") if self._shift else ():
            multipliers = result[name].full().reshape(self._steps, -1)
            self._given[f"{name}0"] = later(multipliers, self._shift).ravel()
        return result["x"].full().reshape(guess.shape), float(result["f"])


def later(rows: Array, samples: int) -> Array:
    return np.vstack([rows[samples:], 0 * rows[:samples]])
