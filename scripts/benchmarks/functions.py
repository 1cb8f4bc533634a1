"""Closed-loop rollouts of plants as engineers write them: `evaluate` beside diffrax.

Both run 300 rollouts of 500 samples under the same limited linear law, in float64. diffrax takes
one adaptive solve for each sample, under `vmap` and `scan`, and returns only the final states.
`evaluate` also records the function, checks it, and finds its metrics and percentiles.
"""

import importlib.util
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import timeit
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import robustenkf as rk
from benchmarks.common import medians, print_table
from robustenkf.common.arrays import Array

_ROLLOUTS, _SAMPLES, _TOLERANCE = 300, 500, 1e-6
_CHECKED = 50  # samples, after which errors are measured: later the loop has forgotten them
_MASS, _GRAVITY, _ARM, _TWIST = 0.9, 9.81, 0.17, 0.016
_INERTIA = np.array([0.008, 0.008, 0.015])
_TORQUES = np.array([[0, _ARM, 0, -_ARM], [-_ARM, 0, _ARM, 0], [_TWIST, -_TWIST, _TWIST, -_TWIST]])


def pendulum(x: Any, u: Any, np: Any = np) -> Any:
    return [x[1], 9.81 * np.sin(x[0]) + u[0]]


def cart_pole(x: Any, u: Any, np: Any = np) -> Any:
    s, c = np.sin(x[2]), np.cos(x[2])
    push = (u[0] + 0.05 * x[3] ** 2 * s) / 1.1
    turn = (9.81 * s - c * push) / (0.5 * (4 / 3 - 0.1 * c * c / 1.1))
    return [x[1], push - 0.05 * turn * c / 1.1, x[3], turn]


def quadrotor(x: Any, u: Any, np: Any = np) -> Any:
    velocity, spin = x[3:6], x[9:]
    (sr, sp, sy), (cr, cp, cy) = np.sin(x[6:9]), np.cos(x[6:9])
    roll = np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])
    pitch = np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]])
    yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
    rates = np.array([[1, sr * sp / cp, cr * sp / cp], [0, cr, -sr], [0, sr / cp, cr / cp]])
    thrust = yaw @ pitch @ roll @ np.array([0, 0, u.sum() / _MASS])
    spinning = (_TORQUES @ u - np.cross(spin, _INERTIA * spin)) / _INERTIA
    return np.concatenate([velocity, thrust - np.array([0, 0, _GRAVITY]), rates @ spin, spinning])


_HOVERING = {"u_eq": _MASS * _GRAVITY / 4, "u_min": 0, "u_max": 4}
_PLANTS: dict[str, dict[str, Any]] = {
    "pendulum": {"rhs": pendulum, "n_states": 2, "dt": 0.01, "u_min": -10, "u_max": 10},
    "cart-pole": {"rhs": cart_pole, "n_states": 4, "dt": 0.02, "u_min": -20, "u_max": 20},
    "quadrotor": {"rhs": quadrotor, "n_states": 12, "n_inputs": 4, "dt": 0.01, **_HOVERING},
}


class _Case:
    def __init__(self, name: str, **more: Any) -> None:
        keywords: dict[str, Any] = {"n_inputs": 1} | _PLANTS[name] | more
        self.rhs, self.plant = keywords["rhs"], rk.Plant(**keywords)
        self.controller = rk.learn(self.plant)
        self.initial = self.plant.initial_states(np.random.default_rng(0), _ROLLOUTS)

    def ours(self, samples: int = _SAMPLES) -> Array:
        """The final distance of each rollout, over its first one."""
        horizon = samples * self.controller.dt
        trial = rk.evaluate(self.plant, self.controller, initial=self.initial, horizon=horizon)
        return trial.rollouts["policy"]["ratio"]

    def diffrax(self, samples: int = _SAMPLES) -> Callable[[], Array]:
        import diffrax
        import jax
        import jax.numpy as jnp

        jax.config.update("jax_enable_x64", True)
        law = self.controller
        term = diffrax.ODETerm(lambda _, x, u: jnp.asarray(self.rhs(x, u, jnp)))
        steps = diffrax.PIDController(rtol=_TOLERANCE, atol=0.1 * _TOLERANCE)
        solve = partial(diffrax.diffeqsolve, term, diffrax.Dopri5(), 0.0, law.dt, law.dt)

        def sample(x: Any, _: None) -> tuple[Any, None]:
            u = jnp.clip(law.u_eq - law.K @ x, law.u_min, law.u_max)
            return solve(x, u, stepsize_controller=steps).ys[0], None

        final = jax.jit(jax.vmap(lambda x: jax.lax.scan(sample, x, length=samples)[0]))
        return lambda: self._ratios(np.asarray(final(self.initial)))

    def reference(self, count: int) -> Array:
        states = self.initial[:count].copy()
        for x in states:
            for _ in range(_CHECKED):
                rates = partial(lambda _, x, u: self.rhs(x, u), u=self.controller(x))
                span = 0, self.controller.dt
                x[:] = solve_ivp(rates, span, x, "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
        return self._ratios(states)

    def _ratios(self, final: Array) -> Array:
        return np.linalg.norm(final, axis=1) / np.linalg.norm(self.initial[: len(final)], axis=1)


def first_call(name: str, contender: str) -> None:
    """Prints its seconds. Imports are left out for diffrax, and not for LLVM."""
    case = _Case(name)
    task = case.ours if contender == "ours" else case.diffrax()
    rk.evaluate  # noqa: B018, since this imports pandas
    start = time.perf_counter()
    task()
    print(time.perf_counter() - start)


def _in_new_process(name: str, contender: str) -> float:
    code = f"from benchmarks.functions import first_call; first_call({name!r}, {contender!r})"
    return float(
        subprocess.check_output([sys.executable, "-c", code], cwd=Path(__file__).parents[1])
    )


def _row(name: str) -> list[str]:
    case = _Case(name)
    true = case.reference(8)
    errors = [abs(r[:8] / true - 1).max() for r in (case.ours(_CHECKED), case.diffrax(_CHECKED)())]
    warm = list(medians({"ours": case.ours, "diffrax": case.diffrax()}, repeats=15).values())
    cold = [_in_new_process(name, contender) for contender in ("ours", "diffrax")]
    start = time.perf_counter()
    _Case(name, compile=False).ours(_SAMPLES // 10)
    plain = 10 * (time.perf_counter() - start)
    times = [f"{a:.3f} / {b:.3f} ({b / a:.1f}×)" for a, b in (warm, cold)]
    return [name, *times, " / ".join(f"{error:.0e}" for error in errors), f"{plain:.1f}"]


def _decisions() -> None:
    """A batch of one row takes the way through NumPy."""
    plant, rows = _Case("cart-pole").plant, []
    everything: dict[str, Any] = {"robust": "integral", "bound": 1, "sensors": [0, 2], "delay": 3}
    for name, keywords in (("optimal", {}), ("robust, two sensors and a delay", everything)):
        controller: Any = rk.learn(plant, **keywords)
        y = np.full(len(keywords.get("sensors", range(4))), 0.01)
        calls = {"one": partial(controller, y), "batch": partial(controller, y[None])}
        tasks = {name: partial(timeit, call, number=1000) for name, call in calls.items()}
        rows.append([name, *(f"{1e3 * seconds:.1f}" for seconds in medians(tasks).values())])
    print_table(
        ["the cart-pole's controller", "µs for one state", "for a batch of one, in NumPy"], rows
    )


def compare() -> None:
    _decisions()
    print()
    if not importlib.util.find_spec("diffrax"):
        print("diffrax is missing. To include it: uv run --group benchmark scripts/benchmark.py")
        return
    pairs = [f"{what}: ours / diffrax" for what in ("warm seconds", "first call", "error")]
    print_table(["plant", *pairs, "seconds with `compile=False`"], map(_row, _PLANTS))
