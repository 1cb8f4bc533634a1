"""Whether each end has the conditions that the equation needs, and which field each one is for."""

import itertools
from collections import Counter
from dataclasses import replace
from functools import partial, reduce

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.equation.differences import Differences
from robustenkf.systems.equation.expression import Node, Variable, apply
from robustenkf.systems.equation.statement import ENDS
from robustenkf.systems.equation.waves import conditions_needed

_MOST_TRIED = 10_000  # ways to share the conditions among the fields, the likeliest first

Needs = dict[tuple[str, ...], int]
"""How many conditions each group of coupled fields needs."""


def with_ghosts(grid: Differences, frozen: Array, groups: list[Array]) -> Differences:
    """`frozen` is as in `waves`, for each of some states and each point."""
    if not grid.statement.conditions:
        return grid
    needs: list[Needs] = [{}, {}]
    for end, group in itertools.product((0, 1), groups):
        own = frozen[:, -end][..., group[:, None], group]
        # The first state counts, unless a derivative drops out there, as in z·z_x at z = 0.
        counts = max((conditions_needed(state, grid.cell) for state in own), key=sum)
        needs[end][tuple(grid.statement.fields[i] for i in group)] = counts[end]
    # A condition at the wrong end is also missing from the other, and the first says more.
    ends = sorted((0, 1), key=lambda i: sum(needs[i].values()) - len(grid.statement.conditions[i]))
    completed = {end: _with_implied(grid, end, _assign(grid, end, needs)) for end in ends}
    (left, of_left), (right, of_right) = completed[0], completed[1]
    statement = replace(grid.statement, conditions=(left, right))
    return Differences(statement, grid.points, (of_left, of_right))


def _with_implied(
    grid: Differences, end: int, owners: tuple[str, ...]
) -> tuple[dict[str, Node], tuple[str, ...]]:
    """Where z_t = v, the condition z = 0 says that v = 0 too. A term such as v_xx needs that."""
    statement = grid.statement
    conditions, implied = dict(statement.conditions[end]), []
    for text, terms, name in zip(list(conditions), grid.terms(end), owners, strict=True):
        named, rate = [v for v in terms if v], statement.rates[name]
        if not (isinstance(rate, Variable) and all(v.name == name for v in named)):
            continue
        if rate.order or rate.place is not None or rate.name in owners:
            continue
        if statement.highest_order(rate.name) > max(1, *(v.order for v in named)):
            parts = [apply("*", terms[v], v._replace(name=rate.name)) for v in named]
            conditions[f"({text})_t"] = reduce(partial(apply, "+"), parts)
            implied.append(rate.name)
    return conditions, (*owners, *implied)


def _assign(grid: Differences, end: int, needs: list[Needs]) -> tuple[str, ...]:
    statement, place = grid.statement, end * grid.statement.length
    orders = {name: statement.highest_order(name) for name in statement.fields}
    choices = []
    for text, terms in zip(statement.conditions[end], grid.terms(end), strict=True):
        here = [v for v, factor in terms.items() if v and factor and v.place == place]
        here = sorted((v for v in here if v.name in orders), key=lambda v: -v.order)
        if not (own := [v.name for v in here if orders[v.name]]):
            raise InputError(
                f'`{ENDS[end]}` holds "{text}", which says nothing about that end, x = {place:g}, '
                "of a field that has a derivative in `equation`. Restate it, or leave it out."
            )
        if here[0].order >= orders[here[0].name] > 0:
            raise InputError(
                f'`{ENDS[end]}` holds "{text}", but the derivatives of {here[0].name} in a '
                f"condition must be of lower order than its highest in `equation`, "
                f"{here[0].name}_{'x' * orders[here[0].name]}."
            )
        choices.append(list(dict.fromkeys(own)))
    for chosen in itertools.islice(itertools.product(*choices), _MOST_TRIED):
        counts = Counter(chosen)
        fits = all(count <= (orders[name] + 1) // 2 for name, count in counts.items())
        if fits and all(sum(counts[name] for name in g) == k for g, k in needs[end].items()):
            return chosen
    raise _miscounted(grid, end, needs, Counter(own[0] for own in choices))


def _miscounted(grid: Differences, end: int, needs: list[Needs], given: Counter[str]) -> InputError:
    texts = list(grid.statement.conditions[end])
    listed = ", ".join(f'"{text}"' for text in texts)
    has = f"{len(texts)} condition{'s' * (len(texts) > 1)} ({listed})" if texts else "no condition"
    total = sum(needs[end].values())
    verdict = "too many" if len(texts) > total else "too few" if len(texts) < total else "misplaced"
    wanted = " and ".join(
        f"{count} on {' or '.join(group)}" for group, count in needs[end].items() if count
    )
    message = (
        f"The boundary conditions are {verdict}: `{ENDS[end]}` has {has}, but the equation needs "
        f"{wanted or 'none'} at that end."
    )
    for (name, *coupled), count in needs[end].items():
        if given[name] and not (count or coupled) and needs[1 - end][name,]:
            return InputError(
                f"{message} That is the outflow end of {name}, whose condition belongs at its "
                f"inflow end, in `{ENDS[1 - end]}`."
            )
    other = sum(needs[1 - end].values())
    return InputError(f"{message} It needs {other or 'none'} in `{ENDS[1 - end]}`.")
