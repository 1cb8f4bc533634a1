"""Finite differences of fourth order on equal cells, with boundary conditions by ghost points.

Each condition adds one unknown value beyond its end, to one field. Solving the conditions for those
leaves the values at the cells' middles as the states. A stencil that would reach further out is
shifted inward, so an end with no condition is an outflow.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.equation.expression import Node, Variable, expand, leaves, on_grid
from robustenkf.systems.equation.statement import ENDS, Profile, Statement
from robustenkf.systems.stencil import stencil

_WORST_CONDITION = 1e9  # of the equations for the ghost values, each scaled to a largest entry of 1
# Points in a stencil, by the field's highest derivative. Those give fourth order. A field with none
# is only ever extrapolated, and a wider stencil would make a wave grow at an end that amplifies.
_WIDTHS = (3, 5, 5, 7, 7)
# The difference whose square is the dissipation, by the equation's highest derivative. With a lower
# one, its error at the ends would exceed the stencils' own.
_DAMPED_DIFFERENCES = (3, 3, 4, 5, 5)


@dataclass(frozen=True)
class Differences:
    """Its matrices act on (z, u, 1), where z is all of one field's values and then the next's."""

    statement: Statement
    points: int
    # For each end, the field that each of its conditions gives a ghost point to.
    ghosts: Sequence[Sequence[str]] = ((), ())

    @property
    def cell(self) -> float:
        return self.statement.length / self.points

    @property
    def places(self) -> Array:
        return self.cell * (np.arange(self.points) + self._first)

    @property
    def n_states(self) -> int:
        return self.points * len(self.statement.fields)

    @property
    def _first(self) -> float:
        """In cells. A periodic grid starts at 0, as those of the built-in PDEs do."""
        return 0.5 if self.statement.conditions else 0.0

    @property
    def _size(self) -> int:
        return self.n_states + len(self.statement.inputs) + 1

    def sampled(self, node: Node, argument: str) -> Node:
        """With the grid's places for x."""
        node = on_grid(node, self.places, self.cell, self.statement.length)
        for leaf in leaves(node):
            if not isinstance(leaf, Variable) and not (is_finite := np.isfinite(leaf)).all():
                raise InputError(
                    f"{argument} is not a finite real number at x = "
                    f"{self.places[np.argmin(is_finite)]:.4g}. Check its roots and quotients."
                )
        return node

    @cached_property
    def rates(self) -> tuple[Node, ...]:
        return tuple(self.sampled(node, "`equation`") for node in self.statement.rates.values())

    def state(self, profile: Profile, argument: str, others: Array) -> Array:
        """A field that the profile leaves out has its values in `others`."""
        if not isinstance(profile, dict):
            if len(profile) != self.n_states:
                raise InputError(
                    f"{argument} has {len(profile)} values, but the grid has {self.n_states} "
                    "states. Give that many, or a formula in x."
                )
            return profile
        values = others.reshape(-1, self.points).copy()
        for name, node in profile.items():
            values[self.statement.fields.index(name)] = self.sampled(node, argument)
        return values.ravel()

    def matrix(self, variable: Variable) -> Array:
        """A row for each point, or just one for an input or a value at a place."""
        rows = self._rows(variable)
        if not any(self.ghosts):
            return rows
        return rows[:, : self._size] + rows[:, self._size :] @ self._ghost_values

    def dissipation(self, rates: Array) -> Array:
        """Kreiss and Oliger's, which damps each field's shortest wave at its entry of `rates`."""
        highest = max(map(self.statement.highest_order, self.statement.fields))
        order, identity = _DAMPED_DIFFERENCES[highest], np.eye(self.points)
        if not self.statement.conditions:
            identity = np.vstack([identity, identity[:order]])
        difference = np.diff(identity, order, axis=0) / 2**order
        return -np.kron(np.diag(rates), difference.T @ difference)

    @cached_property
    def conditions(self) -> Array:
        """A row for each, which gives 0 where it holds. Any ghost values come last."""
        terms = [*self.terms(0), *self.terms(1)] if self.statement.conditions else []
        rows = np.zeros((len(terms), self._size + self._n_ghosts))
        for row, own in zip(rows, terms, strict=True):
            for variable, coefficient in own.items():
                row += coefficient * self._rows(variable)[0]
            row /= abs(row).max() or 1.0
        return rows

    def terms(self, end: int) -> list[dict[Variable | None, float]]:
        """For each condition there, the coefficient of each value, and under None the constant."""
        place, length, found = end * self.statement.length, self.statement.length, []
        for text, node in self.statement.conditions[end].items():
            terms = expand(on_grid(node, np.array([place]), 0.0, 2 * length))
            if terms is None or max(map(len, terms)) > 1:
                raise InputError(
                    f'`{ENDS[end]}` holds "{text}", but a condition must be linear in the fields '
                    "and the inputs. Linearise it."
                )
            own: dict[Variable | None, float] = {}
            for key, coefficient in terms.items():
                variable = key[0] if key else None
                if variable and variable.place is None:
                    variable = variable._replace(place=place)
                own[variable] = own.get(variable, 0.0) + float(np.sum(coefficient))
            if not np.isfinite(list(own.values())).all():
                raise InputError(
                    f'`{ENDS[end]}` holds "{text}", which is not finite there. Check its roots and '
                    "quotients."
                )
            found.append(own)
        return found

    @property
    def _n_ghosts(self) -> int:
        return sum(map(len, self.ghosts))

    @cached_property
    def _ghost_values(self) -> Array:
        known, unknown = np.hsplit(self.conditions, [self._size])
        scaled = unknown / np.maximum(abs(unknown).max(axis=1, keepdims=True), 1e-300)
        if not np.linalg.cond(scaled) < _WORST_CONDITION:
            raise InputError(
                "The conditions in `left` and `right` repeat or contradict each other. Remove "
                "or restate one of them."
            )
        return -np.linalg.solve(unknown, known)

    def _rows(self, variable: Variable | None) -> Array:
        """On (z, u, 1) and the ghost values. None stands for the constant."""
        statement, total = self.statement, self._size + self._n_ghosts
        if variable is None:
            return np.eye(1, total, self._size - 1)
        if variable.name not in statement.fields:
            return np.eye(1, total, self.n_states + statement.inputs.index(variable.name))
        name, order, place = variable
        owners = np.array([*self.ghosts[0], *self.ghosts[1]], str)
        ghosts, before = self._size + np.flatnonzero(owners == name), self.ghosts[0].count(name)
        inside = statement.fields.index(name) * self.points + np.arange(self.points)
        columns = np.concatenate([ghosts[:before], inside, ghosts[before:]])
        at = (
            np.arange(self.points) if place is None else np.array([place / self.cell - self._first])
        )
        if place is None and not order:
            return 1.0 * (inside[:, None] == np.arange(total))
        width = _WIDTHS[max(order, statement.highest_order(name))]
        first = np.round(at).astype(int) + before - width // 2
        if statement.conditions:
            first = np.clip(first, 0, len(columns) - width)
        stencils = first[:, None] + np.arange(width)
        rows = np.zeros((len(at), total))
        weights = stencil(stencils - before - at[:, None], order) / self.cell**order
        np.put_along_axis(rows, columns[stencils % len(columns)], weights, axis=1)
        return rows
