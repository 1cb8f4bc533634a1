"""Tuning the robust law, finding the loop's margins, and saying what to do if they are poor."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.estimators import FullState
from robustenkf.control.law import Law
from robustenkf.control.loop import Loop, close_loop
from robustenkf.control.margins import (
    THIN_GAIN,
    UNSTABLE,
    Margins,
    describe_thin,
    is_thin,
    loop_margins,
)
from robustenkf.control.robust_tuning import tune_robust_law
from robustenkf.synthesis.problem import Model, Problem, Suspect
from robustenkf.systems.linear import LinearStepper, LinearSystem
from robustenkf.systems.sensors import Sensors

NOTICEABLE = 0.01
"""The growth over a horizon below which a mode counts as undamped."""

_SHORT_HORIZON = Suspect("The optimal control for this horizon", "Raise `learn(horizon=…)`.")


class Assessment(NamedTuple):
    law: Law  # tuned, if its robust law was automatic
    margins: Margins
    warnings: list[str]
    calls: int = 0  # of the simulator


@dataclass(frozen=True)
class Assessor:
    """Closes loops on the plant's linearisation, or on the model where there is none to be had."""

    problem: Problem
    model: Model
    duration: float  # of a trial
    method_suspect: Suspect | None  # named if neither the model nor a finite horizon is to blame

    def close(self, law: Law) -> Loop:
        if law.sensors is not None:
            return close_loop(self._held, self._readings, law)
        sensors = self.problem.sensors or Sensors(law.regulator.integrated)
        integrated = replace(sensors, indices=law.regulator.integrated).matrix(self._modes)
        return close_loop(self._held, np.vstack([self._to_model, integrated]), law)

    def margins(self, loop: Loop) -> Margins:
        return loop_margins(loop, self._neutral_rate)[0]

    def assess(self, law: Law, estimator_remedy: str | None) -> Assessment:
        """A large plant is then also checked by its calls, for the modes that the model lacks."""
        assessment = self._assess_linear(law, estimator_remedy)
        if not self.model.is_projection or assessment.margins == UNSTABLE:
            return assessment
        from robustenkf.control.spillover import check_full_loop  # which loads scipy.sparse

        warnings, calls = check_full_loop(self.problem, assessment.law, self._neutral_rate)
        if warnings:
            return Assessment(assessment.law, UNSTABLE, warnings, calls)
        return assessment._replace(calls=calls)

    def _assess_linear(self, law: Law, remedy: str | None) -> Assessment:
        plain, growth = loop_margins(self.close(law.at_bound(0)), self._neutral_rate)
        if is_automatic := law.robust.is_automatic:
            law = tune_robust_law(law, self.close, plain, self._neutral_rate)
        margins = self.margins(self.close(law)) if law.robust.bound else plain

        warnings = []
        if plain == UNSTABLE:
            warnings = [self._unstable(law, growth, remedy)]
        elif is_thin(plain) and is_thin(margins):
            warnings = [self._thin(law, plain, margins, remedy)]
        elif is_thin(margins) and not is_automatic:
            warnings = [
                f"Sampled at `dt={law.dt:g}`, the robust term leaves the linear loop "
                f"{'a thin' if margins.phase else 'no'} margin. "
                f'Set `{law.robust.setting}="auto"`, or lower `dt`.'
            ]
        return Assessment(law, margins, warnings)

    def _unstable(self, law: Law, growth: float, remedy: str | None) -> str:
        gain, suspect = law.regulator.gain[:, : law.regulator.rank], self._suspect
        unsampled_growth = self._plant.poles(gain @ self._to_model).real.max()
        if unsampled_growth > self._neutral_rate and suspect:
            return (
                f"{suspect.subject} does not stabilise the plant: a mode grows at the rate "
                f"{unsampled_growth:.3g}. {suspect.remedy}"
            )
        return (
            f"Sampled at `dt={law.dt:g}`, the loop is unstable: a mode grows at the rate "
            f"{growth:.3g}. {remedy or self._remedy(law)}"
        )

    def _thin(self, law: Law, plain: Margins, margins: Margins, remedy: str | None) -> str:
        subject = f"Sampled at `dt={law.dt:g}`, the loop"
        if not remedy and self._suspect is _SHORT_HORIZON and plain.gain_low > 1 / THIN_GAIN:
            subject, remedy = _SHORT_HORIZON.subject, "Raise `learn(horizon=…)`, or lower `r`."
        return f"{subject} {describe_thin(margins)} {remedy or self._remedy(law)}"

    def _remedy(self, law: Law) -> str:
        """Where the estimator is not the cause. Only what is not in use already."""
        prompt = replace(law.at_bound(0), estimator=FullState(), delay=0)
        if law.delay and not is_thin(self.margins(self.close(prompt))):
            if self._plant.poles().real.max() <= self._neutral_rate:
                return "The dead time is the cause. Raise `r`, for a slower loop."
            return (
                "The dead time is the cause. An unstable plant runs away during it, which limits "
                "the margins of any controller. Shorten it."
            )
        if not (self.problem.is_held and self._suspect is None):
            return "Lower `dt`, raise `r`, or design for the hold with `sampled=True`."
        if self._plant.dt == law.dt:
            return "Raise `r`, or give the plant a shorter step."
        return "Lower `dt`, or raise `r`."

    @property
    def _neutral_rate(self) -> float:
        return NOTICEABLE / self.duration

    @property
    def _suspect(self) -> Suspect | None:
        return self.model.suspect or (
            _SHORT_HORIZON if self.problem.horizon else self.method_suspect
        )

    @property
    def _is_on_model(self) -> bool:
        return self.model.is_projection or self.problem.plant.system.hides_state

    @property
    def _plant(self) -> LinearSystem:
        return (self.model if self._is_on_model else self.problem.plant).linearisation.model

    @cached_property
    def _held(self) -> LinearStepper:
        assert self.problem.dt is not None
        return self._plant.held(self.problem.dt)

    @cached_property
    def _modes(self) -> Array:
        """The plant's z is modesᵀ times the state of `_plant`."""
        return self.model.modes if self._is_on_model else np.eye(self._plant.n_states)

    @cached_property
    def _to_model(self) -> Array:
        """From the state of `_plant` to the regulator's x."""
        return np.eye(self._plant.n_states) if self._is_on_model else self.model.basis

    @cached_property
    def _readings(self) -> Array:
        assert self.problem.sensors is not None
        return self.problem.sensors.matrix(self._modes)
