"""How much gain, phase and delay a sampled loop can take on all of the plant's inputs alike.

With a factor k on the inputs, the loop has a pole at z exactly if 1 + (k − 1)τ = 0 for an
eigenvalue τ of its complementary sensitivity T(z). On the unit circle, k is therefore real where τ
is, and has modulus 1 where Re τ = ½. For one input these are the classical margins.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.loop import Loop

THIN_GAIN, _THIN_PHASE = 1.4, 20.0  # well under the usual 2 and 45°, so that a warning means it
_KEPT = 0.8  # of a margin that was below the usual one to begin with
_FREQUENCIES = 200
_PER_TURN = 8  # frequencies in each full turn that a delay gives to the phase
_STRAIGHT, _PARTS = 0.01, 6  # a longer move of a locus may be curved, and is cut into so many
_REFINEMENTS = 6  # of each crossing, by interpolation. They leave an error of about 1e-6
_NEGLIGIBLE = 1e-6  # a smaller τ allows a gain of a million


class Margins(NamedTuple):
    gain_low: float
    gain_high: float
    phase: float  # degrees
    delay: float  # time


UNSTABLE = Margins(1.0, 1.0, 0.0, 0.0)


def is_thin(margins: Margins) -> bool:
    low, high, phase, _ = margins
    return low > 1 / THIN_GAIN or high < THIN_GAIN or phase < _THIN_PHASE


def describe_thin(margins: Margins) -> str:
    """Completes "the loop …"."""
    return (
        f"has a thin margin: it is stable for gains from {margins.gain_low:.3g} to "
        f"{margins.gain_high:.3g}, and has a phase margin of {margins.phase:.0f}°."
    )


def share_kept(margins: Margins, before: Margins, dt: float) -> float:
    """How much the worst margin has of what it should: a factor of 2 in gain either way, 45° and
    two samples, or else nearly what there was `before` a block was added."""
    if before == UNSTABLE:
        return 1.0
    has, had = (np.array([1 - low, high - 1, *rest]) for low, high, *rest in (margins, before))
    return float((has / np.minimum([0.5, 1.0, 45.0, 2 * dt], _KEPT * had)).min())


def loop_margins(loop: Loop, neutral_rate: float) -> tuple[Margins, float]:
    """The margins, and the fastest rate of growth.

    A mode whose rate is within ±`neutral_rate` counts as neither stable nor unstable, and is
    passed over: a hold always disturbs the undamped modes that the inputs barely reach.
    """
    if not np.isfinite(loop.A).all():
        return UNSTABLE, math.inf
    A, (sizes, _) = scipy.linalg.matrix_balance(loop.A, permute=False, separate=True)
    triangle, turn = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
    poles = np.log(np.diag(triangle) + 1e-300)
    if (growth := float(poles.real.max()) / loop.dt) > neutral_rate:
        return UNSTABLE, growth
    B, C = turn.conj().T @ (loop.B / sizes[:, None]), -(loop.C * sizes) @ turn

    def loci(angles: Array) -> Array:
        """The eigenvalues of T at these points of the unit circle, (angles, m)."""
        m, parts = len(C), np.array_split(angles, 1 + len(angles) * B.size // 10**6)
        solved = (_solve(triangle, np.exp(1j * a).repeat(m), np.tile(B, len(a))) for a in parts)
        T = np.hstack([C @ X for X in solved]).reshape(m, -1, m)
        return np.linalg.eigvals(np.nan_to_num(T.swapaxes(0, 1)))

    angles = _grid(poles[poles.real < -neutral_rate * loop.dt], loop.delay)
    angles, values = _refined(loci, angles, loci(angles))
    _, real = _crossings(loci, angles, values, lambda tau: tau.imag)
    # T is real at π and at 0, which is only approached, since a neutral mode may lie there.
    ends = np.append(loci(angles[:1] / 100), values[-1])
    real = np.append(real, ends[abs(ends.imag) < 1e-2 * abs(ends)]).real
    gains = 1 - 1 / real[abs(real) > _NEGLIGIBLE]
    where, unit = _crossings(loci, angles, values, lambda tau: tau.real - 0.5)
    lags = -np.angle(1 - 1 / unit) % (2 * np.pi)
    return Margins(
        gain_low=float(gains[(gains > 1e-4) & (gains < 1)].max(initial=0.0)),
        gain_high=float(gains[gains > 1].min(initial=math.inf)),
        phase=float(np.degrees(np.minimum(lags, 2 * np.pi - lags)).min(initial=math.inf)),
        delay=float(loop.dt * (lags / where).min(initial=math.inf)),
    ), growth


def _grid(poles: Array, delay: int) -> Array:
    """Angles from far below the slowest pole to π, and closer together around each resonance."""
    lowest = 1e-3 * abs(poles).min(initial=1.0)
    sharp = poles[poles.imag > -5 * poles.real]
    around = sharp.imag[:, None] + sharp.real[:, None] * np.array([-3, -1, 0, 1, 3])
    angles = np.append(np.geomspace(lowest, np.pi, _FREQUENCIES), around[around < np.pi])
    even = np.linspace(0, np.pi, _FREQUENCIES // 8 + _PER_TURN * delay // 2)
    return np.unique(np.append(angles, even[1:]))


def _refined(loci: Callable[[Array], Array], angles: Array, values: Array) -> tuple[Array, Array]:
    """With more angles wherever a locus might cross a line and come back between two of them."""
    moves = abs(values[:-1, :, None] - values[1:, None]).min(axis=2)
    gaps = np.minimum(abs(values.real - 0.5), abs(values.imag))[:-1]
    cells = np.flatnonzero(((gaps < moves) & (moves > _STRAIGHT)).any(axis=1))
    if not len(cells):
        return angles, values
    more = np.linspace(angles[cells], angles[cells + 1], _PARTS + 1)[1:-1].ravel()
    order = np.argsort(angles := np.append(angles, more))
    return angles[order], np.vstack([values, loci(more)])[order]


def _solve(triangle: Array, z: Array, right: Array) -> Array:
    """(z I − triangle)⁻¹ · right, with a z of its own for each column."""
    if (half := len(triangle) // 2) == 0:
        return right / (z - triangle[0, 0])
    lower = _solve(triangle[half:, half:], z, right[half:])
    upper = _solve(triangle[:half, :half], z, right[:half] + triangle[:half, half:] @ lower)
    return np.vstack([upper, lower])


def _crossings(
    loci: Callable[[Array], Array], angles: Array, values: Array, level: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The angles at which `level` of an eigenvalue passes zero, and that eigenvalue.

    Sorted by their level, the eigenvalues are continuous, so none has to be tracked.
    """

    def in_order(values: Array) -> Array:
        return np.take_along_axis(values, np.argsort(level(values), axis=1), axis=1)

    values = in_order(values)
    passes = level(values[:-1]) * level(values[1:]) < 0
    cell, rank = np.nonzero(passes & (abs(values[:-1]) + abs(values[1:]) > _NEGLIGIBLE))
    a, b = angles[cell], angles[cell + 1]
    at_a, tau = level(values[cell, rank]), values[cell + 1, rank]
    for _ in range(_REFINEMENTS if len(cell) else 0):  # false position, as Illinois has it
        at_b = level(tau)
        c = (a * at_b - b * at_a) / np.where(at_a == at_b, 1.0, at_b - at_a)
        c = np.where(at_a == at_b, b, c)
        tau = in_order(loci(c))[np.arange(len(c)), rank]
        crossed = level(tau) * at_b < 0
        a, at_a, b = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2), c
    return b, tau
