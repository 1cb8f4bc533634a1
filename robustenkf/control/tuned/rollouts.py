"""Static laws u = −Θ φ(y), tried on the nonlinear plant from a set of initial states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import DIVERGED, Array, Stepper, squared_norms
from robustenkf.control.nominal.polynomial import Monomials
from robustenkf.synthesis.cost import square_root
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.base import Integration
from robustenkf.systems.calling import Watch

_HOPELESS = 30.0  # times the cost of the dearest rollout that returns
_SHORT_OF_LOSS = 0.8  # the share of a lost rollout that is tuned on

Rows = Callable[[Array], Array]
"""A function of a batch of states."""


class LawRun(NamedTuple):
    """Of one law. A rollout's entries are ∞ from where it has diverged."""

    initial: Array  # (rollouts, n)
    costs: Array  # (samples, rollouts): the cost if it ended at each sample
    last: Array  # (rollouts, n)

    @property
    def ratios(self) -> Array:
        """Each rollout's last distance from the operating point, over its first."""
        return np.sqrt(squared_norms(self.last) / squared_norms(self.initial))

    @property
    def is_kept(self) -> Array:
        """Whether each rollout ends nearer than it began."""
        return self.ratios < 1

    @property
    def ceiling(self) -> float:
        """A cost beyond which it is no use to follow a rollout like these."""
        costs = self.costs[-1, self.is_kept]
        return _HOPELESS * costs.max() if costs.any() else np.inf

    def take(self, rows: Array) -> "LawRun":
        return LawRun(self.initial[rows], self.costs[:, rows], self.last[rows])

    def joined(self, other: "LawRun") -> "LawRun":
        initial, last = np.vstack([self.initial, other.initial]), np.vstack([self.last, other.last])
        return LawRun(initial, np.hstack([self.costs, other.costs]), last)


@dataclass
class LawRollouts:
    """Each rollout's cost is the squared length of its residuals: those of each sample's state and
    input, and that of its last state."""

    problem: Problem
    read: Rows  # y
    terms: Monomials  # φ
    final: Rows  # the last state's residual, which stands for the cost from there on
    noise: Array | None  # the standard deviation of each reading
    steps: int = field(default=0, init=False)  # that have been simulated

    def run(self, laws: Array, initial: Array, steps: int, ceiling: float = np.inf) -> list[LawRun]:
        """A run for each Θ of `laws`. A rollout whose cost passes the `ceiling` is given up."""
        so_far, last = np.zeros((len(initial), len(laws))), np.empty(0)
        costs = np.empty((steps + 1, *so_far.shape))
        for k, (last, residual) in zip(range(steps + 1), self._walk(laws, initial), strict=False):
            costs[k] = so_far + squared_norms(_of_members(self.final, last))
            so_far += squared_norms(residual)
            is_lost = ~(costs[k] < ceiling)
            costs[k, is_lost] = last[is_lost] = np.inf
        return [LawRun(initial, costs[..., i], last[:, i]) for i in range(len(laws))]

    def products(self, ensemble: Array, run: LawRun, widest: float) -> tuple[Array, Array]:
        """For each rollout, the products of member 0's residual and of the others' differences
        from it, (members, members), and the sample at which they end. `run` is member 0's.

        A rollout ends early once its members are about to spread by `widest` of its residual. It
        is then diverging or chaotic, and what follows says nothing of a finite step.
        """
        count, steps = len(run.initial), len(run.costs) - 1
        so_far, products = np.zeros((2, count, len(ensemble), len(ensemble)))
        lasted = np.isfinite(run.costs[1:]).sum(axis=0)
        latest = np.where(lasted == steps, steps, _SHORT_OF_LOSS * lasted)
        ends, is_open = np.zeros(count, int), np.ones(count, bool)
        for k, (z, residual) in enumerate(self._walk(ensemble, run.initial)):
            if_ended = so_far + _products(_of_members(self.final, z))
            spread = np.einsum("bii->bi", if_ended)[:, 1:].max(axis=1)
            is_open &= (spread <= widest**2 * run.costs[k]) & (k <= latest)
            products[is_open], ends[is_open] = if_ended[is_open], k
            if k == steps or not is_open.any():
                break
            so_far += _products(residual)
            z[~is_open] = np.nan  # which spares their steps
        return products, ends

    def time_scale(self, theta: Array, initial: Array, most: int) -> int:
        """The samples in which half of the rollouts move by half of their initial deviation."""
        for k, (z, _) in zip(range(most), self._walk(theta[None], initial), strict=False):
            if (squared_norms(z[:, 0] - initial) < squared_norms(initial) / 4).mean() <= 0.5:
                return max(k, 1)
        return max(most, 1)

    def _walk(self, laws: Array, initial: Array) -> Iterator[tuple[Array, Array]]:
        """Sample after sample, the states and the residuals, (rollouts, laws, ·). They are NaN
        once a rollout has diverged."""
        problem, rng = self.problem, np.random.default_rng(self.problem.seed)
        z = initial[:, None].repeat(len(laws), axis=1)
        too_far = DIVERGED**2 * squared_norms(initial).max()
        bounds, root_dt = problem.plant.point.input_bounds, self.dt**0.5
        while True:
            y = _of_members(self.read, z)
            if self.noise is not None:  # the same under every law
                y = y + self.noise * rng.standard_normal((len(z), 1, len(self.noise)))
            phi = _of_members(self.terms, y).swapaxes(0, 1)
            u = np.clip(-(phi @ laws.swapaxes(1, 2)).swapaxes(0, 1), *bounds)
            parts = _of_members(problem.cost.residual, z), u @ self._root_r
            yield z, root_dt * np.concatenate(parts, axis=2)

            is_alive, before, z = np.isfinite(z[..., 0] + u.sum(axis=2)), z, np.full_like(z, np.nan)
            if is_alive.any():
                z[is_alive] = self._step(before[is_alive], u[is_alive])
                z[~(squared_norms(z) < too_far)] = np.nan
            self.steps += int(is_alive.sum())

    @property
    def dt(self) -> float:
        assert self.problem.dt is not None
        return self.problem.dt

    @cached_property
    def _step(self) -> Stepper:
        system = self.problem.plant.system
        forgiving = Integration(watch=Watch())  # a state that the function refuses gives a NaN
        return system.array_stepper(self.dt) or system.stepper(self.dt, integration=forgiving)

    @cached_property
    def _root_r(self) -> Array:
        return square_root(self.problem.cost.R).T


def _of_members(function: Rows, values: Array) -> Array:
    """The same function of an array (rollouts, members, ·)."""
    return function(values.reshape(-1, values.shape[2])).reshape(*values.shape[:2], -1)


def _products(residuals: Array) -> Array:
    differences = residuals - residuals[:, :1]
    differences[:, 0] = residuals[:, 0]
    return differences @ differences.swapaxes(1, 2)
