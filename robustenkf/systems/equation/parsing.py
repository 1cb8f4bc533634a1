"""From text to a formula. Python's parser gives the tree, and nothing in it is ever run."""

import ast
import functools
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

from robustenkf.common.checks import suggestion
from robustenkf.errors import InputError
from robustenkf.systems.equation.expression import FUNCTIONS, Node, Variable, X, apply

HIGHEST_ORDER = 4
INPUT = re.compile(r"u([1-9][0-9]*)?")

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: "<", ast.GtE: "<="}
_SIGNS = {"^": "**", "π": "pi", "²": "**2", "³": "**3", "⁴": "**4", "≤": "<=", "≥": ">="}
_SIGNS |= dict.fromkeys("−–—", "-") | dict.fromkeys("·⋅×∗", "*")
_EQUALS = re.compile(r"(?<![<>!=])==?(?!=)")
# Notations from papers and from other programs, and what to write in their place.
_HABITS = {
    r"\blambda\b": "Python reserves the word lambda. Call the coefficient lam.",
    r"\)_x+": "Only a field takes _x. Differentiate by hand, so that (z**2)_x is 2*z*z_x.",
    r"\bz'+|∂|_\{|\b(diff|Derivative)\(": "Write the derivatives as z_x, z_xx and so on.",
    r"\b(np|numpy|math|sp|sympy)\.": "Give the function or the number alone, as in sin(pi*x).",
    r"\b[uz]\w*\(([^(),]*, ?)?t\)|\bz\w*\(x\)": "Write z for z(x, t), z(0) for z(0, t), and u for "
    "u(t).",
    r"&|\band\b": "For a range, write (0.2 < x < 0.4).",
    r"\bln\(": "The natural logarithm is log.",
    r"(?i)\b(heaviside|dirac\w*)\(|\bdelta\(x": "Write a step as (x > 0.5), and a point as a "
    "narrow pulse, such as 50*(abs(x - 0.5) < 0.01).",
}
_LONGEST, _DEEPEST = 10_000, 150  # characters and levels, which keep within Python's stack
_SHOWN = 40  # characters on either side of a fault
_TOO_DEEP = "It has too many terms in a row. Group them in brackets."
_ALLOWED = "Use numbers, names, + - * / **, the comparisons < and >, and functions such as sin."


@dataclass(frozen=True)
class Scope:
    """What the names in a text may stand for."""

    length: float
    coefficients: Mapping[str, Node]
    fields: tuple[str, ...] = ()  # with none, the text is a function of x alone
    settings: tuple[str, ...] = ()  # the keywords that no coefficient can be called by
    used: set[str] = field(default_factory=set)  # the names that have been read


def parse(text: str, argument: str, scope: Scope, rate_of: str | None = None) -> Node:
    """`argument` is what a message calls the text. That of a rate may start with "z_t ="."""
    reader = _Reader(text, argument, scope)
    if not (rate_of and (equals := _EQUALS.search(reader.text))):
        return reader.read(0, len(reader.text))
    if reader.text[: equals.start()].strip() != f"{rate_of}_t":
        raise reader.fault(
            f"Give only the right side of {rate_of}_t = …. Other fields are a mapping from their "
            "names, so that the wave z_tt = z_xx is {z: v, v: z_xx}.",
            0,
            equals.end(),
        )
    return reader.read(equals.end(), len(reader.text))


def parse_conditions(text: str, argument: str, scope: Scope) -> dict[str, Node]:
    """Each condition between commas, by its text, as its left side less its right."""
    reader, conditions = _Reader(text, argument, scope), {}
    cuts, depth = [-1], 0
    for i, letter in enumerate(reader.text):
        depth += (letter == "(") - (letter == ")")
        if letter in ",;" and not depth:
            cuts.append(i)
    for before, end in pairwise([*cuts, len(reader.text)]):
        if not (own := reader.text[before + 1 : end].strip()):
            continue
        if len(signs := list(_EQUALS.finditer(reader.text, before + 1, end))) != 1:
            example = f"{scope.fields[0]}_x = u"
            reason = f"A condition has one =, as in {example}. Put commas between several."
            if own.lower() == "periodic":
                reason = "For a periodic domain, leave out `left` and `right`."
            raise reader.fault(reason, before + 1, end)
        sides = reader.read(before + 1, signs[0].start()), reader.read(signs[0].end(), end)
        conditions[own] = apply("-", *sides)
    return conditions


class _Reader:
    def __init__(self, text: str, argument: str, scope: Scope) -> None:
        if len(text) > _LONGEST:
            raise InputError(f"{argument} has over {_LONGEST} characters. Shorten it.")
        self.text = " ".join(text.translate(str.maketrans(_SIGNS)).split())
        self._argument, self._scope, self._start = argument, scope, 0

    def fault(self, reason: str, start: int, end: int) -> InputError:
        first, last = max(0, start - _SHOWN), min(end, start + _SHOWN)
        marks = " " * (start - first) + "^" * max(1, last - start)
        shown = self.text[first : last + _SHOWN]
        return InputError(f"{self._argument} cannot be read. {reason}\n    {shown}\n    {marks}")

    def read(self, start: int, end: int) -> Node:
        source = self.text[start:end].lstrip()
        self._start = start = end - len(source)
        for pattern, reason in _HABITS.items():
            if found := re.search(pattern, source):
                raise self.fault(reason, start + found.start(), start + found.end())
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except SyntaxError as error:
            place = start + error.offset - 1 if error.offset else end
            reason = "Check the brackets and the operators here. Write 2*z for 2z."
            raise self.fault(reason, place, place) from None
        except (ValueError, RecursionError, MemoryError):
            raise self.fault(_TOO_DEEP, start, end) from None
        return self._node(tree.body, 0)

    def _fault_at(self, node: ast.expr, reason: str) -> InputError:
        source = self.text[self._start :].encode()  # the parser counts bytes
        start, end = (len(source[:i].decode()) for i in (node.col_offset, node.end_col_offset))
        return self.fault(reason, self._start + start, self._start + end)

    def _node(self, node: ast.expr, depth: int) -> Node:
        if depth > _DEEPEST:
            raise self._fault_at(node, _TOO_DEEP)
        try:
            result = self._translate(node, depth + 1)
        except OverflowError:  # of a whole number with hundreds of digits
            result = math.inf
        if isinstance(result, float) and not math.isfinite(result):
            raise self._fault_at(node, "This is not a finite real number.")
        return result

    def _translate(self, node: ast.expr, depth: int) -> Node:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name():
                return self._name(node)
            case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
                factor = -1.0 if isinstance(sign, ast.USub) else 1.0
                return apply("*", factor, self._node(operand, depth))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                operands = self._node(left, depth), self._node(right, depth)
                return apply(_OPERATORS[type(operator)], *operands)
            case ast.Compare(left, [_] | [_, _] as signs, rest) if all(
                type(sign) in _COMPARISONS for sign in signs
            ):
                sides = pairwise([self._node(side, depth) for side in (left, *rest)])
                tests = [
                    apply(_COMPARISONS[type(sign)], *pair[:: -1 if _is_greater(sign) else 1])
                    for sign, pair in zip(signs, sides, strict=True)
                ]
                return functools.reduce(functools.partial(apply, "*"), tests)
            case ast.Call(ast.Name() as name, arguments, []):
                return self._call(node, name, [self._node(each, depth) for each in arguments])
        raise self._fault_at(node, f"This is not allowed. {_ALLOWED}")

    def _call(self, node: ast.expr, name: ast.Name, arguments: list[Node]) -> Node:
        if name.id in FUNCTIONS:
            if len(arguments) != (count := 2 if name.id in ("min", "max") else 1):
                raise self._fault_at(node, f"{name.id} takes {count} argument{'s' * (count > 1)}.")
            return apply(name.id, *arguments)
        if name.id.partition("_")[0] not in self._scope.fields:
            reason = f"{name.id} is no function or field. A product needs its *."
            raise self._fault_at(name, f"{reason} {suggestion(name.id, FUNCTIONS)}")
        match self._name(name), arguments:
            case Variable() as variable, [float(place)] if 0 <= place <= self._scope.length:
                return variable._replace(place=place)
        reason = f"A field's value is taken at one number, from 0 to {self._scope.length:g}."
        raise self._fault_at(node, reason)

    def _name(self, node: ast.Name) -> Node:
        name, scope = node.id, self._scope
        known: dict[str, Node] = {"x": X, "pi": math.pi, "e": math.e, "length": scope.length}
        known |= scope.coefficients
        for own in scope.fields:
            known[own] = Variable(own)
            known |= {f"{own}_{'x' * k}": Variable(own, k) for k in range(1, HIGHEST_ORDER + 1)}
        scope.used.add(name)
        if name in known:
            return known[name]
        if scope.fields and INPUT.fullmatch(name):
            return Variable(name)
        raise self._fault_at(node, f"The name {name} is unknown. {self._hint(name, list(known))}")

    def _hint(self, name: str, known: list[str]) -> str:
        stem, _, suffix = name.partition("_")
        if name == "t":
            return "Nothing may depend on time."
        if name in self._scope.settings:
            return "It is a setting of the plant, so give the coefficient another name."
        if name in FUNCTIONS:
            return f"A function needs brackets, as in {name}(x)."
        if stem in self._scope.fields and "t" in suffix:
            return "For a derivative in time, add a field: z_tt = z_xx is {z: v, v: z_xx}."
        if stem in self._scope.fields and set(suffix) == {"x"}:
            return f"Derivatives go up to {stem}_{'x' * HIGHEST_ORDER}."
        if not self._scope.fields and stem in ("z", "u"):
            return "This formula may depend only on x and on coefficients."
        if stem == "u":
            return f"u is the input, and the field is {self._scope.fields[0]}."
        if self._scope.fields and set(suffix) == {"x"}:
            return (
                f"The fields are {', '.join(self._scope.fields)}. To name your own, give "
                f"`equation` as a mapping, as in {{{stem}: {name}}}."
            )
        return f"{suggestion(name, known)} For a coefficient, give the keyword `{name}=1`."


def _is_greater(sign: ast.cmpop) -> bool:
    return isinstance(sign, ast.Gt | ast.GtE)
