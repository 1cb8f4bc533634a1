"""The plants on which the planner is measured. Those of one input also take CasADi's symbols."""

from typing import Any

import numpy as np

import robustenkf as rk
from benchmarks.functions import cart_pole as rod_equations
from robustenkf.common.arrays import Array


def f8(x: Any, u: Any, functions: Any = np) -> list[Any]:
    """Garrard and Jordan's aircraft: the angle of attack, the pitch and its rate."""
    a, pitch, rate = x
    a2 = a * a
    lift = (1 - a2 - 0.088 * a) * rate - 0.877 * a + (0.47 + 3.846 * a) * a2 - 0.019 * pitch**2
    moment = -0.396 * rate - 4.208 * a - (0.47 + 3.564 * a) * a2
    return [lift + (0.28 * a2 - 0.215) * u, rate, moment + (6.265 * a2 - 20.967) * u]


def cart_pole(x: Any, u: Any, functions: Any = np) -> list[Any]:
    """That of the tutorial: a pole of 0.1 kg and 0.5 m, on a cart of 1 kg."""
    _, velocity, angle, spin = x
    sin, cos = functions.sin(angle), functions.cos(angle)
    acceleration = (u + 0.1 * sin * (0.5 * spin**2 - 9.81 * cos)) / (1 + 0.1 * sin**2)
    return [velocity, acceleration, spin, (9.81 * sin - acceleration * cos) / 0.5]


def rod_on_cart(x: Any, u: Any, functions: Any = np) -> list[Any]:
    """Barto, Sutton and Anderson's cart-pole, whose pole is a uniform rod."""
    return rod_equations(x, [u], functions)


def crane(x: Any, u: Any, functions: Any = np) -> list[Any]:
    """A load of 0.5 kg on a rope of 1 m, under a trolley of 1 kg."""
    _, velocity, angle, spin = x
    sin, cos = functions.sin(angle), functions.cos(angle)
    acceleration = (u + 0.5 * sin * (spin**2 + 9.81 * cos)) / (1 + 0.5 * sin**2)
    return [velocity, acceleration, spin, -acceleration * cos - 9.81 * sin]


def ball_and_beam(x: Any, u: Any, functions: Any = np) -> list[Any]:
    """Hauser, Sastry and Kokotović's: the ball's place and speed, and the beam's tilt and rate."""
    place, speed, tilt, rate = x
    return [speed, 5 / 7 * (place * rate**2 - 9.81 * functions.sin(tilt)), rate, u]


def as_plant(equations: Any, n: int, limit: float = np.inf, on_states: Any = np.inf) -> rk.Plant:
    def rhs(x: Array, u: Array) -> Array:
        return np.array(equations(x.T, u[:, 0])).T

    limits = {"state_min": np.negative(on_states), "state_max": on_states}
    return rk.Plant(n_states=n, n_inputs=1, rhs=rhs, u_min=-limit, u_max=limit, **limits)


def allen_cahn() -> tuple[rk.Plant, Array]:
    """Corbin and Kramer's problem (arXiv:2410.22291) without its held ends, and its start."""
    y = np.cos(np.pi * np.arange(129) / 128)
    signs = np.r_[2, np.ones(127), 2] * (-1) ** np.arange(129)
    D = np.outer(signs, 1 / signs) / (y[:, None] - y + np.eye(129))
    D -= np.diag(D.sum(axis=1))
    diffusion, y = 0.01 * (D @ D)[1:-1], y[1:-1]
    ends, inner = diffusion[:, 0] - diffusion[:, -1], diffusion[:, 1:-1].T
    actuators, target = np.eye(127)[[31, 63, 95]], np.tanh((y - 0.5) / np.sqrt(0.02))

    def rhs(v: Array, u: Array) -> Array:
        return v @ inner + ends + v - v * v * v + u @ actuators

    def output(v: Array) -> Array:
        return (v - target) * np.sqrt(0.1 + 4 * (v - target) ** 2)

    plant = rk.Plant(n_states=127, n_inputs=3, rhs=rhs, output=output, x_eq=target, trim=False)
    return plant, 0.53 * y + 0.47 * np.sin(-1.5 * np.pi * y)
