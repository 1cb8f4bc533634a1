"""A plant's matrices at its operating point. The dual EnKF never sees them."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.systems.base import System
from robustenkf.systems.breaks import secant_errors
from robustenkf.systems.jacobian import (
    Derivatives,
    Function,
    differentiate,
    is_coarse,
    require_finite,
    widen_probes,
)
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.screening import screen_axes


class Linearisation(NamedTuple):
    model: LinearSystem
    calls: int = 0  # states at which the simulator was evaluated
    errors: Array | None = None  # of [A, B], as the probes estimate them; None if they are exact
    secant_errors: Array | None = None  # what jumps and kinks add to [A, B] at typical sizes
    sizes: Array | float = 1.0  # those of the states
    repeats: int = 0  # of each probe of a noisy plant, whose `errors` are standard errors


def probed_map(system: System) -> Simulator:
    """`rhs`, or a step as it is: once x is subtracted, a probe that was lost no longer shows."""
    return system.stepper(system.dt) if system.dt else system.rhs


def linearise(system: System, sizes: Array, point: OperatingPoint) -> Linearisation:
    """By finite differences, from probes no larger than a few times the states' usual `sizes`."""
    if exact := system.linearised():
        return Linearisation(_require_finite(exact))
    if averaged := system.averaged(point):
        return averaged
    n, dt, simulator, calls = system.n_states, system.dt or 1.0, probed_map(system), []

    def f(points: Array) -> Array:
        calls.append(len(points))
        return simulator(points[:, :n], points[:, n:])

    # The axes are the states, which have no bounds, and then the inputs.
    probes, widest, sides = point.input_probes()
    probes, sides = np.append(4 * sizes, probes), np.append(np.zeros(n), sides)
    widest = np.append(np.full(n, np.inf), widest)
    axes, breaks = np.eye(len(probes)), None
    if system.is_black_box:
        noise, rest = np.broadcast_to(system.noise * dt, n), axes[:, :n] * bool(system.dt)
        found, is_smooth = _screen_then_search(f, probes, widest, sides, rest, noise)
        # Nothing is known of an input's range without limits, and the function may clip it.
        is_known = np.append(np.ones(n, bool), np.isfinite(point.u_max - point.u_min))
        reach = (is_known & (sides == 0)) * probes / 2
        breaks = secant_errors(f, axes, reach, found, noise, is_smooth).T / dt
    else:
        found = differentiate(f, axes, probes, sides)
    A, B = np.hsplit(found.values.T.copy(), [n])
    model = LinearSystem.discrete(A, B, dt) if system.dt else LinearSystem(A, B)
    return Linearisation(_require_finite(model), sum(calls), found.errors.T / dt, breaks, sizes)


def _screen_then_search(
    f: Function, sizes: Array, widest: Array, sides: Array, rest: Array, noise: Array
) -> tuple[Derivatives, Array]:
    """`screen_axes`, with a ladder of probes along each axis that it does not find smooth."""
    (values, errors), is_smooth = screen_axes(f, sizes, widest, sides, rest, noise)
    if len(left := np.flatnonzero(~is_smooth)):
        axes = np.eye(len(sizes))[left]
        values[left], errors[left] = found = differentiate(f, axes, sizes[left], sides[left])
        if is_coarse(noise, abs(values * sizes[:, None]).max(axis=0)):
            wide = widen_probes(f, axes, found, sizes[left], widest[left], sides[left], noise)
            values[left], errors[left] = wide
    return Derivatives(values, errors), is_smooth


def _require_finite(model: LinearSystem) -> LinearSystem:
    require_finite(model.A)
    require_finite(model.B)
    return model
