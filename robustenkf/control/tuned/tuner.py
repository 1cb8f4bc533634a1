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
from robustenkf.control.tuned.judging import best_law, compared
from robustenkf.control.tuned.rollouts import LawRollouts
from robustenkf.control.tuned.schedule import LAST, SPAN, Tuned, TuningSchedule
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
_ATTEMPTS = 2  # a descent that leaves a rollout lost may have stalled, and another may not
_FRESH = 4  # initial states that it is judged on, for each of those
_FIRST_NUDGE = 1e-5  # of an input's usual size. Later ones follow from their effect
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

    def tune(self, problem: Problem, linear: Law | None) -> tuple[Law, dict[str, Any]]:
        """The law, and the figures of its tuning. `linear` is the law of the whole state."""
        plant, law = problem.plant, self._zero_law(problem) if problem.sensors else linear
        assert law is not None
        terms, rank = self._terms(law.regulator), law.regulator.rank
        value = linear.regulator if linear else None
        duration = linear.about["horizon"] if linear else plant.horizon
        samples = plant.draw(np.random.default_rng(0), 2)  # these stand for the way of drawing
        key = self, problem, plant.system, plant.point, samples, value, duration

        def compute() -> tuple[Array, dict[str, Any]]:
            gains = [law.regulator.gain]
            if value and duration and problem.sensors:
                gains.append(_nearest_output_feedback(value, problem, duration))
            starts = np.pad(gains, ((0, 0), (0, 0), (0, len(terms.powers) - rank)))
            with Compilation(plant.compiles), np.errstate(all="ignore"):
                return self._tune(self._rollouts(problem, value, terms), starts, duration)

        theta, report = stored_result("tuning", key, compute)
        gain, coefficients = np.hsplit(theta, [rank])
        nominal = Polynomial(Monomials(terms.powers[rank:]), coefficients)
        return replace(law, regulator=replace(law.regulator, gain=gain), nominal=nominal), report

    def _zero_law(self, problem: Problem) -> Law:
        """Of the readings, which take the place of a model's state."""
        sensors, cost, m = problem.sensors, problem.cost, problem.plant.n_inputs
        assert sensors is not None and problem.dt is not None
        p, y_eq = len(sensors), sensors.measurement.at_rest if sensors.measurement else None
        P, gain, B = np.zeros((p, p)), np.zeros((m, p)), np.zeros((p, m))
        regulator = Regulator(P, gain, B, cost.R, np.eye(p), cost.q, None)
        estimator = Unfiltered(sensors.indices, 0.0 if self.noise is None else self.noise, y_eq)
        blocks = estimator, LinearGain(), no_term(np.ones(m))
        return Law(problem.dt, problem.plant.point, regulator, *blocks)

    def _terms(self, regulator: Regulator) -> Monomials:
        p, m = regulator.rank, regulator.n_inputs
        if (count := m * (math.comb(p + self.degree, p) - 1)) > _MOST_COEFFICIENTS:
            raise InputError(
                f"A law of `degree={self.degree}` in {p} readings, for {m} inputs, has {count:,} "
                f"coefficients, and at most {_MOST_COEFFICIENTS} can be tuned. Lower the degree, "
                "or give it fewer readings with `sensors` or a `measurement`."
            )
        return Monomials.up_to(self.degree, p)

    def _rollouts(self, problem: Problem, value: Regulator | None, terms: Monomials) -> LawRollouts:
        if value is None:  # the last state costs what any other does
            assert problem.sensors and problem.dt
            root, residual = math.sqrt(problem.dt), problem.cost.residual
            return LawRollouts(
                problem, problem.sensors, terms, lambda z: root * residual(z), self.noise
            )
        reads, weighs = value.basis.T, (square_root(value.P) @ value.basis).T
        read, noise = (
            problem.sensors or (lambda z: z @ reads),
            self.noise if problem.sensors else None,
        )
        return LawRollouts(problem, read, terms, lambda z: z @ weighs, noise)

    def _tune(
        self, rollouts: LawRollouts, starts: Array, duration: float | None
    ) -> tuple[Array, dict[str, Any]]:
        """From the best of the laws `starts`. The result is compared with the first of them."""
        problem, dt, entries = rollouts.problem, rollouts.dt, starts[0].size
        plant, rng = problem.plant, np.random.default_rng([problem.seed, _STREAM])
        steps = max(1, round(self.lookahead / dt)) if self.lookahead else None
        most = max(1, round(duration / dt)) if duration else _MOST_STEPS

        def draw(count: int) -> Array:
            return _away_from_rest(plant.draw(rng, count))

        samples = draw(_STRATUM)
        first = best_law(rollouts, starts, samples, -(-most // SPAN))
        scale = rollouts.time_scale(first, samples, most)
        work = plant.n_states * entries * (steps or min(LAST * scale, most))
        most_rollouts, most_updates = _OF_SMALL if plant.n_states <= WHOLE_SPACE else _OF_LARGE
        count = self.training_rollouts or int(np.clip(_WORK // work, 1, most_rollouts))
        in_memory = count * entries * (_STRATUM * plant.n_states + entries + (steps or most))
        require_memory({"`training_rollouts` or `lookahead`": 4.0 * in_memory})

        sizes = abs(rollouts.terms(np.sqrt(np.mean(rollouts.read(samples) ** 2, axis=0))[None]))
        nudges = _FIRST_NUDGE * plant.point.input_sizes[:, None] / np.where(sizes > 0, sizes, 1.0)
        attempts, used = list[Tuned](), list[Array]()
        with progress_bar("tuning", " updates", shown=problem.progress) as bar:
            for _ in range(_ATTEMPTS if count > 1 else 1):
                initial = _stratified(draw(_STRATUM * count), count)
                descent = Descent(rollouts, first, nudges.ravel(), bar.update)
                schedule = TuningSchedule(descent, initial, bool(problem.sensors), most_updates)
                attempts.append(schedule.follow(scale, steps, most))
                used.append(initial)
                if not attempts[-1].has_lost:
                    break
            horizon = max(attempt.horizon for attempt in attempts)
            laws = [first] * bool(first.any()) + [law for a in attempts for law in a.laws]
            others = np.vstack([*used, draw(2 * count)]) if count > 1 else initial
            theta = best_law(rollouts, np.array(laws), others, horizon)

        judged_for = most if duration else SPAN * horizon
        drawn, seen = draw(_FRESH * count), set(map(bytes, others))
        fresh = drawn[[bytes(state) not in seen for state in drawn]]
        judged = fresh if len(fresh) else initial
        before, after = rollouts.run(np.array([starts[0], theta]), judged, judged_for)
        return theta, {
            "degree": self.degree,
            "coefficients": entries,
            "compared_with": "no control" if problem.sensors else "the linear law",
            "converged": all(attempt.is_converged for attempt in attempts),
            "updates": sum(attempt.updates for attempt in attempts),
            "rollouts": len(initial),
            "fresh": len(fresh),
            "lookahead": float(f"{horizon * dt:.12g}"),
            "calls": rollouts.steps * round(dt / (plant.system.dt or dt)),
            "duration": judged_for * dt,
            **compared(before, after),
        }


def _nearest_output_feedback(value: Regulator, problem: Problem, duration: float) -> Array:
    """The gain on the readings that best repeats the linear law's inputs along its rollouts."""
    assert problem.sensors and problem.dt
    step = value.sampled_model.held(problem.dt)
    loop, C = step.A - step.B @ value.gain, problem.sensors.matrix(value.modes)
    initial = problem.plant.draw(np.random.default_rng(0), _STRATUM**2) @ value.basis.T
    X = initial.T @ initial
    for _ in range(int(duration / problem.dt).bit_length()):
        X, loop = X + loop @ X @ loop.T, loop @ loop
    covariance = np.nan_to_num(C @ X @ C.T, posinf=0, neginf=0)
    sizes = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1.0))
    inverse = np.linalg.pinv(covariance / np.outer(sizes, sizes)) / np.outer(sizes, sizes)
    return np.nan_to_num(value.gain @ X @ C.T @ inverse, posinf=0, neginf=0)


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
