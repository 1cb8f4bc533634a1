"""Checks on rollouts of a user's function, chiefly a finer pass over those that keep swinging.

The integrator bounds the error of each substep. A motion that settles forgets those errors. One
that swings adds them up, and where its period depends on its amplitude, each also shifts all later
swings. The final error then grows as the square of the distance travelled.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError, Stalled
from robustenkf.evaluation.rollouts import Outcome
from robustenkf.findings import found
from robustenkf.systems.base import WHOLE_SPACE, Shifted, System
from robustenkf.systems.calling import Watch
from robustenkf.systems.functions import FunctionSystem
from robustenkf.systems.integrator import TOLERANCE
from robustenkf.systems.spec import Spec

_FINAL_ERROR = 1e-4
_ONE_SWING = 2.0  # from one side to the other, in units of `Outcome["travel"]`
_HARMLESS_SWINGS = 3
_FINEST = 1e-11  # rounding sets in below it
_LOST = 0.3  # passes that differ by this share have parted, and tell nothing of each other's error
_SUBSTEPS = (16, 200)  # the fewest and the most, where they are fixed
_NEAR = 100  # usual deviations
_AT_REST = 1e-3  # of the first distance: what is left below it may be chatter


def watched(spec: Spec, system: System, roll_out: Callable[[System], Outcome]) -> Outcome:
    """With "undefined", if a rollout that had not run away left the domain of a user's function."""
    watch = Watch()
    own = _changed(system, lambda own: replace(own, function=replace(own.function, watch=watch)))
    outcome = roll_out(own or system)
    for x in watch.undefined:
        if (abs(x - spec.point.x_eq) < _NEAR * spec.sizes).all():
            return outcome | {"undefined": x, "error": np.array(watch.error)}
    return outcome


def in_fixed_steps(
    spec: Spec, dt: float, roll_out: Callable[[System], Outcome], error: Stalled
) -> Outcome:
    """For a motion that slides along a jump of `rhs`, as under Coulomb friction."""
    if spec.n_states > WHOLE_SPACE:
        raise error
    fastest = abs(spec.linearisation.model.poles()).max()
    count = max(_SUBSTEPS[0], math.ceil(dt * fastest))
    system = _changed(spec.system, lambda own: replace(own, substeps=count))
    if system is None or count > _SUBSTEPS[1]:
        raise error
    outcome = roll_out(system)
    if not np.isfinite(outcome["ratio"]).all():  # which could be the fault of these steps
        raise error
    return outcome | {"substeps": np.array(count)}


def refined(system: System, first: Outcome, roll_out: Callable[[System], Outcome]) -> Outcome:
    """`first`, or a finer outcome, in which "unconfirmed" marks what may exceed _FINAL_ERROR."""
    swings = float(first["travel"]) / _ONE_SWING
    if swings <= _HARMLESS_SWINGS or system.dt or "substeps" in first:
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


def accuracy_warnings(outcomes: dict[str, Outcome], system: System) -> list[str]:
    counts = {name: int(np.sum(o.get("unconfirmed", 0))) for name, o in outcomes.items()}
    names = ", ".join(repr(name) for name, count in counts.items() if count)
    unconfirmed = found("unconfirmed", count=sum(counts.values()), names=names, error=_FINAL_ERROR)
    undefined = [
        found(
            "undefined",
            name=name,
            function="step" if system.dt else "rhs",
            x=np.array2string(o["undefined"], 200, 3, threshold=8),
            error=f"\n{o['error'].item()}".rstrip(),
        )
        for name, o in outcomes.items()
        if "undefined" in o
    ]
    fixed = [
        found("fixed_steps", count=o["substeps"].item())
        for o in outcomes.values()
        if "substeps" in o
    ]
    return [unconfirmed] * bool(names) + undefined[:1] + fixed[:1]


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
