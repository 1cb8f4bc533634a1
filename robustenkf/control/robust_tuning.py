"""The robust term's gain, from the sampling time: as high as the sampled loop can bear.

Inside its layer the term is one more linear feedback, on w = BᵀP x. The optimal control already
takes a share μ off w in each sample, which differs between directions of the inputs. A loop with
a sample of delay fails near μ = 1, so each direction gets a part of what it has left below that.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.linalg

from robustenkf.control.law import Law
from robustenkf.control.loop import Loop
from robustenkf.control.margins import UNSTABLE, Margins, is_thin, loop_margins, share_kept
from robustenkf.control.robust.base import Directions

_CEILING = 0.6  # the share of a sample that still leaves a gain margin of 1.6 behind a delay
_LEAST_LEFT = 0.02  # for a direction that is past the ceiling already
_MOST_GAIN = 1000.0  # times the optimal control's, for directions that the inputs barely reach
_HALVINGS = 10
_JITTER = 2.0  # how many times more the inputs may vary with the sensors' noise
_CALM = 0.01  # of the inputs' typical size. So little noise does no harm, however much more it is


def tune_robust_law(
    law: Law, close: Callable[[Law], Loop], plain: Margins, neutral_rate: float
) -> Law:
    """Halve the gain until the loop keeps its margins. `plain` are those without the term."""
    regulator = law.regulator
    held = np.pad(law.dt * regulator.sampled_model.B, ((0, len(regulator.integrated)), (0, 0)))
    effect = regulator.B.T @ regulator.P @ held
    effects, vectors = scipy.linalg.eigh((effect + effect.T) / 2, regulator.R)
    directions = Directions(vectors, effects, held)
    # The same as `effects` in continuous time, and less in a design that knows of the hold.
    taken = np.diag(vectors.T @ regulator.R @ regulator.gain @ held @ vectors)
    added = np.clip(_MOST_GAIN * effects, 0, np.maximum(_CEILING - taken, _LEAST_LEFT) / 2)
    noise, best = law.estimator.noise, (0.0, law)
    most_jitter = _CALM * law.point.input_sizes.sum()
    if law.sensors is not None:
        most_jitter = max(most_jitter, _JITTER * close(law.at_bound(0)).jitter(noise).sum())
    for _ in range(_HALVINGS):
        rates = [added]
        if law.robust.integrates:  # its zero lies at a quarter of the rate, for critical damping
            rates.append(added * (abs(taken) + added) / 4)
        candidate = replace(law, robust=law.robust.tune(regulator, directions, rates))
        if plain == UNSTABLE:
            break
        loop = close(candidate.at_bound(1.0))  # the gain in the layer is the same for every λ
        if law.sensors is None or loop.jitter(noise).sum() <= most_jitter:
            margins = loop_margins(loop, neutral_rate)[0]
            share = share_kept(margins, plain, law.dt)
            if share >= 1 and (is_thin(plain) or not is_thin(margins)):
                break
            if share < best[0]:  # a lower gain no longer helps, as with an integrator's own lag
                return best[1]
            best = best if is_thin(margins) else (share, candidate)
        added = added / 2
    return candidate
