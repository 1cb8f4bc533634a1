"""Fitting the robust law to a design, and judging the linear loop that they close."""

from dataclasses import replace
from typing import NamedTuple

from robustenkf.common.arrays import Array
from robustenkf.control.automatic import tuned
from robustenkf.control.design import Design
from robustenkf.control.loop import Loop, close_loop, reading_matrix
from robustenkf.control.margins import UNSTABLE, Margins, loop_margins
from robustenkf.control.robust import RobustLaw
from robustenkf.findings import found
from robustenkf.systems.linear import LinearSystem

_THIN_GAIN, _THIN_PHASE = 1.4, 20.0  # well under the usual 2 and 45°, so that a warning means it
NOTICEABLE = 0.01  # the growth over a horizon below which a mode counts as undamped


class Assessed(NamedTuple):
    law: RobustLaw
    margins: Margins
    warnings: list[str]


def assess(
    design: Design,
    law: RobustLaw,
    *,
    automatic: bool,
    plant: LinearSystem,
    modes: Array | None,
    horizon: float,
    origin: str,
) -> Assessed:
    """Tune the law if it is `automatic`, and find the margins of its loop around `plant`.

    `plant` acts on z, or with `modes` on the x of z = modesᵀ · x. `origin` says what the gain came
    from, for the advice: "model" for a fitted one, "horizon", "filter", "sampled" or "exact".
    """
    held, reads, idle = plant.held(law.dt), reading_matrix(design, modes), NOTICEABLE / horizon

    def close(law: RobustLaw) -> Loop:
        return close_loop(held, reads, design, law)

    plain, growth = margins = loop_margins(close(law.at_bound(0)), idle)
    if automatic:
        law = tuned(design, law, close, plain, idle)
    if law.bound:
        margins = loop_margins(close(law), idle)

    direct = replace(design, estimator=None)

    def remedy() -> str:
        """The estimator is to blame only if the loop would be sound on the state itself."""
        if design.estimator:
            loop = close_loop(held, reading_matrix(direct, modes), direct, law.at_bound(0))
            if not _is_thin(loop_margins(loop, idle)[0]):
                return "estimator"
        if origin == "horizon" and plain.gain_low > 1 / _THIN_GAIN and plain != UNSTABLE:
            return "horizon"
        if origin != "sampled":
            return "held"
        return "stepped" if plant.dt == law.dt else "sampled"

    warnings = []
    if plain == UNSTABLE:
        feedback = reading_matrix(direct, modes)[: design.rank]
        unheld = plant.poles(design.gain[:, : design.rank] @ feedback).real.max()
        if unheld > idle and origin in ("model", "horizon", "filter"):
            warnings = [found(f"unstable_{origin}", rate=unheld)]
        else:
            warnings = [found(f"unstable_{remedy()}", rate=growth, dt=law.dt)]
    elif _is_thin(plain) and _is_thin(margins[0]):
        warnings = [found(f"thin_{remedy()}", dt=law.dt, **margins[0]._asdict())]
    elif _is_thin(margins[0]) and not automatic:
        left, setting = (
            "a thin" if margins[0].phase else "no",
            "bandwidth" if law.integrates else "layer",
        )
        warnings = [found("thin_term", dt=law.dt, left=left, setting=setting)]
    return Assessed(law, margins[0], warnings)


def _is_thin(margins: Margins) -> bool:
    low, high, phase, _ = margins
    return low > 1 / _THIN_GAIN or high < _THIN_GAIN or phase < _THIN_PHASE
