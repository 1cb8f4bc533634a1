"""Whether a log shows what each input does. A held-out error cannot tell, since the held-out data
comes from the same experiment.

An input's effect is shown if its latest values help to predict the readings. If the readings or
the other inputs predict the input itself, only the part that they leave open may count.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.lagged import Lagged, Nested, ScaledRuns, Term, terms_of

_SHOWN = 50.0  # evidence is a squared ratio to the noise, so here an effect is known to about 15%
_DEPENDENT = 20.0  # evidence that an input follows other signals, which chance hardly ever gives
_FAINT = 0.05  # of an input's deviation: a part of its own that is smaller may be read-back noise
_MEMORY = 6  # lags of the feedback laws that are looked for: enough for a PID with its filters
_RESPONSE = 20  # lags within which an effect must begin to show, after its dead time
_MOST_TERMS = 200
_ROWS_PER_TERM = 4
_MOST_ROWS = 20_000

_UNEXCITED = (
    "it never moved on its own by enough to show above the noise, or it acts on none of the "
    "readings. Record a longer log with larger steps in it, or leave it out of `inputs`."
)
_TOGETHER = (
    "the inputs moved together, so that their effects cannot be told apart. Record a log in which "
    "each input has a random signal of its own."
)
_FED_BACK = (
    "it is a function of the past readings, as under a controller, with too little movement of "
    "its own. Record a log with a random signal added to it, or with frequent steps in the "
    "controller's set-point."
)


def require_moving_inputs(runs: Sequence[Trajectory], names: Sequence[str]) -> None:
    inputs = np.vstack([u for _, u in runs])
    for name, span, value in zip(names, np.ptp(inputs, axis=0), inputs[0], strict=True):
        if not span:
            raise InputError(
                f"{name} is {value:g} throughout the log, so its effect cannot be identified. "
                "Record a log in which it moves, or leave it out of `inputs`. If the log is a step "
                "test that begins at rest, give the inputs from before the step as `u_eq`."
            )


def find_input_flaws(
    runs: Sequence[Trajectory],
    names: Sequence[str],
    lags: int = 1,
    delays: Sequence[int] | None = None,
) -> list[str]:
    """`lags` of the readings determine the model's state, and `delays` are its dead times."""
    signals = ScaledRuns.of(runs)
    shifts = [0] * signals.n_outputs + list(delays or [0] * len(names))
    width = len(shifts)
    span = signals.reach(min(_MEMORY + _RESPONSE, _MOST_TERMS // width), _ROWS_PER_TERM * width)
    memory = min(_MEMORY, span // 2)
    recent = Lagged(signals, terms_of(range(width), range(memory + 1)), _MOST_ROWS)
    flawed: dict[str, list[str]] = {}
    for column, name in zip(signals.inputs, names, strict=True):
        if not np.ptp(signals.values[:, column]):
            continue  # a step test, which `find_operating_point` has judged
        by_readings, by_inputs = _dependence(recent, column, memory)
        effect = partial(_effect, signals, column, shifts)
        if memory and max(by_readings, by_inputs) > _DEPENDENT:
            if _own_share(recent, column) < _FAINT or effect(span - memory, memory) < _SHOWN:
                cause = _FED_BACK if by_readings > by_inputs else _TOGETHER
                flawed.setdefault(cause, []).append(name)
        # Few lags cannot see through noise, and many can mimic a smooth input without it.
        elif effect(min(lags, span), 0) < _SHOWN and effect(span, 0) < _SHOWN:
            flawed.setdefault(_UNEXCITED, []).append(name)
    return [
        f"The log does not show the effect of {' or '.join(inputs)}, so a controller from it may "
        f"be unstable: {cause}"
        for cause, inputs in flawed.items()
    ]


def _dependence(lagged: Lagged, column: int, memory: int) -> tuple[float, float]:
    """The evidence that the readings, and that the other inputs, predict an input better than its
    own past does."""
    signals, own = lagged.signals, terms_of([column], range(1, memory + 1))
    others = [other for other in signals.inputs if other != column]
    by_readings, by_inputs = (
        _evidence(lagged, lagged[[(column, 0)]], own, terms_of(columns, range(memory + 1)))
        for columns in (signals.outputs, others)
    )
    return by_readings, by_inputs


def _own_share(lagged: Lagged, column: int) -> float:
    """Of an input's deviation, what the readings and the other inputs of that moment leave open."""
    others = [(other, 0) for other in range(lagged.signals.values.shape[1]) if other != column]
    variances = Nested(lagged[others], lagged[[(column, 0)]]).covariances().ravel()
    return float(variances[-1] / variances[0]) ** 0.5


def _effect(signals: ScaledRuns, column: int, shifts: list[int], lags: int, memory: int) -> float:
    """The evidence that so many of an input's latest values act on the readings. With a `memory`,
    all is known beforehand from which a feedback law of that many lags could have made them."""
    late = range(shifts[column] + 1, shifts[column] + 1 + lags + memory)
    known = terms_of([column], late[lags:])
    for other, shift in enumerate(shifts):
        if other != column:
            acting = range(shift + 1, shift + 1 + lags)
            known += terms_of([other], sorted({*acting, *(late if memory else ())}))
    tested = terms_of([column], late[:lags])
    lagged = Lagged(signals, terms_of(signals.outputs, [0]) + known + tested, _MOST_ROWS)
    return _evidence(lagged, lagged.present, known, tested)


def _evidence(lagged: Lagged, targets: Array, known: list[Term], tested: list[Term]) -> float:
    """By how much the first few of the tested terms, at best, lower AIC."""
    misfit = lagged.deviance(Nested(lagged[known + tested], targets).covariances()[len(known) :])
    count = np.arange(len(misfit))
    free = np.maximum(0, 1 - (len(known) + count + targets.shape[1]) / len(lagged.rows))
    return float(np.max(free * (misfit[0] - misfit) - 2 * targets.shape[1] * count))
