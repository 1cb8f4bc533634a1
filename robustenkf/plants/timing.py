"""A time step and a horizon for a system whose user gave none."""

import math

import numpy as np

from robustenkf.arrays import Array

_USUAL_STEPS = 5000
_MOST_STEPS = 20_000


def choose_timing(
    A: Array, hamiltonian: Array, dt: float | None, horizon: float | None
) -> tuple[float, float, bool]:
    """(dt, horizon, whether the horizon was cut short), from the poles under optimal control.

    The horizon is ten times the slowest time constant. The step resolves the feedback and every
    oscillation, but not the fast modes that merely decay.
    """
    poles = np.linalg.eigvals(hamiltonian)
    decay = abs(poles.real)
    slowest = min(decay[decay > 1e-12 * abs(poles).max()], default=1.0)
    wanted = horizon or _round_down(10 / slowest)
    if dt is None:
        feedback_rate = np.trace(A) + decay.sum() / 2  # the trace of BK
        fastest = max(10 * feedback_rate, 2 * abs(poles.imag).max(), _USUAL_STEPS / wanted)
        dt = _round_down(1 / fastest)
        if horizon is not None:
            dt = horizon / math.ceil(horizon / dt - 1e-9)
    horizon = horizon or dt * min(max(1, round(wanted / dt)), _MOST_STEPS)
    return dt, horizon, horizon < wanted / 2


def _round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    value *= 1 + 1e-6
    exponent = math.floor(math.log10(value))
    digit = max((digit for digit in (2, 5) if digit * 10.0**exponent <= value), default=1)
    return float(f"{digit}e{exponent}")
