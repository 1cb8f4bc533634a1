"""From some first laws to the best one found: the initial states, the descents, and the choice."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.common.memory import require_memory
from robustenkf.common.progress import progress_bar
from robustenkf.control.tuned.descent import Descent
from robustenkf.control.tuned.judging import best_law, compared
from robustenkf.control.tuned.rollouts import LawRollouts
from robustenkf.control.tuned.schedule import LAST, SPAN, Tuned, TuningSchedule
from robustenkf.errors import InputError
from robustenkf.systems.base import WHOLE_SPACE

_MOST_STEPS = 5000  # of a horizon that it chooses itself
_WORK = 8e6  # numbers that an ensemble's rollouts pass through, which decides how many they are
_OF_SMALL, _OF_LARGE = (50, 40), (1, 10)  # the most rollouts, and updates in a stage, by plant
_STRATUM = 8  # initial states that are drawn for each one that is tuned on
_ATTEMPTS = 2  # a descent that leaves a rollout lost may have stalled, and another may not
_FRESH = 4  # initial states that it is judged on, for each of those
_OTHERS = 2  # and those among which the best law is chosen, besides its own
_FIRST_NUDGE = 1e-5  # of an input's typical size. Later ones follow from their effect
_STREAM = 0x7E  # so that it draws other initial states than a trial with the same seed


@dataclass(frozen=True)
class LawSearch:
    """Each length is in samples, and None where it is to choose."""

    rollouts: LawRollouts
    count: int | None  # of the initial states that are tuned on
    horizon: int | None  # of those rollouts
    duration: int | None  # of a trial

    def find(self, first_laws: Array) -> tuple[Array, dict[str, Any]]:
        """Θ from the best of the `first_laws`, and how it compares with the first of them."""
        rollouts, samples = self.rollouts, self._draw(_STRATUM)
        first = best_law(rollouts, first_laws, samples, -(-self._longest // SPAN))
        scale = rollouts.time_scale(first, samples, self._longest)
        count = self._count(first.size, scale)
        attempts = self._descend(first, self._nudges(samples), count, scale)

        horizon = max(attempt.horizon for attempt in attempts)
        laws = [first] * bool(first.any()) + [law for each in attempts for law in each.laws]
        own = np.vstack([attempt.initial for attempt in attempts])
        known = np.vstack([own, self._draw(_OTHERS * count)]) if count > 1 else own
        theta = best_law(rollouts, np.array(laws), known, horizon)

        drawn, seen = self._draw(_FRESH * count), set(map(bytes, known))
        fresh, initial = drawn[[bytes(z) not in seen for z in drawn]], attempts[-1].initial
        duration = self.duration or SPAN * horizon
        runs = rollouts.run(
            np.array([first_laws[0], theta]), fresh if len(fresh) else initial, duration
        )
        return theta, compared(*runs) | {
            "converged": all(attempt.is_converged for attempt in attempts),
            "updates": sum(attempt.updates for attempt in attempts),
            "rollouts": len(initial),
            "fresh": len(fresh),
            "lookahead": float(f"{horizon * rollouts.dt:.12g}"),
            "duration": duration * rollouts.dt,
        }

    def _descend(self, first: Array, nudges: Array, count: int, scale: int) -> list[Tuned]:
        problem, attempts = self.rollouts.problem, list[Tuned]()
        with progress_bar("tuning", " updates", shown=problem.progress) as bar:
            for _ in range(_ATTEMPTS if count > 1 else 1):
                initial = _stratified(self._draw(_STRATUM * count), count)
                descent = Descent(self.rollouts, first, nudges, bar.update)
                schedule = TuningSchedule(descent, initial, self._limits[1])
                attempts.append(schedule.follow(scale, self.horizon, self._longest))
                if not attempts[-1].has_lost:
                    break
        return attempts

    def _count(self, entries: int, scale: int) -> int:
        n, longest = self.rollouts.problem.plant.n_states, self.horizon or self._longest
        work = n * entries * (self.horizon or min(LAST * scale, longest))
        count = self.count or int(np.clip(_WORK // work, 1, self._limits[0]))
        held = count * entries * (_STRATUM * n + entries + longest)
        require_memory({"`training_rollouts` or `lookahead`": 4.0 * held})
        return count

    def _nudges(self, samples: Array) -> Array:
        """Of each entry of Θ, so that all move an input alike at the usual readings."""
        usual = np.sqrt(np.mean(self.rollouts.read(samples) ** 2, axis=0))
        terms, point = abs(self.rollouts.terms(usual[None])), self.rollouts.problem.plant.point
        return np.ravel(_FIRST_NUDGE * point.input_sizes[:, None] / np.where(terms > 0, terms, 1.0))

    def _draw(self, count: int) -> Array:
        """Initial states, each of them once."""
        initial = self.rollouts.problem.plant.draw(self._rng, count)
        if not (is_away := initial.any(axis=1)).any():
            raise InputError(
                '`method="tuned"` learns from the `initial_states`, and these are all at x_eq. '
                "Give it the ones that the law is to bring back."
            )
        return np.unique(initial[is_away], axis=0)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self.rollouts.problem.seed, _STREAM])

    @property
    def _longest(self) -> int:
        return self.duration or _MOST_STEPS

    @property
    def _limits(self) -> tuple[int, int]:
        return _OF_SMALL if self.rollouts.problem.plant.n_states <= WHOLE_SPACE else _OF_LARGE


def _stratified(initial: Array, count: int) -> Array:
    """So many of them, from all distances alike, and the farthest among them."""
    order = np.argsort(-squared_norms(initial), kind="stable")
    return initial[order[:: max(1, len(initial) // count)][:count]]
