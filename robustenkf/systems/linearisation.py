"""A plant's matrices at its operating point. The dual EnKF never sees them."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.base import System
from robustenkf.systems.breaks import secant_errors
from robustenkf.systems.jacobian import Function, Slopes, sharpened, slopes
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.trim import limit_sides


class Linearisation(NamedTuple):
    model: LinearSystem
    errors: Array | None = None  # of [A, B], as the probes estimate them; None if they are exact
    calls: int = 0  # states at which the simulator was evaluated
    secant_errors: Array | None = None  # what jumps and kinks add to [A, B] at usual deviations


def linearise(system: System, sizes: Array, point: OperatingPoint) -> Linearisation:
    """By finite differences, from probes no larger than a few times the states' usual `sizes`."""
    n, m, calls = system.n_states, system.n_inputs, []
    if exact := system.linearised():
        return Linearisation(_finite(exact))
    # A step is probed as it is. Once x is subtracted, a probe that was lost no longer shows.
    simulator = system.rhs if system.dt is None else system.stepper(system.dt)

    def f(points: Array) -> Array:
        calls.append(len(points))
        return simulator(points[:, :n], points[:, n:])

    (below, above), sides = point.input_bounds, limit_sides(point.u_eq, point)
    room = np.where(sides == 0, np.minimum(-below, above), above - below)
    probes = np.concatenate([4 * sizes, np.minimum(4 * point.input_sizes, room)])
    sides, room = np.pad(sides, (n, 0)), np.pad(room, (n, 0), constant_values=np.inf)
    found, far, dt = slopes(f, np.eye(n + m), probes, sides), None, system.dt or 1.0
    if system.is_black_box:
        noise = np.broadcast_to(system.noise * dt, n)
        found = sharpened(f, found, probes, room, sides, noise)
        # Nothing is known of an input's range without limits, and the function may clip it.
        is_known = np.append(np.ones(n, bool), np.isfinite(above - below)) & (sides == 0)
        far = _along_axes(f, is_known * probes / 2, found, noise).T / dt
    A, B = np.hsplit(found.values.T.copy(), [n])
    model = LinearSystem(A, B) if system.dt is None else LinearSystem.discrete(A, B, system.dt)
    return Linearisation(_finite(model), found.errors.T / dt, sum(calls), far)


def _along_axes(f: Function, reach: Array, tangent: Slopes, noise: Array) -> Array:
    """`secant_errors`, for each axis that has a `reach`, and per unit of that axis."""
    errors, tried = np.zeros_like(tangent.values), reach > 0
    scale = reach[tried, None]
    scaled = Slopes(*(scale * part[tried] for part in tangent))
    errors[tried] = secant_errors(f, np.diag(reach)[tried], scaled, noise) / scale
    return errors


def _finite(model: LinearSystem) -> LinearSystem:
    if not (np.isfinite(model.A).all() and np.isfinite(model.B).all()):
        raise InputError(
            "The plant overflows or is undefined right beside its operating point, so it has no "
            "slope there. Check its coefficients, or move the point inside its domain."
        )
    return model
