"""The PDEs. Each is a function of the symbol d = ik of ∂/∂y, and a file in conf/pde/."""

import functools
import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.arrays import Array
from robustenkf.checks import Check, positive, whole
from robustenkf.errors import InputError
from robustenkf.memory import require_memory
from robustenkf.plants.base import Draw, System
from robustenkf.plants.spectral import SpectralPDE


class Equation(NamedTuple):
    """z_t = symbol·z + outer·(c₂z² + c₃z³ + …), with polynomial = (c₂, c₃, …)."""

    symbol: Array
    outer: Array | float = 1.0
    polynomial: tuple[float, ...] = ()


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


EQUATIONS: dict[str, Callable[..., Equation]] = {
    equation.__name__: equation
    for equation in (heat, burgers, allen_cahn, kdv, kuramoto_sivashinsky)
}


class Field(NamedTuple):
    """A built-in PDE on its grid."""

    system: System
    draw: Draw
    grid_shape: tuple[int, ...]
    length: float  # of each side of the domain


def key_checks(name: str) -> dict[str, Check]:
    """The keys of a PDE, as in its file in conf/pde/."""
    coefficients = list(inspect.signature(EQUATIONS[name]).parameters)[1:]
    keys = dict.fromkeys(("horizon", "dt", "length", *coefficients), positive)
    return keys | {"points": whole(4), "actuators": whole(1)}


def build(name: str, points: int, actuators: int, length: float, **coefficients: float) -> Field:
    if actuators > points:
        raise InputError(
            f"`actuators={actuators}` is more than `points={points}`. "
            "Lower the first or raise the second."
        )
    require_memory({"`points`": 10 * points * actuators})
    system = discretise(name, points, actuators, length, **coefficients)
    return Field(system, functools.partial(initial_states, name, points, length), (points,), length)


def discretise(
    name: str, points: int, actuators: int, length: float, **coefficients: float
) -> SpectralPDE:
    """The PDE on a periodic grid. Actuator j acts evenly on [j/m, (j+1)/m) of the domain."""
    d = 2j * np.pi * np.fft.rfftfreq(points, length / points)
    symbol, outer, polynomial = EQUATIONS[name](d, **coefficients)
    if points % 2 == 0:  # odd derivatives of the Nyquist mode vanish on the grid
        symbol[-1] = symbol[-1].real
    B = np.eye(actuators)[np.arange(points) * actuators // points]
    return SpectralPDE(symbol, outer * np.ones_like(d), np.array(polynomial), B)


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
