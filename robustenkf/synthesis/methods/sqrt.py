"""The dual EnKF with a deterministic square-root ensemble, and the checks of its result."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import stored_result
from robustenkf.common.progress import progress_bar
from robustenkf.common.seeds import Stream, generator
from robustenkf.errors import InputError
from robustenkf.synthesis.analysis import cost_ratio, require_stabilisable
from robustenkf.synthesis.baseline import riccati_value, with_distance
from robustenkf.synthesis.cost import FLOOR, Weights, square_root
from robustenkf.synthesis.enkf.dual import dual_enkf
from robustenkf.synthesis.enkf.forward import forward_enkf
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.methods.base import Method
from robustenkf.synthesis.problem import Model, Problem, Suspect, Value
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.base import System
from robustenkf.systems.compiling import Compilation
from robustenkf.systems.linear import LinearSystem

_POOR_COST = 1.01  # times the optimal one
_POOR_GAIN = 0.1  # a relative error
_SMALL_SPREAD = 1e-4
_USE_SUBSPACE = 'Use `method="subspace"`, which has no error of step or sampling.'


@dataclass(frozen=True)
class SquareRootEnKF(Method):
    """The value function comes from calls of the simulator alone. Only the checks use matrices."""

    spread: float
    filter_step: float | None
    max_steps: int

    name = "sqrt"
    suspect = Suspect("The optimal control", _USE_SUBSPACE)

    def sampling(self, seed: int) -> tuple[int | None, int]:
        """The number of particles and their seed. A deterministic ensemble has neither."""
        return None, 0

    def solve(self, model: Model, problem: Problem) -> Value:
        weights, horizon = problem.cost.along(model.modes), problem.horizon
        require_stabilisable(model.linearisation.model, undamped_is_fine=horizon is not None)
        _require_harmless_floor(model.linearisation.model, weights)
        key = self, model.system, weights, horizon, self.sampling(problem.seed)
        value = stored_result("value", key, lambda: self._run(model.system, weights, problem))
        value = with_distance(value, model, weights, horizon)
        warnings = self._quality_warnings(value.report, horizon)
        return replace(value, warnings=value.warnings + warnings)

    def _run(self, system: System, weights: Weights, problem: Problem) -> Value:
        horizon, (particles, seed) = problem.horizon, self.sampling(problem.seed)
        with (
            progress_bar("dual EnKF", " steps", shown=problem.progress) as bar,
            Compilation(problem.plant.compiles),
        ):
            P, B, convergence = dual_enkf(
                system.fast_rhs(),
                weights,
                particles=particles,
                spread=self.spread,
                step=self.filter_step,
                horizon=horizon,
                max_steps=self.max_steps,
                rng=generator(seed, Stream.PARTICLES),
                on_step=bar.update,
            )
        warnings = []
        if not convergence.converged:
            warnings.append(f"The dual EnKF has not converged: {convergence.shortfall}.")
        if horizon and convergence.horizon < (1 - 1e-9) * horizon:
            warnings.append(
                f"`learn(horizon={horizon:g})` would take more than `max_steps={self.max_steps}`, "
                "so the dual EnKF ran only until P stood still, as it does with no horizon."
            )
        return Value(P, weights.gain(B, P), asdict(convergence), warnings)

    def _quality_warnings(self, report: dict[str, Any], horizon: float | None) -> list[str]:
        error = report["horizon_gain_error" if horizon else "gain_error"]
        ratio = report["cost_ratio"]
        if error is None:
            return [
                "The learned gain is unchecked, since the plant has no clear Jacobian or no steady "
                "Riccati solution to compare with. Judge it by its rollouts."
            ]
        if horizon:
            is_poor = error > _POOR_GAIN and report["converged"]
            fault = f"is {error:.0%} off that of its horizon"
        elif ratio == math.inf:
            is_poor, fault = True, "does not stabilise the simulator"
        else:
            is_poor = ratio > _POOR_COST or error > 2 * _POOR_GAIN
            fault = f"is {error:.0%} off the optimal one, and costs {ratio:.3g} times as much"
        if not is_poor:
            return []
        warnings = [f"The learned gain {fault}. {_USE_SUBSPACE}"]
        if self.spread > _SMALL_SPREAD:
            warnings.append("At this `spread`, a nonlinearity can swamp the covariance. Lower it.")
        return warnings

    def pilot(self, model: Model, problem: Problem) -> Value:
        return riccati_value(model, problem, problem.cost.along(model.modes), stage="timing")

    def check(self, problem: Problem, is_discrete: bool) -> None:
        if problem.sampled or is_discrete:
            cause = "this one is discrete, since it has a dt or a Ts"
            raise InputError(
                f'`method="{self.name}"` runs a continuous plant backward in time, and '
                f"{'`sampled=True` makes it discrete' if problem.sampled else cause}. "
                'Use `method="subspace"`.'
            )
        step, horizon = self.filter_step, problem.horizon
        if step and horizon and not 1 <= horizon / step <= self.max_steps:
            raise InputError(
                f"`learn(horizon={horizon:g})` and `filter_step={step:g}` make "
                f"{horizon / step:.3g} steps. Change one of them to get between 1 and "
                f"`max_steps={self.max_steps}`."
            )

    def estimator_gain(self, sensing: Sensing) -> tuple[Array, bool]:
        return forward_enkf(sensing, self.spread)

    @property
    def estimator_key(self) -> float:
        return self.spread


def _require_harmless_floor(model: LinearSystem, weights: Weights) -> None:
    """The filter puts a small weight on what a singular q leaves out, which must not matter."""
    C = square_root(weights.Q, FLOOR)
    if np.array_equal(C, square_root(weights.Q)):
        return
    exact, floored = (
        solve_riccati(model, replace(weights, Q=Q), None) for Q in (weights.Q, C.T @ C)
    )
    if not (exact and exact.decays):  # the floor is then what makes every mode decay
        return
    if floored is None or not cost_ratio(model, weights.R, floored.K, exact) < _POOR_COST:
        raise InputError(
            "`q` is singular, and the dual EnKF must put a small weight on the states that it "
            "leaves out. In this plant's units that weight would decide the gain. "
            'Use `method="subspace"`, which needs none, or weigh every state.'
        )
