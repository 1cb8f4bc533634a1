"""An equation as its user states it, read and checked, and not yet on a grid."""

import keyword
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import Expected, checked, finite, list_of, positive
from robustenkf.common.wording import numbered
from robustenkf.errors import InputError
from robustenkf.systems.equation.expression import FUNCTIONS, Node, X, variables
from robustenkf.systems.equation.parsing import INPUT, Scope, parse, parse_conditions

ENDS = ("left", "right")
_MOST_FIELDS = 8  # the count of boundary conditions expands a determinant of this size
_TAKEN = ("x", "t", "pi", "length", *FUNCTIONS)

Profile = dict[str, Node] | Array
"""Some fields as functions of x, or else the values of all at the grid's points."""


@dataclass(frozen=True)
class Statement:
    rates: dict[str, Node]  # by field
    conditions: tuple[dict[str, Node], ...]  # at each end, by their text; none if it is periodic
    inputs: tuple[str, ...]
    length: float
    initial: Profile | None
    x_eq: Profile | None
    unused: tuple[str, ...]  # coefficients that no text names

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.rates)

    def highest_order(self, field: str) -> int:
        """Of its derivatives in any field's equation."""
        local = (v for v in variables(*self.rates.values()) if v.place is None)
        return max((v.order for v in local if v.name == field), default=0)


def formula(value: Any) -> str:
    """A check, which lets a number stand for its text."""
    try:
        return value if isinstance(value, str) else repr(finite(value))
    except Expected:
        raise Expected("a number, or a formula as text") from None


def domain_length(value: Any) -> float:
    """A check, which takes a text such as "2*pi" too."""
    try:
        return positive(parse(formula(value), "`length`", Scope(math.nan, {})))
    except (Expected, InputError):
        raise Expected('a number above 0, or a text such as "2*pi"') from None


def read_statement(
    equation: Any,
    left: Any,
    right: Any,
    length: float,
    initial: Any,
    x_eq: Any,
    coefficients: Mapping[str, Any],
    settings: tuple[str, ...],
) -> Statement:
    """`settings` are the plant's own keywords, for a message about one that a text names."""
    texts = _by_field("`equation`", equation, "z")
    _check_names(tuple(texts), tuple(coefficients))
    of_x = _with_coefficients(coefficients, length, settings)
    scope = replace(of_x, fields=tuple(texts))
    rates = {
        name: parse(text, "`equation`" + f" for {name}" * (len(texts) > 1), scope, name)
        for name, text in texts.items()
    }
    conditions: tuple[dict[str, Node], ...] = ()
    if left is not None or right is not None:
        conditions = _conditions("`left`", left, scope), _conditions("`right`", right, scope)
    named = variables(*rates.values(), *(node for end in conditions for node in end.values()))
    inputs = _inputs({v.name for v in named} - {X.name, *texts})
    initial = _profile("`initial`", initial, of_x, scope.fields)
    x_eq = _profile("`x_eq`", x_eq, of_x, scope.fields)
    unused = tuple(name for name in coefficients if name not in scope.used)
    return Statement(rates, conditions, inputs, length, initial, x_eq, unused)


def _by_field(argument: str, value: Any, first: str) -> dict[str, str]:
    named = value if isinstance(value, Mapping) and value else {first: value}
    return {str(name): checked(argument, text, formula) for name, text in named.items()}


def _check_names(fields: tuple[str, ...], coefficients: tuple[str, ...]) -> None:
    if len(fields) > _MOST_FIELDS:
        raise InputError(
            f"`equation` has {len(fields)} fields, but may have at most {_MOST_FIELDS}. Eliminate "
            "some of them."
        )
    for name in fields:
        if not re.fullmatch(r"[^\W\d_][^\W_]*", name) or name in _TAKEN or keyword.iskeyword(name):
            raise InputError(
                f"`equation` cannot have a field called {name}. Use letters and digits, as in z "
                "or v2, and no name that has a meaning already."
            )
    for name in coefficients:
        if name in _TAKEN or INPUT.fullmatch(name) or re.sub("_x+$", "", name) in fields:
            raise InputError(f"{name} has a meaning already. Give the coefficient another name.")


def _with_coefficients(given: Mapping[str, Any], length: float, settings: tuple[str, ...]) -> Scope:
    """One that is a formula in x may name the numbers, and the formulas before it."""
    known: dict[str, Node] = {}
    scope = Scope(length, known, settings=settings)
    for name in sorted(given, key=lambda name: isinstance(given[name], str)):
        argument = f"The coefficient {name}"
        known[name] = parse(checked(argument, given[name], formula), argument, scope)
    return scope


def _conditions(argument: str, value: Any, scope: Scope) -> dict[str, Node]:
    def text(entry: Any) -> str:
        if not isinstance(entry, str):
            raise Expected(f'a condition such as "{scope.fields[0]} = 0"')
        return entry

    value = list(value.values()) if isinstance(value, Mapping) else value
    texts = () if value is None else checked(argument, value, list_of(text, may_be_empty=True))
    return parse_conditions(", ".join(texts), argument, scope)


def _inputs(names: set[str]) -> tuple[str, ...]:
    if not names:
        raise InputError(
            "The equation has no input. Put u in a boundary condition, as in z_x = u, or in "
            "`equation` with its shape, as in (abs(x - 0.5) < 0.1)*u."
        )
    inputs = ("u",) if names == {"u"} else numbered("u", len(names))
    if names != set(inputs):
        raise InputError(
            f"The inputs are {', '.join(sorted(names))}. Call one input u, and several u1, u2 and "
            "so on, with none left out."
        )
    return inputs


def _profile(argument: str, value: Any, scope: Scope, fields: tuple[str, ...]) -> Profile | None:
    if value is None:
        return None
    if isinstance(value, list | tuple) or np.ndim(value):
        return np.array(checked(argument, value, list_of(finite)))
    texts = _by_field(argument, value, fields[0])
    if unknown := [name for name in texts if name not in fields]:
        raise InputError(f"{argument} names {unknown[0]}, but the fields are {', '.join(fields)}.")
    return {name: parse(text, argument, scope) for name, text in texts.items()}
