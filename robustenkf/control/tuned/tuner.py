"""The keywords of a tuned law, and the way from a problem to that law."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.control.law import Law
from robustenkf.control.nominal.polynomial import Monomials, Polynomial
from robustenkf.control.regulator import Regulator
from robustenkf.control.tuned.rollouts import LawRollouts
from robustenkf.control.tuned.search import LawSearch
from robustenkf.control.tuned.start import nearest_output_feedback, zero_law
from robustenkf.errors import InputError
from robustenkf.synthesis.cost import square_root
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.compiling import Compilation

_MOST_COEFFICIENTS = 500

UNUSED = {
    name: f"`{name}` has no effect on a tuned law, which has no estimator."
    for name in ("process_noise", "drift")
}

NO_ROBUST_TERM = (
    "A robust term needs the whole state or its estimate, and a tuned law takes the readings as "
    "they are."
)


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
        if system.hides_state:
            raise InputError(
                '`method="tuned"` tunes on a simulator of the state, and this plant is known by '
                "its outputs alone. Leave it out."
            )
        obstacles = {
            "a `noisy` step, which would blur its comparisons": system.process_noise is not None,
            "`integrate`, since its law has no memory": len(given["integrate"]),
            "`learn(delay=…)`, since its law has no memory": given["delay"],
            '`estimator="ensemble"`, since its law has no memory': given["estimator"] != "fixed",
            "`known_b=False`, since its law calls no simulator": not given["known_b"],
            "`robust_known_b=False`, since its law calls no simulator": not given["robust_known_b"],
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise InputError(f'`method="tuned"` does not combine with {obstacle}. Leave one out.')
        if problem.sensors and given["robust"] and given["bound"]:
            raise InputError(f"{NO_ROBUST_TERM} Set `bound=0`.")

    def tune(self, problem: Problem, linear: Law | None) -> tuple[Law, dict[str, Any]]:
        """The law, and the figures of its tuning. `linear` is the law of the whole state."""
        plant, law = problem.plant, zero_law(problem, self.noise) if problem.sensors else linear
        assert law is not None
        terms, rank = self._terms(law.regulator), law.regulator.rank
        value = linear.regulator if linear else None
        duration = linear.about["horizon"] if linear else plant.horizon
        key = (
            self,
            problem,
            plant.system,
            plant.point,
            plant.compiles,
            plant.draw_key,
            value,
            duration,
        )

        def compute() -> tuple[Array, dict[str, Any]]:
            gains = [law.regulator.gain]
            if value and duration and problem.sensors:
                gains.append(nearest_output_feedback(value, problem, duration))
            first_laws = np.pad(gains, ((0, 0), (0, 0), (0, len(terms.powers) - rank)))
            with Compilation(plant.compiles), np.errstate(all="ignore"):
                return self._search(self._rollouts(problem, value, terms), first_laws, duration)

        theta, report = stored_result("tuning", key, compute)
        gain, coefficients = np.hsplit(theta, [rank])
        nominal = Polynomial(Monomials(terms.powers[rank:]), coefficients)
        return replace(law, regulator=replace(law.regulator, gain=gain), nominal=nominal), report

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
        sensors, residual = problem.sensors, problem.cost.residual
        if value is None:  # the last state costs what any other does
            assert sensors and problem.dt
            root = math.sqrt(problem.dt)
            return LawRollouts(problem, sensors, terms, lambda z: root * residual(z), self.noise)
        reads, weighs = value.basis.T, (square_root(value.P) @ value.basis).T
        if sensors:
            return LawRollouts(problem, sensors, terms, lambda z: z @ weighs, self.noise)
        return LawRollouts(problem, lambda z: z @ reads, terms, lambda z: z @ weighs, None)

    def _search(
        self, rollouts: LawRollouts, first_laws: Array, duration: float | None
    ) -> tuple[Array, dict[str, Any]]:
        problem, dt = rollouts.problem, rollouts.dt
        lengths = (
            max(1, round(time / dt)) if time else None for time in (self.lookahead, duration)
        )
        theta, report = LawSearch(rollouts, self.training_rollouts, *lengths).find(first_laws)
        return theta, report | {
            "degree": self.degree,
            "coefficients": theta.size,
            "compared_with": "no control" if problem.sensors else "the linear law",
            "calls": rollouts.steps * round(dt / (problem.plant.system.dt or dt)),
        }
