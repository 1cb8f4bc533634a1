"""A sampling time and a horizon for a plant whose user gave none, from its optimal loop."""

import math

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.linear import LinearSystem

_LEAST_STEPS = 1000  # in a horizon, so that curves are smooth and costs are summed well
_MANY_STEPS = 10_000  # in a horizon, beyond which a trial of an equation is slow or cut short
_LAG = 0.1  # the bandwidth times dt: a hold then costs about 3° of phase
_FELT = 0.45  # where the loop's gain is below ½, no delay can destabilise it
_DECAYED = 0.02  # as a mode has after four time constants
_MOST_LENGTHENINGS = 6  # which make a horizon 100 times as long


def choose_timing(
    model: LinearSystem, K: Array, states: Array | None = None, longest_dt: float = math.inf
) -> tuple[float, float]:
    """(dt, horizon). The horizon is ten of the slowest time constants under u = −K x, rounded
    down by `round_down`, which leaves four to ten. It is longer if some initial `states` need that.

    The step follows the loop's bandwidth: the highest frequency at which the feedback still
    answers a disturbance on the inputs. Fast modes that it leaves alone do not count. With
    `states`, it is longer if that takes many steps and the loop stays stable.
    """
    rates, vectors = np.linalg.eig(model.A - model.B @ K)
    poles = model.as_rates(rates)
    decay = -poles.real[-poles.real > 1e-9 * np.median(abs(poles))]
    horizon = round_down(10 / min(decay, default=1.0))
    if states is not None:
        loop = LinearSystem(model.A - model.B @ K, model.B, model.dt)
        horizon = _lengthen_horizon(loop, states, horizon)
    if model.dt is not None:
        return model.dt, max(horizon, 100 * model.dt)
    fastest = max(float(abs(poles).max()), 1 / horizon)
    frequencies = np.geomspace(1 / horizon, 10 * fastest, 200)
    frequencies = np.append(frequencies, poles.imag[(poles.imag > 0) & (poles.real < 0)])
    into, out_of = np.linalg.lstsq(vectors, model.B, rcond=None)[0], K @ vectors
    with np.errstate(all="ignore"):
        responses = [(out_of / (1j * omega - rates)) @ into for omega in frequencies]
    gains = abs(np.linalg.eigvals(np.nan_to_num(responses, posinf=0, neginf=0))).max(axis=1)
    bandwidth = frequencies[gains >= min(_FELT, gains.max() / 2)].max() if gains.any() else 0.0
    dt = round_down(1 / max(bandwidth / _LAG, _LEAST_STEPS / horizon, 1 / longest_dt))
    if states is not None:
        dt = _lengthen_step(model, K, dt, min(horizon / _MANY_STEPS, longest_dt), poles.real.max())
    return dt, horizon


def _lengthen_step(model: LinearSystem, K: Array, dt: float, most: float, slowest: float) -> float:
    """A loop around waves answers at every resonance that the grid has, so its bandwidth is the
    grid's. The step grows while the held loop keeps half of its slowest decay, and stays stable
    under twice the gain."""
    while (longer := round_down(2.5 * dt)) <= round_down(most):
        held = model.sampled(longer)
        if not (held.poles(K).real.max() < slowest / 2 < 0 and held.poles(2 * K).real.max() < 0):
            break
        dt = longer
    return dt


def _lengthen_horizon(loop: LinearSystem, states: Array, horizon: float) -> float:
    """Transport keeps a field whole until it has left the domain, however fast its poles are."""
    for _ in range(_MOST_LENGTHENINGS):
        if np.linalg.norm(states @ loop.held(horizon).A.T) <= _DECAYED * np.linalg.norm(states):
            break
        horizon = round_down(2.5 * horizon)
    return horizon


def round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    value *= 1 + 1e-6
    exponent = math.floor(math.log10(value))
    digit = max((digit for digit in (2, 5) if digit * 10.0**exponent <= value), default=1)
    return float(f"{digit}e{exponent}")
