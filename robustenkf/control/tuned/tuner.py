"""From a law to its tuned form: what it starts from, how it is tuned, and how it is judged."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, squared_norms
from robustenkf.common.memo import stored_result
from robustenkf.common.memory import require_memory
from robustenkf.common.progress import progress_bar
from robustenkf.control.estimators import Unfiltered
from robustenkf.control.law import Law
from robustenkf.control.nominal import LinearGain
from robustenkf.control.nominal.polynomial import Monomials, Polynomial
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust import no_term
from robustenkf.control.tuned.descent import Descent
from robustenkf.control.tuned.rollouts import LawRollouts, LawRun
from robustenkf.control.tuned.schedule import LAST, SPAN, TuningSchedule
from robustenkf.errors import InputError
from robustenkf.synthesis.cost import square_root
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.base import WHOLE_SPACE
from robustenkf.systems.compiling import Compilation

_MOST_COEFFICIENTS = 500
_MOST_STEPS = 5000  # of a horizon that it chooses itself
_WORK = 8e6  # numbers that an ensemble's rollouts pass through, which decides how many they are
_OF_SMALL, _OF_LARGE = (50, 40), (1, 10)  # the most rollouts, and updates in a stage, by plant
_STRATUM = 8  # initial states that are drawn for each one that is tuned on
_FRESH = 4  # initial states that it is judged on, for each of those
_FIRST_NUDGE = 1e-5  # of an input's usual size. Later ones follow from their effect
_NEARER = 0.9  # of a distance. On a limit cycle, the phase alone changes it by less
_STREAM = 0x7E  # so that it draws other initial states than a trial with the same seed


@dataclass(frozen=True)
class Tuner:
    """Its fields are keywords of `learn`."""

    degree: int
    lookahead: float | None  # None is automatic
    training_rollouts: int | None
    noise: Array | None

    def check(self, problem: Problem, given: dict[str, Any]) -> None:
        """Refuse what it does not combine with. `given` are the checked keywords of `learn`."""
        system = problem.plant.system
        obstacles = {
            "a `noisy` step, which would blur its comparisons": system.process_noise is not None,
            "a plant that is known by its outputs alone": system.hides_state,
            "`integrate`, since its law has no memory": len(given["integrate"]),
            "`learn(delay=…)`, since its law has no memory": given["delay"],
            '`estimator="ensemble"`, since its law has no memory': given["estimator"] != "fixed",
            "`known_b=False`": not given["known_b"],
            "`robust_known_b=False`": not given["robust_known_b"],
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise InputError(f'`method="tuned"` does not combine with {obstacle}. Leave one out.')
        if problem.sensors and given["robust"] and given["bound"]:
            raise InputError(
                "A robust term needs the whole state or its estimate, and a tuned law takes the "
                "readings as they are. Set `bound=0`."
            )

    def zero_law(self, problem: Problem) -> Law:
        """Where a law of the readings starts, since no model gives it a gain."""
        sensors, cost, m = problem.sensors, problem.cost, problem.plant.n_inputs
        assert sensors is not None and problem.dt is not None
        p, y_eq = len(sensors), sensors.measurement.at_rest if sensors.measurement else None
        P, gain, B = np.zeros((p, p)), np.zeros((m, p)), np.zeros((p, m))
        regulator = Regulator(P, gain, B, cost.R, np.eye(p), cost.q, None)
        estimator = Unfiltered(sensors.indices, 0.0 if self.noise is None else self.noise, y_eq)
        blocks = estimator, LinearGain(), no_term(np.ones(m))
        return Law(problem.dt, problem.plant.point, regulator, *blocks)

    def tune(
        self, law: Law, problem: Problem, duration: float | None
    ) -> tuple[Law, dict[str, Any]]:
        """The law, and the figures of its tuning. It is judged on rollouts of this `duration`."""
        plant, regulator = problem.plant, law.regulator
        terms = self._terms(regulator)
        samples = plant.draw(np.random.default_rng(0), 2)  # these stand for the way of drawing
        key = self, problem, plant.system, plant.point, samples, regulator, duration

        def compute() -> tuple[Array, dict[str, Any]]:
            with Compilation(plant.compiles), np.errstate(all="ignore"):
                return self._tune(self._rollouts(regulator, problem, terms), regulator, duration)

        theta, report = stored_result("tuning", key, compute)
        gain, coefficients = np.hsplit(theta, [regulator.rank])
        nominal = Polynomial(Monomials(terms.powers[regulator.rank :]), coefficients)
        return replace(law, regulator=replace(regulator, gain=gain), nominal=nominal), report

    def _terms(self, regulator: Regulator) -> Monomials:
        p, m = regulator.rank, regulator.n_inputs
        if (count := m * (math.comb(p + self.degree, p) - 1)) > _MOST_COEFFICIENTS:
            raise InputError(
                f"A law of `degree={self.degree}` in {p} readings, for {m} inputs, has {count:,} "
                f"coefficients, and at most {_MOST_COEFFICIENTS} can be tuned. Lower the degree, "
                "or give it fewer readings with `sensors` or a `measurement`."
            )
        return Monomials.up_to(self.degree, p)

    def _rollouts(self, regulator: Regulator, problem: Problem, terms: Monomials) -> LawRollouts:
        if problem.sensors:  # the last state costs what any other does
            root = math.sqrt(problem.dt or 0)
            residual = problem.cost.residual
            return LawRollouts(
                problem, problem.sensors, terms, lambda z: root * residual(z), self.noise
            )
        reads, weighs = regulator.basis.T, (square_root(regulator.P) @ regulator.basis).T
        return LawRollouts(problem, lambda z: z @ reads, terms, lambda z: z @ weighs, None)

    def _tune(
        self, rollouts: LawRollouts, regulator: Regulator, duration: float | None
    ) -> tuple[Array, dict[str, Any]]:
        problem, dt = rollouts.problem, rollouts.dt
        plant, rng = problem.plant, np.random.default_rng([problem.seed, _STREAM])
        first = np.pad(regulator.gain, ((0, 0), (0, len(rollouts.terms.powers) - regulator.rank)))
        steps = max(1, round(self.lookahead / dt)) if self.lookahead else None
        most = max(1, round(duration / dt)) if duration else _MOST_STEPS

        samples = _away_from_rest(plant.draw(rng, _STRATUM))
        scale = rollouts.time_scale(first, samples, most)
        work = plant.n_states * first.size * (steps or min(LAST * scale, most))
        most_rollouts, most_updates = _OF_SMALL if plant.n_states <= WHOLE_SPACE else _OF_LARGE
        count = self.training_rollouts or int(np.clip(_WORK // work, 1, most_rollouts))
        in_memory = count * first.size * (_STRATUM * plant.n_states + first.size + (steps or most))
        require_memory({"`training_rollouts` or `lookahead`": 4.0 * in_memory})
        initial = _stratified(_away_from_rest(plant.draw(rng, _STRATUM * count)), count)

        sizes = abs(rollouts.terms(np.sqrt(np.mean(rollouts.read(samples) ** 2, axis=0))[None]))
        nudges = _FIRST_NUDGE * plant.point.input_sizes[:, None] / np.where(sizes > 0, sizes, 1.0)
        with progress_bar("tuning", " updates", shown=problem.progress) as bar:
            descent = Descent(rollouts, first, nudges.ravel(), bar.update)
            schedule = TuningSchedule(descent, initial, problem.sensors is not None, most_updates)
            horizon, is_converged = schedule.follow(scale, steps, most)

        judged_for = most if duration else SPAN * horizon
        drawn, seen = _away_from_rest(plant.draw(rng, _FRESH * count)), set(map(bytes, initial))
        fresh = drawn[[bytes(state) not in seen for state in drawn]]
        laws = np.array([first, descent.theta])
        before, after = rollouts.run(laws, fresh if len(fresh) else initial, judged_for)
        return descent.theta, {
            "degree": self.degree,
            "coefficients": first.size,
            "started_from": "no control" if problem.sensors else "the linear law",
            "converged": is_converged,
            "updates": descent.updates,
            "rollouts": len(initial),
            "fresh": len(fresh),
            "lookahead": float(f"{horizon * dt:.12g}"),
            "calls": rollouts.steps * round(dt / (plant.system.dt or dt)),
            "duration": judged_for * dt,
            **_compared(before, after),
        }


def _away_from_rest(initial: Array) -> Array:
    """Each of them once."""
    if not (is_away := initial.any(axis=1)).any():
        raise InputError(
            '`method="tuned"` learns from the `initial_states`, and these are all at x_eq. Give it '
            "the ones that the law is to bring back."
        )
    return np.unique(initial[is_away], axis=0)


def _stratified(initial: Array, count: int) -> Array:
    """So many of them, from all distances alike, and the farthest among them."""
    order = np.argsort(-squared_norms(initial), kind="stable")
    return initial[order[:: max(1, len(initial) // count)][:count]]


def _is_lost(run: LawRun) -> Array:
    """Whether each ends hardly nearer than it began, or than is usual if it began near rest."""
    first = squared_norms(run.initial)
    return squared_norms(run.last) > _NEARER**2 * np.maximum(first, np.median(first))


def _compared(before: LawRun, after: LawRun) -> dict[str, Any]:
    is_finite = (before.costs[-1] < np.inf) & ~_is_lost(after)
    costs = after.costs[-1, is_finite].sum(), before.costs[-1, is_finite].sum()
    return {
        "lost": int(_is_lost(after).sum()),
        "lost_before": int(_is_lost(before).sum()),
        "final_ratio": float(np.median(after.ratios)),
        "cost_ratio": float(costs[0] / costs[1]) if costs[1] else None,
    }
