"""Loop transfer recovery: the estimator that gives back the margins of state feedback.

An estimator that expects a larger disturbance on the inputs relies less on them, so an error in
their gain or phase misleads it less (Doyle and Stein). The price is more of the sensors' noise in
the inputs, and a zero in the right half-plane limits what any estimator recovers.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, takewhile, tee
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.assessment import Assessor
from robustenkf.control.estimators import Estimator
from robustenkf.control.law import Law
from robustenkf.control.margins import Margins, is_thin, share_kept
from robustenkf.errors import NumericalError
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.noises import Noises
from robustenkf.systems.spec import Spec

_FACTORS = (3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4)  # on the drift
_NEARLY = 0.9  # of the best margins, since the last tenth costs far more noise than it is worth
_CALM, _SATURATING = 1 / 8, 1 / 3  # noise on an input, as a share of its range
_OF_DATA = 1 / 4  # the same, of its deviation in the data behind a fit
_DRAWS = 32  # initial states, which show how far the inputs usually move

DesignEstimator = Callable[[Sensing], tuple[Estimator, list[str]]]


class Recovered(NamedTuple):
    law: Law
    warnings: list[str]
    report: dict[str, Any] | None = None  # the `estimator` section of run.json
    remedy: str | None = None  # if it is the estimator that leaves the margins thin


class _Candidate(NamedTuple):
    law: Law
    drift: Array
    margins: Margins  # without the robust term
    jitter: Array  # how far the sensors' noise moves each input from one sample to the next
    warnings: list[str]


def recover_margins(
    law: Law, design: DesignEstimator, noises: Noises, assessor: Assessor
) -> Recovered:
    """Give an estimator to a law on the whole state.

    An automatic drift rises until the margins are back, but not until the noise moves an input
    further than the state usually does, or over much of its range.
    """
    plant = assessor.problem.plant
    moves, span = _usual_moves(law, plant), law.point.u_max - law.point.u_min
    sensing = noises.sensing(assessor.model, assessor.problem, moves, assessor.duration / 10)
    wanted = assessor.margins(assessor.close(law.at_bound(0)))
    most = np.minimum(moves, _CALM * span)
    if fitted := plant.fitted and plant.fitted.noise:
        # A fit errs by the data's noise over its inputs, and is amplified as the noise is.
        most = np.minimum(most, _OF_DATA * fitted.input_sizes)
    for_choice, for_calm, for_any = tee(_candidates(law, design, sensing, assessor), 3)

    def best_calm(candidates: Iterator[_Candidate]) -> _Candidate:
        first, calm = next(candidates), takewhile(lambda c: (c.jitter <= most).all(), candidates)
        return _first_to_recover(chain([first], calm), wanted)

    chosen, remedy = next(for_choice) if noises.drift else best_calm(for_choice), None
    if is_thin(chosen.margins) and not is_thin(wanted):
        remedy = _remedy(best_calm(for_calm), for_any, sensing.sensors.argument)
    warnings = chosen.warnings + _saturation_warnings(chosen.jitter, span, bool(noises.drift))
    figures = {"drift": chosen.drift.tolist(), "jitter": np.nan_to_num(chosen.jitter).tolist()}
    return Recovered(chosen.law, warnings, {"name": chosen.law.estimator.name, **figures}, remedy)


def _candidates(
    law: Law, design: DesignEstimator, sensing: Sensing, assessor: Assessor
) -> Iterator[_Candidate]:
    """With ever more drift, for as long as that brings no new warning."""

    def with_drift(drift: Array) -> _Candidate:
        estimator, warnings = design(replace(sensing, drift=drift))
        own = replace(law, estimator=estimator)
        loop = assessor.close(own.at_bound(0))
        return _Candidate(own, drift, assessor.margins(loop), loop.jitter(sensing.noise), warnings)

    yield (first := with_drift(sensing.drift))
    with contextlib.suppress(NumericalError):
        later = (with_drift(factor * sensing.drift) for factor in _FACTORS)
        yield from takewhile(lambda candidate: candidate.warnings == first.warnings, later)


def _first_to_recover(candidates: Iterable[_Candidate], wanted: Margins) -> _Candidate:
    """Or if none does, the first that comes nearly as close as any."""
    tried = []
    for candidate in candidates:
        if (share := share_kept(candidate.margins, wanted, candidate.law.dt)) >= 1:
            return candidate
        tried.append((share, candidate))
    enough = _NEARLY * max(share for share, _ in tried)
    return next(candidate for share, candidate in tried if share >= enough)


def _usual_moves(law: Law, plant: Spec) -> Array:
    """Of each input, under state feedback from the plant's initial states."""
    regulator = law.regulator
    x = plant.sample_states(_DRAWS) @ regulator.basis.T
    return np.sqrt(np.mean((x @ regulator.gain[:, : regulator.rank].T) ** 2, axis=0))


def _remedy(calm: _Candidate, candidates: Iterable[_Candidate], argument: str) -> str:
    cause, more = "The estimator is the cause", f"more of the state with `{argument}`"
    if not is_thin(calm.margins):
        drift = float(f"{calm.drift.max():.2g}")
        return f"{cause}. Set `drift={drift:g}`, which makes the inputs noisier, or read {more}."
    if all(is_thin(candidate.margins) for candidate in candidates):
        return f"{cause}, and no `drift` mends it. Read {more}."
    return (
        f"{cause}, and enough `drift` to mend it would swamp the inputs with noise. Use sensors "
        f"with less `noise`, or read {more}."
    )


def _saturation_warnings(jitter: Array, span: Array, is_given: bool) -> list[str]:
    if not jitter[worst := np.argmax(jitter / span)] > _SATURATING * span[worst]:
        return []
    return [
        f"The sensors' noise moves input {worst} by {jitter[worst]:.2g} from sample to sample, and "
        f"its whole range is {span[worst]:.3g}. It will often be at a limit, where the margins do "
        f"not hold. {'Lower `drift`, or use' if is_given else 'Use'} sensors with less `noise`."
    ]
