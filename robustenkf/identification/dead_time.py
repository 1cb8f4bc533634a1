"""Each input's dead time: a first estimate from data, and the states that stand for it."""

from collections.abc import Sequence

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.identification.lagged import Lagged, Nested, ScaledRuns, terms_of
from robustenkf.systems.observed import InnovationModel

LONGEST = 200  # samples
_OUTPUT_LAGS = 20  # enough to whiten the noise, which is all that they are needed for
_ROWS_PER_TERM = 6
_MOST_ROWS = 10_000


def estimate_delays(signals: ScaledRuns) -> list[int]:
    """How many of each input's latest values an ARX model can do without, by its marginal
    likelihood. This errs on the long side, since a response begins below the noise."""
    outputs, inputs = signals.outputs, signals.inputs
    window = signals.reach(LONGEST + _OUTPUT_LAGS, _ROWS_PER_TERM * len(inputs))
    lags = min(window, signals.reach(_OUTPUT_LAGS, 2 * _ROWS_PER_TERM * len(outputs)))
    past, oldest_first = terms_of(outputs, range(1, lags + 1)), range(window, 0, -1)
    every = terms_of(outputs, [0]) + past + terms_of(inputs, oldest_first)
    lagged = Lagged(signals, every, _MOST_ROWS)
    ridge, delays = lagged.shrink_inputs(), []
    for column in inputs:
        others = terms_of((other for other in inputs if other != column), oldest_first)
        fits = Nested(lagged[past + others + terms_of([column], oldest_first)], lagged.present)
        misfit = lagged.deviance(fits.covariances()[::-1][: window + 1])
        cost = 2 * len(outputs) * np.log(fits.pivots()[::-1][:window] / ridge)
        delay = int(np.argmin(misfit - np.append(0, np.cumsum(cost))))
        delays.append(delay if delay < window else 0)  # an input with no effect has no dead time
    return delays


def with_registers(model: InnovationModel, delays: Sequence[int], sizes: Array) -> InnovationModel:
    """The model whose inputs first pass through shift registers, which follow its own states.
    Each holds an input's last values, the newest first, in units of its size."""
    n, extra = len(model.A), sum(delays)
    A, B = np.pad(model.A, (0, extra)), np.pad(model.B, ((0, extra), (0, 0)))
    first = n
    for j, delay in enumerate(delays):
        if delay:
            last = first + delay - 1
            A[:n, last], B[:n, j], B[first, j] = model.B[:, j] * sizes[j], 0.0, 1 / sizes[j]
            A[first + 1 : last + 1, first:last] = np.eye(delay - 1)
            first += delay
    C, K = np.pad(model.C, ((0, 0), (0, extra))), np.pad(model.K, ((0, extra), (0, 0)))
    return InnovationModel(A, B, C, K, model.covariance)
