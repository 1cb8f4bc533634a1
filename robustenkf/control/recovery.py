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
from robustenkf.systems.spec import Spec

_FACTORS = (3, 10, 30, 100, 300, 1e3, 3e3, 1e4, 3e4)  # on the drift
_NEARLY = 0.9  # of the best margins, since the last tenth costs far more noise than it is worth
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
    law: Law, design: DesignEstimator, sensing: Sensing, is_automatic: bool, assessor: Assessor
) -> Recovered:
    """Give an estimator to a law on the whole state.

    An automatic drift rises from the sensing's own until the margins are back, but not until the
    noise moves an input further than the state usually does.
    """
    wanted = assessor.margins(law.at_bound(0))
    for_choice, for_remedy = tee(_candidates(law, design, sensing, assessor))
    chosen = next(for_choice)
    if is_automatic:
        usual = _usual_inputs(law, assessor.problem.plant)
        calm = takewhile(lambda candidate: (candidate.jitter <= usual).all(), for_choice)
        chosen = _first_to_recover(chain([chosen], calm), wanted)
    remedy = None
    if is_thin(chosen.margins) and not is_thin(wanted):
        remedy = _remedy(_first_to_recover(for_remedy, wanted), sensing)
    figures = {"drift": chosen.drift.tolist(), "jitter": np.nan_to_num(chosen.jitter).tolist()}
    report = {"name": chosen.law.estimator.name, **figures}
    return Recovered(chosen.law, chosen.warnings, report, remedy)


def _candidates(
    law: Law, design: DesignEstimator, sensing: Sensing, assessor: Assessor
) -> Iterator[_Candidate]:
    """With ever more drift, for as long as that brings no trouble of its own."""

    def with_drift(drift: Array) -> _Candidate:
        estimator, warnings = design(replace(sensing, drift=drift))
        plain = (own := replace(law, estimator=estimator)).at_bound(0)
        jitter = assessor.close(plain).jitter(sensing.noise)
        return _Candidate(own, drift, assessor.margins(plain), jitter, warnings)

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


def _usual_inputs(law: Law, plant: Spec) -> Array:
    """How far state feedback moves each input from the plant's initial states, within its range."""
    regulator = law.regulator
    x = plant.draw(np.random.default_rng(0), _DRAWS) @ regulator.basis.T
    moves = np.sqrt(np.mean((x @ regulator.gain[:, : regulator.rank].T) ** 2, axis=0))
    return np.where(
        np.isfinite(law.point.u_max - law.point.u_min),
        np.minimum(moves, law.point.input_sizes),
        moves,
    )


def _remedy(best: _Candidate, sensing: Sensing) -> str:
    more = f"more of the state with `{sensing.sensors.argument}`"
    if is_thin(best.margins):
        return f"The estimator is the cause, and no `drift` mends it. Read {more}."
    return (
        f"The estimator is the cause. Set `drift={best.drift.max():.2g}`, which makes the inputs "
        f"noisier, or read {more}."
    )
