"""Formulas as trees of plain values, which can be pickled, hashed and evaluated on arrays."""

import itertools
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array

FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("arcsin", "arccos", "arctan", "exp", "log", "sqrt")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "sech": lambda a: 1 / np.cosh(a),
    "abs": np.abs,
    "sign": np.sign,
    "min": np.minimum,
    "max": np.maximum,
}
_COMPARISONS: dict[str, Callable[..., Array]] = {
    "<": lambda a, b: 1.0 * (a < b),
    "<=": lambda a, b: 1.0 * (a <= b),
}


def _power(base: Array, exponent: Array) -> Array:
    """NumPy takes many times as long over a cube as over two products."""
    return base * base * base if np.array_equal(exponent, 3) else np.power(base, exponent)


_OPERATIONS = FUNCTIONS | _COMPARISONS
_OPERATIONS |= {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": _power}
_HIGHEST_DEGREE = 3  # of a polynomial that is expanded, since no kernel takes more
_SUBCELLS = 256  # which place the edge of an indicator to within 0.2% of a cell
_PROBE = 2.0**-17  # small beside any scale of a nonlinearity, with ten digits left after rounding
_JUMP = 1.2  # across one, the quotient doubles as the probe is halved


class Variable(NamedTuple):
    """A derivative of a field, at every point or at one place. Also x, and each input."""

    name: str
    order: int = 0
    place: float | None = None


class Operation(NamedTuple):
    name: str
    operands: tuple["Node", ...]


Node = Operation | Variable | Array | float
Polynomial = dict[tuple[Variable, ...], Array | float]
"""The coefficient of each product of variables."""

X = Variable("x")


def apply(name: str, *operands: Node) -> Node:
    """The operation, or its value if the operands are known."""
    if any(isinstance(operand, Operation | Variable) for operand in operands):
        return Operation(name, operands)
    with np.errstate(all="ignore"):
        value = _OPERATIONS[name](*map(np.asarray, operands))
    return value if np.ndim(value) else float(value)


def leaves(node: Node) -> Iterator[Variable | Array | float]:
    if isinstance(node, Operation):
        for operand in node.operands:
            yield from leaves(operand)
    else:
        yield node


def variables(*nodes: Node) -> tuple[Variable, ...]:
    found = (leaf for node in nodes for leaf in leaves(node) if isinstance(leaf, Variable))
    return tuple(dict.fromkeys(found))


def evaluate(node: Node, values: Mapping[Variable, Array]) -> Array:
    if not isinstance(node, Operation):
        return values[node] if isinstance(node, Variable) else np.asarray(node)
    operands = [evaluate(operand, values) for operand in node.operands]
    return _OPERATIONS[node.name](*operands)


def partial_derivative(node: Node, values: Mapping[Variable, Array], variable: Variable) -> Array:
    """At each point, by a difference that is exact for a quartic.

    It is NaN at a jump.
    """
    value = values[variable]
    with np.errstate(all="ignore"):
        steps = np.multiply.outer([1, -1, 2, -2], _PROBE * np.maximum(abs(value), 1))
        f = [evaluate(node, {**values, variable: value + step}) for step in steps]
        near, far = (f[0] - f[1]) / (2 * steps[0]), (f[2] - f[3]) / (4 * steps[0])
        return np.where(abs(near) > _JUMP * abs(far) + 1, np.nan, (4 * near - far) / 3)


def without_linear_part(node: Node, values: Mapping[Variable, Array]) -> Node:
    """The formula less its linearisation at these values of the variables."""
    rest = apply("-", node, at) if (at := evaluate(node, values)).any() else node
    for variable in variables(node):
        if (factor := partial_derivative(node, values, variable)).any():
            rest = apply("-", rest, apply("*", factor, apply("-", variable, values[variable])))
    return rest


def on_grid(node: Node, places: Array, cell: float, length: float) -> Node:
    """With values for x. An indicator becomes the share of each cell in which it holds, so that an
    actuator keeps its width on any grid."""
    if not isinstance(node, Operation):
        return places if isinstance(node, Variable) and node == X else node
    factors = list(_factors(node))
    if indicators := [factor for factor in factors if _is_indicator(factor)]:
        offsets = cell * ((np.arange(_SUBCELLS) + 0.5) / _SUBCELLS - 0.5)
        within = {X: (places + offsets[:, None]) % length}
        with np.errstate(all="ignore"):
            share = np.prod([evaluate(each, within) for each in indicators], axis=0).mean(axis=0)
        rest = [on_grid(f, places, cell, length) for f in factors if not _is_indicator(f)]
        return reduce(partial(apply, "*"), rest, share)
    return apply(node.name, *(on_grid(operand, places, cell, length) for operand in node.operands))


def _factors(node: Node) -> Iterator[Node]:
    if isinstance(node, Operation) and node.name == "*":
        for operand in node.operands:
            yield from _factors(operand)
    else:
        yield node


def _is_indicator(node: Node) -> bool:
    return isinstance(node, Operation) and node.name in _COMPARISONS and variables(node) == (X,)


def expand(node: Node) -> Polynomial | None:
    """None for what is no polynomial, or one of a high degree."""
    if not isinstance(node, Operation):
        return {(node,): 1.0} if isinstance(node, Variable) else {(): node}
    parts = [part for part in map(expand, node.operands) if part is not None]
    if len(parts) < 2:
        return None
    (first, second), last = parts, node.operands[1]
    match node.name:
        case "+" | "-":
            sign = 1.0 if node.name == "+" else -1.0
            return {k: first.get(k, 0.0) + sign * second.get(k, 0.0) for k in first | second}
        case "*":
            return _product(first, second)
        case "/" if list(second) == [()]:
            with np.errstate(all="ignore"):
                return _product(first, {(): np.divide(1, second[()])})
        case "**" if isinstance(last, float) and last in range(1, _HIGHEST_DEGREE + 1):
            power: Polynomial | None = first
            for _ in range(int(last) - 1):
                power = _product(power, first)
            return power
    return None


def _product(first: Polynomial | None, second: Polynomial) -> Polynomial | None:
    if first is None or max(map(len, first)) + max(map(len, second)) > _HIGHEST_DEGREE:
        return None
    product: Polynomial = {}
    for (a, of_a), (b, of_b) in itertools.product(first.items(), second.items()):
        key = tuple(sorted(a + b, key=repr))
        product[key] = product.get(key, 0.0) + of_a * of_b
    return product


def is_affine(node: Node) -> bool:
    return (terms := expand(node)) is not None and max(map(len, terms)) <= 1


def nonlinear_terms(node: Node) -> Node:
    """A sum without its affine terms."""
    if is_affine(node):
        return 0.0
    if isinstance(node, Operation) and node.name in ("+", "-"):
        return apply(node.name, *map(nonlinear_terms, node.operands))
    return node
