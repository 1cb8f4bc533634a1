"""Checks on rollouts of a user's function, chiefly a finer pass over those that keep swinging.

The integrator bounds the error of each substep. A motion that settles forgets those errors. One
that swings adds them up, and where its period depends on its amplitude, each also shifts all later
swings. The final error then grows as the square of the distance travelled.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array, abridged
from robustenkf.errors import NumericalError, Stalled
from robustenkf.evaluation.outcome import Outcome
from robustenkf.evaluation.scenario import Scenario
from robustenkf.systems.base import USUAL, WHOLE_SPACE, Integration, System
from robustenkf.systems.calling import Watch
from robustenkf.systems.compiling import Compilation
from robustenkf.systems.spec import Spec

_FINAL_ERROR = 1e-4
_ONE_SWING = 2.0  # from one side to the other, in units of `Outcome.travel`
_HARMLESS_SWINGS = 3
_FINEST = 1e-11  # rounding sets in below it
_LOST = 0.3  # passes that differ by this share have parted, and tell nothing of each other's error
_SUBSTEPS = (16, 200)  # the fewest and the most, where they are fixed
_NEAR = 100  # typical sizes
_AT_REST = 1e-3  # of the first distance: what is left below it may be chatter
_ROUGH = 0.02  # of the norm. A jump has that on 24 points, where its cost is 4% off
_STABLE_STEPS = 3  # times `Spec.longest_dt`, where the Runge–Kutta stages become unstable


def accurate_outcome(
    spec: Spec,
    scenario: Scenario,
    roll_out: Callable[[Integration], Outcome],
    may_repeat: bool,
    plans: bool,
) -> Outcome:
    """With the user's functions compiled, unless one proves wrong where the rollouts went."""
    steps = scenario.steps * scenario.dt / (spec.system.dt or scenario.dt)
    with Compilation(spec.compiles, math.inf if plans else steps, len(scenario.initial)) as job:
        while True:
            outcome = _integrate(spec, scenario.dt, roll_out, may_repeat)
            x, u = np.hsplit(outcome.visited, [spec.n_states])
            if job.is_confirmed_at(spec.point.x_eq + x, spec.point.u_eq + u):
                return replace(outcome, compilation=job.report)


def _integrate(
    spec: Spec, dt: float, roll_out: Callable[[Integration], Outcome], may_repeat: bool
) -> Outcome:
    """The usual pass, or what must take its place. `may_repeat` allows a second, finer one."""
    if not spec.system.is_black_box:
        return roll_out(USUAL)
    run = partial(_watch_domain, spec, roll_out)
    try:
        first = run(USUAL)
    except Stalled as error:
        return _in_fixed_steps(spec, dt, run, error)
    return _refine(first, run) if may_repeat and not spec.system.dt else first


def _watch_domain(
    spec: Spec, roll_out: Callable[[Integration], Outcome], integration: Integration
) -> Outcome:
    """Notes where a rollout that had not run away left the domain of a user's function."""
    watch = Watch()
    outcome = roll_out(replace(integration, watch=watch))
    for x in watch.undefined:
        if (abs(x - spec.point.x_eq) < _NEAR * spec.sizes).all():
            return replace(outcome, undefined=(x, watch.error))
    return outcome


def _in_fixed_steps(
    spec: Spec, dt: float, roll_out: Callable[[Integration], Outcome], error: Stalled
) -> Outcome:
    """For a motion that slides along a jump of `rhs`, as under Coulomb friction."""
    if spec.n_states > WHOLE_SPACE:
        raise error
    fastest = abs(spec.linearisation.model.poles()).max()
    if (count := max(_SUBSTEPS[0], math.ceil(dt * fastest))) > _SUBSTEPS[1]:
        raise error
    outcome = roll_out(Integration(substeps=count))
    if outcome.course.diverged:  # which could be the fault of these steps
        raise error
    return replace(outcome, substeps=count)


def _refine(first: Outcome, roll_out: Callable[[Integration], Outcome]) -> Outcome:
    """`first`, or a finer outcome, which counts the rollouts that may exceed _FINAL_ERROR."""
    if (swings := first.travel / _ONE_SWING) <= _HARMLESS_SWINGS:
        return first
    tolerance = max(USUAL.tolerance / swings**2, _FINEST)
    try:
        second = roll_out(Integration(tolerance))
    except NumericalError:
        return replace(first, unconfirmed=int(np.isfinite(first.metrics["ratio"]).sum()))
    gap = _gap(first, second)
    is_confirmed = (gap < _LOST) & (gap * tolerance / USUAL.tolerance <= _FINAL_ERROR)
    return replace(second, unconfirmed=int(np.sum(~is_confirmed)))


def accuracy_warnings(outcomes: dict[str, Outcome], system: System) -> list[str]:
    """At most one of each kind."""
    warnings = []
    if counts := {repr(name): o.unconfirmed for name, o in outcomes.items() if o.unconfirmed}:
        warnings.append(
            f"Under {', '.join(counts)}, a finer integration could not confirm the end of "
            f"{sum(counts.values())} rollouts to {_FINAL_ERROR:g}. They are that sensitive if the "
            "plant is chaotic or the policy is random. Rely on the means over many rollouts, or "
            "shorten `horizon`."
        )
    if undefined := [(name, *o.undefined) for name, o in outcomes.items() if o.undefined]:
        name, state, error = undefined[0]
        x = abridged(state)
        warnings.append(
            f"Under {name!r}, {'step' if system.dt else 'rhs'} returned a NaN from x = {x}, or "
            "refused that state, and such rollouts count as diverged. That may be no fault of the "
            "policy. Make it defined there, for example with np.maximum(level, 0) under a root."
            f"\n{error}".rstrip()
        )
    if substeps := [o.substeps for o in outcomes.values() if o.substeps]:
        warnings.append(
            "The integrator could not keep its tolerance, as happens where `rhs` jumps. Some "
            f"rollouts took {substeps[0]} fixed substeps in each sample instead, and their error "
            "is unknown. Smooth the jump, with np.tanh(v / 1e-3) for np.sign(v)."
        )
    return warnings


def grid_warnings(outcomes: dict[str, Outcome], plant: Spec, dt: float) -> list[str]:
    """For an equation: a step too long for its nonlinear terms, and fields as fine as the grid."""
    if plant.regridded is None:
        return []
    warnings, [points] = [], plant.grid_shape
    if dt > _STABLE_STEPS * plant.longest_dt:
        warnings.append(
            f"`dt={dt:g}` is too long for the equation's nonlinear terms, so rollouts may be wrong "
            f"or diverge. Lower it to {plant.longest_dt:.1g}."
        )
    shares = {name: _short_waves(o.course.field, points) for name, o in outcomes.items()}
    if shares[name := max(shares, key=shares.__getitem__)] > _ROUGH:
        warnings.append(
            f"The grid may not resolve the rollouts: under {name!r}, waves of a few points make up "
            f"{shares[name]:.0%} of the field. Raise `points`."
        )
    return warnings


def _short_waves(states: Array, points: int) -> float:
    """Their share of a rollout's norm. The fourth difference over 16 passes the shortest whole."""
    states = np.nan_to_num(states)  # one that diverged counts until then, since that may be why
    short = np.diff(states.reshape(len(states), -1, points), 4) / 16
    return float(np.linalg.norm(short) / (np.linalg.norm(states) or 1.0))


def _gap(coarse: Outcome, fine: Outcome) -> Array:
    """The share by which two passes differ: in each ratio, and in the first rollout's states."""
    a, b, field = coarse.metrics["ratio"], fine.metrics["ratio"], np.nan_to_num(fine.course.field)
    with np.errstate(invalid="ignore"):
        gap = np.where(a == b, 0.0, abs(a - b) / (b + _AT_REST))
        if np.isfinite(a[0]):
            gap[0] = np.fmax(gap[0], abs(coarse.course.field - field).max() / abs(field).max())
    return gap
