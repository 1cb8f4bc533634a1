"""The periodic equations that the spectral kernel can take."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.equation.differences import Differences
from robustenkf.systems.equation.expression import expand
from robustenkf.systems.equation.waves import damping
from robustenkf.systems.pde.spectral import SpectralPDE, periodic_derivative, spectral_pde

_FILTER_ORDER = 16  # of the dissipation, so that the lower half of the modes all but escape it


def as_spectral(grid: Differences) -> SpectralPDE | None:
    """If it is one field with constant coefficients and inputs of fixed shapes, and its nonlinear
    terms are among z² and z³, or else among z·z_x and z²·z_x."""
    statement = grid.statement
    if statement.conditions or len(grid.rates) > 1 or (terms := expand(grid.rates[0])) is None:
        return None
    B, linear = np.zeros((grid.points, len(statement.inputs))), np.zeros(5)
    polynomial, outer_orders = np.zeros(2), set()
    for product, coefficient in terms.items():
        if len(product) == 1 and product[0].name in statement.inputs:
            B[:, statement.inputs.index(product[0].name)] = coefficient
            continue
        if not np.any(coefficient):
            continue
        is_local = all(v.name in statement.fields and v.place is None for v in product)
        if np.ndim(coefficient) or not (product and is_local):
            return None
        order, degree = sum(v.order for v in product), len(product)
        if degree == 1:
            linear[order] = coefficient
        else:
            polynomial[degree - 2] = coefficient / degree**order  # z·z_x is (z²/2)_x
            outer_orders.add(order)
    if outer_orders not in (set(), {0}, {1}):
        return None
    d = periodic_derivative(grid.points, statement.length)
    shortest = damping(linear[:, None, None], grid.cell)
    symbol = np.polyval(linear[::-1], d) - shortest * (abs(d) * grid.cell / np.pi) ** _FILTER_ORDER
    outer = d if outer_orders == {1} else 1.0
    return spectral_pde(symbol, outer, np.trim_zeros(polynomial, "b"), B)


def longest_step(system: SpectralPDE, initial: Array) -> float:
    """For ETDRK4, which takes the nonlinear terms explicitly, from states as large as these. An
    unstable mode grows until those terms balance it, and their derivative then exceeds its rate."""
    degrees = 2 + np.arange(len(system.polynomial))
    derivatives = degrees * abs(system.polynomial) * abs(initial).max() ** (degrees - 1)
    balanced = degrees.max(initial=0) * max(system.symbol.real.max(), 0)
    rate = float(max(abs(system.outer).max() * derivatives.sum(), balanced))
    return 1 / rate if rate else np.inf
