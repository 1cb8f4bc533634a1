"""Tuning the robust law, finding the loop's margins, and saying what to do if they are poor."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from robustenkf.common.arrays import Array
from robustenkf.control.estimators import FullState
from robustenkf.control.law import Law
from robustenkf.control.loop import close_loop, reading_matrix
from robustenkf.control.margins import UNSTABLE, Margins, loop_margins
from robustenkf.control.tuning import tune_robust_law
from robustenkf.synthesis.problem import Model, Problem, Suspect
from robustenkf.systems.linear import LinearStepper, LinearSystem

_THIN_GAIN, _THIN_PHASE = 1.4, 20.0  # well under the usual 2 and 45°, so that a warning means it
_NOTICEABLE = 0.01  # the growth over a horizon below which a mode counts as undamped
_SHORT_HORIZON = Suspect("The optimal control for this horizon", "Raise `learn(horizon=…)`.")


class Assessment(NamedTuple):
    law: Law  # tuned, if its robust law was automatic
    margins: Margins
    warnings: list[str]
    calls: int = 0  # of the simulator


def assess(
    law: Law, problem: Problem, model: Model, method_suspect: Suspect | None, duration: float
) -> Assessment:
    """On the plant's linearisation, or for a large plant on its projection and then by its calls.

    `duration` is that of a trial. `method_suspect` is named if the gain itself is unstable and
    neither the model nor a finite horizon can be the cause.
    """
    linear = model.linearisation if model.is_projection else problem.plant.linearisation
    suspect = model.suspect or (_SHORT_HORIZON if problem.horizon else method_suspect)
    assessor = _Assessor(
        plant=linear.model,
        held=linear.model.held(law.dt),
        modes=model.modes if model.is_projection else None,
        neutral_rate=_NOTICEABLE / duration,
        suspect=suspect,
        is_sampled=problem.is_held and suspect is None,
    )
    assessment = assessor.assess(law)
    if not model.is_projection or assessment.margins == UNSTABLE:
        return assessment
    from robustenkf.control.spillover import check_full_loop  # which loads scipy.sparse

    law = assessment.law
    warnings, calls = check_full_loop(problem.plant, problem.cost, law, assessor.neutral_rate)
    return (
        Assessment(law, UNSTABLE, warnings, calls) if warnings else assessment._replace(calls=calls)
    )


@dataclass(frozen=True)
class _Assessor:
    plant: LinearSystem  # acts on z, or with `modes` on the x of z = modesᵀ · x
    held: LinearStepper  # the same over a sample
    modes: Array | None
    neutral_rate: float
    suspect: Suspect | None
    is_sampled: bool  # whether the gain is exact for the sampled loop

    def assess(self, law: Law) -> Assessment:
        close = partial(close_loop, self.held, reading_matrix(law, self.modes))
        plain, growth = loop_margins(close(law.at_bound(0)), self.neutral_rate)
        if is_automatic := law.robust.is_automatic:
            law = tune_robust_law(law, close, plain, self.neutral_rate)
        margins = loop_margins(close(law), self.neutral_rate)[0] if law.robust.bound else plain

        warnings = []
        if plain == UNSTABLE:
            warnings = [self._unstable(law, growth)]
        elif _is_thin(plain) and _is_thin(margins):
            warnings = [self._thin(law, plain, margins)]
        elif _is_thin(margins) and not is_automatic:
            warnings = [
                f"Sampled at `dt={law.dt:g}`, the robust term leaves the linear loop "
                f"{'a thin' if margins.phase else 'no'} margin. "
                f'Set `{law.robust.setting}="auto"`, or lower `dt`.'
            ]
        return Assessment(law, margins, warnings)

    def _unstable(self, law: Law, growth: float) -> str:
        gain, rank = law.regulator.gain, law.regulator.rank
        reads = reading_matrix(replace(law, estimator=FullState()), self.modes)[:rank]
        unsampled_growth = self.plant.poles(gain[:, :rank] @ reads).real.max()
        if unsampled_growth > self.neutral_rate and self.suspect:
            return (
                f"{self.suspect.subject} does not stabilise the plant: a mode grows at the rate "
                f"{unsampled_growth:.3g}. {self.suspect.remedy}"
            )
        return (
            f"Sampled at `dt={law.dt:g}`, the loop is unstable: a mode grows at the rate "
            f"{growth:.3g}. {self._estimator_remedy(law) or self._sampling_remedy(law)}"
        )

    def _thin(self, law: Law, plain: Margins, margins: Margins) -> str:
        subject, remedy = f"Sampled at `dt={law.dt:g}`, the loop", self._estimator_remedy(law)
        if not remedy and self.suspect is _SHORT_HORIZON and plain.gain_low > 1 / _THIN_GAIN:
            subject, remedy = _SHORT_HORIZON.subject, "Raise `learn(horizon=…)`, or lower `r`."
        return (
            f"{subject} has a thin margin: it is stable for gains from {margins.gain_low:.3g} to "
            f"{margins.gain_high:.3g}, and has a phase margin of {margins.phase:.0f}°. "
            f"{remedy or self._sampling_remedy(law)}"
        )

    def _estimator_remedy(self, law: Law) -> str | None:
        """The estimator is to blame only if the loop would be sound on the state itself."""
        if law.sensors is None:
            return None
        direct = replace(law.at_bound(0), estimator=FullState())
        loop = close_loop(self.held, reading_matrix(direct, self.modes), direct)
        if _is_thin(loop_margins(loop, self.neutral_rate)[0]):
            return None
        return "Read more states in `sensors`, change `process_noise`, or raise `r`."

    def _sampling_remedy(self, law: Law) -> str:
        """Only what is not in use already."""
        if not self.is_sampled:
            return "Lower `dt`, raise `r`, or design for the hold with `sampled=True`."
        if self.plant.dt == law.dt:
            return "Raise `r`, or give the plant a shorter step."
        return "Lower `dt`, or raise `r`."


def _is_thin(margins: Margins) -> bool:
    low, high, phase, _ = margins
    return low > 1 / _THIN_GAIN or high < _THIN_GAIN or phase < _THIN_PHASE
