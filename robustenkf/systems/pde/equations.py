"""The PDEs. Each is a function here, and a file in conf/pde/.

A function's first parameters say where the equation lives, and the rest are its coefficients:

    d        a periodic line; d = ik is the symbol of ∂/∂y
    dx, dy   a periodic square; these are the symbols of ∂/∂x and ∂/∂y
    D, x     an interval with zero ends; D is the matrix of ∂/∂x at the Chebyshev points x
"""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import Check, finite, list_of, positive, whole
from robustenkf.common.memory import require_memory
from robustenkf.systems.pde.chebyshev import on_interval
from robustenkf.systems.pde.field import Field, require_points_for
from robustenkf.systems.pde.planar import on_square
from robustenkf.systems.pde.spectral import Equation, SpectralPDE, periodic_derivative, spectral_pde


def heat(d: Array, nu: float) -> Equation:
    """z_t = ν z_yy."""
    return Equation(nu * d**2)


def burgers(d: Array, nu: float) -> Equation:
    """z_t = ν z_yy − z z_y."""
    return Equation(nu * d**2, outer=d, polynomial=(-0.5,))


def allen_cahn(d: Array, nu: float, reaction: float) -> Equation:
    """z_t = ν z_yy + reaction·(z − z³)."""
    return Equation(nu * d**2 + reaction, polynomial=(0.0, -reaction))


def kdv(d: Array) -> Equation:
    """z_t = 6 z z_y − z_yyy."""
    return Equation(-(d**3), outer=d, polynomial=(3.0,))


def kuramoto_sivashinsky(d: Array) -> Equation:
    """z_t = −z z_y − z_yy − z_yyyy."""
    return Equation(-(d**2) - d**4, outer=d, polynomial=(-0.5,))


def allen_cahn_2d(dx: Array, dy: Array, nu: float, reaction: float) -> Equation:
    """z_t = ν Δz + reaction·(z − z³)."""
    return Equation(nu * (dx**2 + dy**2) + reaction, polynomial=(0.0, -reaction))


def ginzburg_landau(
    D: Array, x: Array, mu0: float, mu2: float, velocity: float, c_u: float, c_d: float
) -> Array:
    """q_t = −(velocity + 2i c_u) q_x + (1 + i c_d) q_xx + (μ₀ − c_u² + μ₂x²/2) q."""
    growth = mu0 - c_u**2 + mu2 * x**2 / 2
    return -(velocity + 2j * c_u) * D + (1 + 1j * c_d) * D @ D + np.diag(growth)


EQUATIONS: dict[str, Callable[..., Any]] = {
    equation.__name__: equation
    for equation in (
        heat,
        burgers,
        allen_cahn,
        kdv,
        kuramoto_sivashinsky,
        allen_cahn_2d,
        ginzburg_landau,
    )
}


def _domain(name: str) -> tuple[Callable[..., Field], dict[str, Check]]:
    """Its builder, and checks of the equation's coefficients and of what places the actuators."""
    equation = EQUATIONS[name]
    match list(inspect.signature(equation).parameters):
        case ["dx", "dy", *coefficients]:
            actuators = {"actuators": whole(1), "width": positive}
            return partial(on_square, equation), _sign_checks(coefficients) | actuators
        case ["D", "x", *coefficients]:
            actuators = {"actuator": list_of(finite), "width": positive}
            return partial(on_interval, equation), _sign_checks(coefficients) | actuators
        case parameters:
            keys = dict.fromkeys(parameters[1:], positive) | {"actuators": whole(1)}
            return partial(_on_line, name), keys


def _sign_checks(coefficients: list[str]) -> dict[str, Check]:
    """A velocity or a growth rate may have either sign, but a viscosity may not."""
    return {key: positive if key == "nu" else finite for key in coefficients}


def key_checks(name: str) -> dict[str, Check]:
    """The keys of a PDE, as in its file in conf/pde/."""
    shared = dict.fromkeys(("horizon", "dt", "length"), positive) | {"points": whole(4)}
    _, own = _domain(name)
    return shared | own


def build(name: str, **keys: Any) -> Field:
    builder, _ = _domain(name)
    return builder(**keys)


def _on_line(name: str, points: int, actuators: int, length: float, **coefficients: float) -> Field:
    require_points_for(actuators, points)
    require_memory({"`points`": 10 * points * actuators})
    system = discretise(name, points, actuators, length, **coefficients)
    return Field(system, partial(initial_states, name, points, length), (points,), length)


def discretise(
    name: str, points: int, actuators: int, length: float, **coefficients: float
) -> SpectralPDE:
    """The PDE on a periodic grid. Actuator j acts evenly on [j/m, (j+1)/m) of the domain."""
    d = periodic_derivative(points, length)
    symbol, outer, polynomial = EQUATIONS[name](d, **coefficients)
    B = np.eye(actuators)[np.arange(points) * actuators // points]
    return spectral_pde(symbol, outer, np.array(polynomial), B)


def initial_states(
    name: str, points: int, length: float, rng: np.random.Generator, count: int
) -> Array:
    """The paper's α·sech((y − L/2)/(βL)), with α ~ U(0.9, 1.1) and β ~ U(0.04, 0.06).

    KdV starts from its own kind of bump, the soliton −α·sech²(√(α/2)·(y − L/2)).
    """
    height, width = rng.uniform((0.9, 0.04), (1.1, 0.06), (count, 2)).T[:, :, None]
    y = np.arange(points) / points - 0.5
    if name == "kdv":
        return -height / np.cosh(np.clip((height / 2) ** 0.5 * length * y, -300, 300)) ** 2
    return height / np.cosh(y / width)
