"""The robust term's gain, from the sampling time: as high as the sampled loop can bear.

Inside its layer the term is one more linear feedback, on w = BᵀP x. The optimal control already
takes a share μ off w in each sample, which differs between directions of the inputs. A loop with
a sample of delay fails near μ = 1, so each direction gets a part of what it has left below that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.design import Design
from robustenkf.control.loop import Loop
from robustenkf.control.margins import UNSTABLE, Margins, loop_margins
from robustenkf.control.robust import RobustLaw

_CEILING = 0.6  # the share of a sample that still leaves a gain margin of 1.6 behind a delay
_LEAST_ROOM = 0.02  # for a direction that is past the ceiling already
_MOST_GAIN = 1000.0  # times the optimal control's, for directions that the inputs barely reach
_HALVINGS = 10
_KEPT = 0.8  # of a margin that is below the usual one even without the term
_JITTER = 2.0  # how many times more the inputs may vary with the sensors' noise


def tuned(
    design: Design, law: RobustLaw, close: Callable[[RobustLaw], Loop], plain: Margins, idle: float
) -> RobustLaw:
    """Halve the gain until the loop keeps its margins. `plain` are those without the term."""
    assert design.model is not None
    held = np.pad(law.dt * design.model.B, ((0, len(design.integrated)), (0, 0)))
    effect = design.B.T @ design.P @ held
    shares, directions = scipy.linalg.eigh((effect + effect.T) / 2, design.R)
    # The same as `shares` in continuous time, and less in a design that knows of the hold.
    taken = np.diag(directions.T @ design.R @ design.gain @ held @ directions)
    added = np.clip(_MOST_GAIN * shares, 0, np.maximum(_CEILING - taken, _LEAST_ROOM) / 2)
    calm = _jitter(close(law.at_bound(0))) if design.estimator else np.inf
    for _ in range(_HALVINGS):
        # The integral law's zero lies at a quarter of the added rate, for critical damping.
        parts = [added, added * (abs(taken) + added) / 4][: 1 + law.integrates]
        candidate = _with_shares(design, law, held, shares, directions, parts)
        loop = close(candidate.at_bound(1.0))  # the gain in the layer is the same for every λ
        is_calm = not design.estimator or _jitter(loop) <= _JITTER * calm
        if plain == UNSTABLE or (is_calm and _keeps(loop_margins(loop, idle)[0], plain, law.dt)):
            break
        added = added / 2
    return candidate


def _with_shares(
    design: Design,
    law: RobustLaw,
    held: Array,
    shares: Array,
    directions: Array,
    parts: list[Array],
) -> RobustLaw:
    if law.name == "paper":  # it has one r for all directions
        unit = replace(law, bound=1.0, r=1.0, r_follows_bound=True)
        rates = np.linalg.eigvals(unit.slopes(design.B, design.P) @ held * law.scale)
        return replace(
            unit, bound=law.bound, r=float(abs(rates).max() / (parts[0].max() or 1.0)) or 1.0
        )
    across = directions / law.scale[:, None]
    return replace(
        law, mixing=np.vstack([across * (p / np.maximum(shares, 1e-300)) @ across.T for p in parts])
    )


def _keeps(margins: Margins, plain: Margins, dt: float) -> bool:
    """A factor of 2 in gain either way, 45° and two samples, or nearly what there was."""
    return (
        margins.gain_low <= max(0.5, 1 - _KEPT * (1 - plain.gain_low))
        and margins.gain_high >= min(2.0, 1 + _KEPT * (plain.gain_high - 1))
        and margins.phase >= min(45.0, _KEPT * plain.phase)
        and margins.delay >= min(2 * dt, _KEPT * plain.delay)
    )


def _jitter(loop: Loop) -> float:
    """How far unit noise on the readings moves the inputs from one sample to the next."""
    answers, state = [0 * loop.noise_D, loop.noise_D], loop.noise_B
    with np.errstate(all="ignore"):
        for _ in range(100):
            answers.append(loop.C @ state)
            state = loop.A @ state
        return float(np.sqrt(np.sum(np.diff(answers, axis=0) ** 2, axis=(0, 2))).sum())
