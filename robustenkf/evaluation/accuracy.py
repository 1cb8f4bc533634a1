"""Checks on rollouts of a user's function, chiefly a finer pass over those that keep swinging.

The integrator bounds the error of each substep. A motion that settles forgets those errors. One
that swings adds them up, and where its period depends on its amplitude, each also shifts all later
swings. The final error then grows as the square of the distance travelled.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustenkf.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.evaluation.rollouts import Outcome
from robustenkf.findings import Finding, found
from robustenkf.plants.base import Shifted, System
from robustenkf.plants.functions import FunctionSystem
from robustenkf.plants.integrator import TOLERANCE

_FINAL_ERROR = 1e-4
_ONE_SWING = 2.0  # from one side to the other, in units of `Outcome["travel"]`
_HARMLESS_SWINGS = 3
_FINEST = 1e-11  # rounding sets in below it
_LOST = 0.3  # passes that differ by this share have parted, and tell nothing of each other's error
_AT_REST = 1e-3  # of the first distance: what is left below it may be chatter


def watched(system: System) -> System:
    return _changed(system, lambda own: replace(own, function=own.function.watched())) or system


def refined(system: System, first: Outcome, roll_out: Callable[[System], Outcome]) -> Outcome:
    """`first`, or a finer outcome, in which "unconfirmed" marks what may exceed _FINAL_ERROR."""
    if (swings := float(first["travel"]) / _ONE_SWING) <= _HARMLESS_SWINGS or system.dt:
        return first
    tolerance = max(TOLERANCE / swings**2, _FINEST)
    if (finer := _changed(system, lambda own: replace(own, tolerance=tolerance))) is None:
        return first
    try:
        second = roll_out(finer)
    except NumericalError:
        return first | {"unconfirmed": np.isfinite(first["ratio"])}
    gap = _gap(first, second)
    is_confirmed = (gap < _LOST) & (gap * tolerance / TOLERANCE <= _FINAL_ERROR)
    return second | {"unconfirmed": ~is_confirmed}


def accuracy_findings(outcomes: dict[str, Outcome]) -> list[Finding]:
    counts = {name: int(np.sum(o.get("unconfirmed", 0))) for name, o in outcomes.items()}
    if not (names := [repr(name) for name, count in counts.items() if count]):
        return []
    return [
        found("unconfirmed", count=sum(counts.values()), names=", ".join(names), error=_FINAL_ERROR)
    ]


def _gap(coarse: Outcome, fine: Outcome) -> Array:
    """The share by which two passes differ: in each ratio, and in the first rollout's states."""
    a, b, field = coarse["ratio"], fine["ratio"], np.nan_to_num(fine["field"])
    with np.errstate(invalid="ignore"):
        gap = np.where(a == b, 0.0, abs(a - b) / (b + _AT_REST))
        if np.isfinite(a[0]):
            gap[0] = np.fmax(gap[0], abs(coarse["field"] - field).max() / abs(field).max())
    return gap


def _changed(system: System, change: Callable[[FunctionSystem], System]) -> System | None:
    """None for a system that is no user's function."""
    if isinstance(system, Shifted):
        inner = _changed(system.system, change)
        return inner and replace(system, system=inner)
    return change(system) if isinstance(system, FunctionSystem) else None
