"""A state-space model from runs of inputs and outputs, with its order and its dead times."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.dead_time import estimate_delays, with_registers
from robustenkf.identification.lagged import Lagged, Nested, ScaledRuns, resolved
from robustenkf.identification.operating_point import Point
from robustenkf.identification.pbsid import Predictor, Reduction, past_terms
from robustenkf.systems.observed import InnovationModel

_MOST_LAGS = 60
_MOST_TERMS = 300  # of the ARX model, whose cost grows with their square
_ROWS_PER_TERM = 5
_FEWEST_ROWS_PER_TERM = 3
_PATIENCE = 4  # orders in a row that are no better, after which the search ends
_SLACK = 10  # samples by which the first estimate of a dead time may be too long
_FIRM = 1e6  # the weight of a value that an equilibrium must have, beside one that it is near


@dataclass(frozen=True)
class Identified:
    """`model` holds in deviations from any of its equilibria. From `centre`, which need not be one,
    it is x⁺ = A x + B (u − centre.u) + K e + drift, with y = centre.x + C x + e."""

    model: InnovationModel
    delays: tuple[int, ...]  # of each input, in samples. They are the model's last states.
    lags: int  # of the ARX model
    rows: int  # that were fitted
    centre: Point
    drift: Array
    mean: Point  # of the data
    sizes: Point  # the data's standard deviations

    @property
    def order(self) -> int:
        return len(self.model.A)

    def equilibrium(self, y: Array | None = None, u: Array | None = None) -> Point:
        """The model's equilibrium that comes closest to the outputs `y` and the inputs `u`, and
        otherwise to the data's mean. It may miss them: m inputs can hold only m values."""
        A, B, C, n = self.model.A, self.model.B, self.model.C, self.order
        balance = np.hstack([A - np.eye(n), B * self.sizes.u])
        one = np.linalg.lstsq(balance, -self.drift, rcond=None)[0]
        free = scipy.linalg.null_space(balance)
        read = scipy.linalg.block_diag(C, np.diag(self.sizes.u))
        wanted = np.concatenate([self.mean.x if y is None else y, self.mean.u if u is None else u])
        weights = np.repeat([1 if v is None else _FIRM for v in (y, u)], [len(C), B.shape[1]])
        weights = weights / np.concatenate(self.sizes)
        found = np.concatenate(self.centre) + read @ one
        move = np.linalg.lstsq(
            weights[:, None] * read @ free, weights * (wanted - found), rcond=None
        )
        return Point(*np.split(found + read @ free @ move[0], [len(C)]))

    def miss(self, point: Point) -> float:
        """How far the point is from the closest equilibrium, in any signal's own deviations."""
        gaps = np.concatenate(self.equilibrium(*point)) - np.concatenate(point)
        return float(np.max(abs(gaps) / np.concatenate(self.sizes)))

    def imbalance(self, point: Point) -> float:
        """By how many standard errors the data denies that the point is an equilibrium. Were the
        plant to rest there, the predictor would keep making an error, and the fit would show it."""
        A, B, C, K, covariance = self.model
        y, u = point.x - self.centre.x, point.u - self.centre.u
        error = y - C @ np.linalg.solve(np.eye(len(A)) - A + K @ C, K @ y + B @ u + self.drift)
        # A regression is less certain away from its data.
        leverage = 1 + np.sum(((point.u - self.mean.u) / self.sizes.u) ** 2)
        return float(self.rows * error @ np.linalg.solve(covariance, error) / leverage) ** 0.5


def identify(
    runs: Sequence[Trajectory],
    order: int | None = None,
    *,
    lags: int | None = None,
    near: Array | None = None,
) -> Identified:
    """Fit x⁺ = A x + B u + K e, y = C x + e, by PBSID. The same runs give the same model.

    Each run is a Trajectory(outputs, inputs) of finite numbers in any units and with any offsets,
    where inputs[k] is held from outputs[k] to outputs[k + 1]. Runs may be short, unstable, free of
    noise or in closed loop. Outputs may be constant or repeat each other. Whether the inputs moved
    enough is not checked here: see `input_checks`. `Identified.equilibrium` gives an operating
    point.

    order: the number of states, with those for dead time. None chooses it by BIC.
    lags: the ARX model's, which allow for as many states for each output, and no dead time beyond
        them. None chooses them by AIC, and finds the dead times. If the runs of an unstable plant
        go far into its nonlinear range, AIC takes too many, and the model gets unstable modes that
        only mimic the curvature. Then give the fewest lags that determine the state: 1 if it is
        all read, and 2 if only positions are.
    near: outputs around which the model of a nonlinear plant should hold. A row is weighted by
        1/(1 + d)², where d is its distance from them in units of each output's median distance.
        Errors below a thousandth of an output's deviation then count as none.

    Raises InputError if the runs are too short, or cannot support the `order`.
    """
    _require_rows(runs)
    signals = ScaledRuns.of(runs, near)
    longest = _first_delays(signals) if lags is None else [0] * len(signals.inputs)
    shortest = _least(longest)
    if order is not None and sum(shortest) >= order:
        raise InputError(
            f"The data shows about {sum(longest)} samples of dead time, and each takes a state. "
            f"Raise `order`={order} beyond that, or leave it out."
        )
    lags = signals.reach(lags, signals.values.shape[1]) if lags else _choose_lags(signals, longest)
    if order is not None:
        needed = -(-(order - sum(shortest)) // signals.n_outputs)
        lags = max(lags, min(needed, signals.reach(needed, 2 * signals.values.shape[1])))
    spans = [range(lags + 1)] * signals.n_outputs
    spans += [range(low, high + lags + 1) for low, high in zip(shortest, longest, strict=True)]
    lagged = Lagged(signals, [(column, lag) for column, span in enumerate(spans) for lag in span])
    lagged.shrink_inputs()

    best = _best_order(Reduction(lagged, longest, lags), order)
    delays = list(longest)
    for j, low in enumerate(shortest):
        for delay in range(longest[j] - 1, low - 1, -1):
            tried = [*delays[:j], delay, *delays[j + 1 :]]
            fit = _best_order(Reduction(lagged, tried, lags), order, like=best)
            if best is None or (fit is not None and fit.bic < best.bic):
                best, delays = fit, tried
            elif delay < delays[j] - 1:
                break
    if best is None and order is None:
        raise InputError("No model fits the data. Record outputs that move with the inputs.")
    if best is None:
        raise InputError(
            f"The data supports no model of `order`={order}. Leave it out, to have it chosen."
        )
    return _in_physical_units(best, signals, lags)


def _require_rows(runs: Sequence[Trajectory]) -> None:
    steps = sum(max(len(y) - 1, 0) for y, _ in runs)
    p, m = (runs[0].states.shape[1], runs[0].inputs.shape[1]) if runs else (1, 1)
    if steps < (needed := _FEWEST_ROWS_PER_TERM * (p + m + 1)):
        raise InputError(
            f"The data has {steps} time steps, but a model of {p} outputs and {m} inputs needs at "
            f"least {needed}. Record more."
        )


def _first_delays(signals: ScaledRuns) -> list[int]:
    """A long one must beat having none. An ARX model hardly needs the latest values of an input
    that moves only once, or that other signals predict, and then sees a dead time in any plant."""
    delays = estimate_delays(signals)
    if not (long := [j for j, delay in enumerate(delays) if delay > _SLACK]):
        return delays
    lags = _choose_lags(signals, delays)
    none = [0 if j in long else delay for j, delay in enumerate(delays)]
    every = [0] * len(delays), _least(delays), delays
    terms = {term for each in every for term in past_terms(signals, each, range(lags + 1))}
    lagged = Lagged(signals, list(terms))
    lagged.shrink_inputs()

    def bic(tried: list[int]) -> float:
        fits = (_best_order(Reduction(lagged, each, lags), None) for each in (tried, _least(tried)))
        return min((fit.bic for fit in fits if fit), default=np.inf)

    one_less = ([*delays[:j], 0, *delays[j + 1 :]] for j in long if len(long) > 1)
    return min([none, delays, *one_less], key=bic)


def _least(delays: Sequence[int]) -> list[int]:
    """The shortest dead times that first estimates allow."""
    return [max(delay - _SLACK, 0) for delay in delays]


def _choose_lags(signals: ScaledRuns, delays: Sequence[int]) -> int:
    """Twice those of AIC, with its correction for few rows. AIC's are enough to predict one step,
    but cut off the long tail of small coefficients that the slow modes are found from."""
    p, width = signals.n_outputs, signals.values.shape[1]
    most = signals.reach(max(2, min(_MOST_LAGS, _MOST_TERMS // width)), _ROWS_PER_TERM * width)
    lagged = Lagged(signals, past_terms(signals, delays, range(most + 1)))
    lagged.shrink_inputs()
    fits = Nested(lagged[past_terms(signals, delays, range(1, most + 1))], lagged.present)
    rows, terms = len(lagged.rows), width * np.arange(1, most + 1)
    penalty = 2 * p * terms * rows / np.maximum(rows - terms - p - 1, 1)
    enough = 1 + int(np.argmin(lagged.deviance(fits.covariances()[terms]) + penalty))
    return min(2 * enough, most)


class _Fit(NamedTuple):
    bic: float
    predictor: Predictor
    covariance: Array


def _best_order(reduction: Reduction, order: int | None, like: _Fit | None = None) -> _Fit | None:
    """With a fit `like` this one but for a sample of dead time, only orders near its are tried."""
    signals, rows, delayed = reduction.lagged.signals, reduction.lagged.rows, sum(reduction.delays)
    best = None
    orders = range(1, reduction.most_states + 1)
    if order is not None:
        orders = range(max(1, order - delayed), min(order - delayed + 1, orders.stop))
    elif like is not None:
        orders = orders[max(0, len(like.predictor.F) - 3) : len(like.predictor.F) + 1]
    for n in orders:
        try:
            predictor = reduction.predictor(n)
        except (np.linalg.LinAlgError, ValueError):  # no stable predictor has this order
            continue
        errors = predictor.errors(signals, rows)
        covariance = errors.T @ errors
        parameters = n * (signals.n_outputs + signals.values.shape[1])
        parameters += np.log1p(reduction.delays).sum()  # so that the shorter wins a tie
        bic = float(reduction.lagged.deviance(covariance) + parameters * np.log(len(rows)))
        if best is None or bic < best.bic:
            best = _Fit(bic, predictor, covariance)
        elif n >= len(best.predictor.F) + _PATIENCE:
            break
    return best


def _in_physical_units(fit: _Fit, signals: ScaledRuns, lags: int) -> Identified:
    predictor, p = fit.predictor, signals.n_outputs
    K, B, constant = np.hsplit(predictor.G, [p, -1])
    mean, sizes = (Point(*np.split(values, [p])) for values in (signals.centre, signals.sizes))
    model = InnovationModel(
        A=predictor.F + K @ predictor.C,
        B=B / sizes.u,
        C=sizes.x[:, None] * predictor.C,
        K=K / sizes.x,
        covariance=resolved(fit.covariance) * np.outer(sizes.x, sizes.x),
    )
    return Identified(
        model=with_registers(model, predictor.delays, sizes.u),
        delays=predictor.delays,
        lags=lags,
        rows=len(signals.age),
        centre=Point(mean.x + sizes.x * predictor.level, mean.u),
        drift=np.pad(constant[:, 0] + K @ predictor.level, (0, sum(predictor.delays))),
        mean=mean,
        sizes=sizes,
    )
