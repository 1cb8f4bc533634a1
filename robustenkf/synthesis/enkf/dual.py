"""The dual ensemble Kalman filter: the value function ½ xᵀP x from simulator calls alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.enkf.backward import BackwardFlow, ParticleEnsemble
from robustenkf.synthesis.enkf.schedule import LEAST_WINDOW, Schedule, Scheduler

_DETERMINISTIC_TOLERANCE = 0.005
_LOOSEST_TOLERANCE = 0.06  # however few the particles
_POOR_SAMPLING = 0.1
_BATCHES = 8  # whose scatter gives the sampling error
_MOST_AVERAGED = 2048  # steps


@dataclass(frozen=True)
class Convergence:
    converged: bool
    shortfall: str  # why not, and what to change
    step: float
    horizon: float
    steps: int
    simulator_calls: int  # states at which S was evaluated
    sampling_error: float | None  # estimated relative error of the gain, where S was averaged


def dual_enkf(
    simulator: Simulator,
    weights: Weights,
    *,
    particles: int | None,
    spread: float,
    step: float | None,
    horizon: float | None,
    max_steps: int,
    rng: np.random.Generator,
    on_step: Callable[[], object] = lambda: None,
) -> tuple[Array, Array, Convergence]:
    """Learn P and b(0), for the optimal control u = −R⁻¹b(x)ᵀP x.

    With `particles=None` the ensemble is deterministic. Otherwise that one serves as a pilot: it
    picks the steps, free of sampling noise, and the particles then start afresh from N(0, G⁻¹).
    A `step` or `horizon` of None is chosen by watching the gain. So is a horizon that would take
    more than `max_steps`.
    """
    # There is no point in a step whose error is far below the sampling error.
    tolerance = _DETERMINISTIC_TOLERANCE if particles is None else 2 / particles**0.5
    try:
        with np.errstate(all="ignore"):
            flow = BackwardFlow(simulator, weights, spread, on_step)
            scheduler = Scheduler(flow, min(tolerance, _LOOSEST_TOLERANCE), max_steps)
            schedule, is_finite = scheduler.within_reach(horizon, step)
            P, sampling_error, stages = schedule.P, None, schedule.stages
            if particles is not None:
                ensemble = ParticleEnsemble(flow, particles, rng)
                sample = _average_settled_part if is_finite else _average_until_precise
                P, sampling_error, stages = sample(ensemble, schedule)
    except np.linalg.LinAlgError:
        raise NumericalError(
            "The dual EnKF's ensemble collapsed or overflowed. Check that the inputs can stabilise "
            'the system; if they can, use `method="subspace"`, or change `spread` or `filter_step`.'
        ) from None
    shortfall = schedule.shortfall
    if sampling_error is not None and sampling_error > _POOR_SAMPLING and not shortfall:
        shortfall = (
            f"its gain has a sampling error of about {sampling_error:.0%}. "
            'Raise `particles`, or use `method="sqrt"`'
        )
    convergence = Convergence(
        converged=not shortfall,
        shortfall=shortfall,
        step=stages[-1][0],
        horizon=sum(h * count for h, count in stages),
        steps=flow.steps,
        simulator_calls=flow.simulator.calls,
        sampling_error=sampling_error,
    )
    return P, flow.B, convergence


_Sample = tuple[Array, float | None, list[tuple[float, int]]]
"""P, its sampling error, and the steps that the particles took."""


def _pool_batches(
    ensemble: ParticleEnsemble, batches: list[Array], h: float
) -> tuple[Array, float]:
    """P from the mean of equal batches of S, and the gain's standard error from their scatter."""
    flow = ensemble.flow
    P = ensemble.value(np.mean(batches, axis=0), h)
    K = flow.weights.gain(flow.B, P)
    scatter = [relative_error(flow.weights.gain(flow.B, ensemble.value(S, h)), K) for S in batches]
    return P, float(np.linalg.norm(scatter) / (len(batches) * (len(batches) - 1)) ** 0.5)


def _average_until_precise(ensemble: ParticleEnsemble, schedule: Schedule) -> _Sample:
    """Repeat the pilot's steps, then average S for a gain error of 2/√N, within a limit."""
    stages = [(h, max(1, count - LEAST_WINDOW)) for h, count in schedule.stages]
    for h, count in stages:
        ensemble.run(h, count)
    # Where P was slow to settle, its fluctuations are slow too, and short batches would hide them.
    length = min(max(8, (max(count for _, count in stages) + 3) // 4), _MOST_AVERAGED // _BATCHES)
    batches = [ensemble.run(h, length) for _ in range(_BATCHES)]
    while True:
        P, error = _pool_batches(ensemble, batches, h)
        if error < 2 / ensemble.count**0.5 or length * len(batches) >= _MOST_AVERAGED:
            return P, error, [*stages, (h, length * len(batches))]
        if len(batches) == 2 * _BATCHES:  # longer batches are less correlated
            batches = [(a + b) / 2 for a, b in zip(batches[::2], batches[1::2], strict=True)]
            length *= 2
        batches += [ensemble.run(h, length), ensemble.run(h, length)]


def _average_settled_part(ensemble: ParticleEnsemble, schedule: Schedule) -> _Sample:
    """Run for the given horizon, and average S where the pilot had settled, if anywhere."""
    [(h, steps)] = schedule.stages
    length = schedule.settled_steps // _BATCHES
    if (before := steps - max(1, length * _BATCHES)) > 0:
        ensemble.run(h, before)
    if not length:
        return ensemble.value(ensemble.run(h, 1), h), None, schedule.stages
    batches = [ensemble.run(h, length) for _ in range(_BATCHES)]
    return *_pool_batches(ensemble, batches, h), schedule.stages
