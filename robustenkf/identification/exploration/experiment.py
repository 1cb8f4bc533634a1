"""An experiment on an environment: rounds of random inputs, under feedback from the last model.

An unstable plant soon leaves the range in which it is linear. The first round's short episodes
give a rough model, whose controller then keeps the plant near its operating point, where the longer
episodes of later rounds can learn it well.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Trajectory
from robustenkf.errors import InputError
from robustenkf.identification.exploration.flat_readings import flat_readings
from robustenkf.identification.exploration.lqg import LQG, promised_cost
from robustenkf.identification.input_output import Identified, identify
from robustenkf.identification.operating_point import Point
from robustenkf.systems.environment import Environment
from robustenkf.systems.point import OperatingPoint

_ROUNDS = 8  # at most, with equal shares of the budget
_ROWS_PER_TERM = 10  # in a round, for each coefficient of a reading's regression on one lag
_FIRST_LENGTH = 12  # steps in an episode
_GROWTH, _SAFE_GROWTH = 2, 20  # after a round that lost episodes, and one that did not
_HOLD = 10  # steps, for the half of the random input that is to move slow modes
# Of the random input's peak, in typical input sizes, which are an eighth of the range.
_FIRST_AMPLITUDE, _MOST_AMPLITUDE = 0.25, 4.0
_SIGNAL_TO_NOISE = 10.0  # in a sample, which gives the inputs' effect to 1% in a thousand samples
_RUNAWAY = 10.0  # times as far as in any earlier round, at which an episode is given up
_FEW_LAGS = (1, 2, 3)  # enough if states, positions or their integrals are read
_FAR_CHEAPER = 10.0  # a model with too few lags may well promise a little too much
CHANCE = 3.0  # standard errors


class Fit(NamedTuple):
    found: Identified  # of the readings that are `used`, with `first_guess` as its mean
    used: Array  # which readings have a derivative other than zero at the operating point
    near: Array  # all readings there
    runs: list[Trajectory]  # of those that are used
    lags: int | None  # as they were given to `identify`


@dataclass
class Exploration:
    """`x_eq` and `u_eq` are None unless the user gave them."""

    environment: Environment
    limits: OperatingPoint
    x_eq: Array | None
    u_eq: Array | None
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.runs: list[Trajectory] = []
        self.truncations: list[int] = []  # the lengths at which episodes were truncated
        self.lost: list[bool] = []  # of each episode in the latest round
        self.length = 0  # that those were to last
        self.amplitude = np.full(len(self.limits.u_eq), _FIRST_AMPLITUDE)
        low, high = self.limits.u_min, self.limits.u_max
        is_free = np.isfinite(high - low) & (self.u_eq is None)
        self._middle = np.where(is_free, [low, high], self.limits.u_eq).mean(axis=0)

    def run(self, steps: int) -> Fit:
        """Takes so many of the environment's own steps, or fewer if each input is held."""
        terms = len(self.limits.x_eq) + len(self.limits.u_eq) + 1
        hold = self.environment.hold
        if steps < (least := hold * _ROWS_PER_TERM * terms):
            raise InputError(
                f"`steps={steps}` is too few to learn from {len(self.limits.x_eq)} readings and "
                f"{len(self.limits.u_eq)} inputs. Raise it to {least} or more, or read fewer "
                "`outputs`."
            )
        fit, rounds = None, min(_ROUNDS, steps // least)
        for k, share in enumerate(np.diff(np.arange(rounds + 1) * (steps // hold) // rounds)):
            growth = _GROWTH if any(self.lost) else _SAFE_GROWTH
            self.lost, self.length = [], int(min(share, growth * self.length or _FIRST_LENGTH))
            feedback = _Feedback.of(fit, self._centre(fit)) if fit else None
            while share:
                share -= self._episode(feedback, min(share, self.length))
            try:
                fit = self._fit(fit)
            except InputError:  # such as readings that have not moved yet
                if k == rounds - 1:
                    raise
                fit = None
            self._adapt_amplitude(fit, may_fall=k > 0 and any(self.lost))
        assert fit is not None
        return fit

    @property
    def readings(self) -> Array:
        return np.vstack([run.states for run in self.runs])

    @property
    def initial_readings(self) -> Array:
        return np.array([run.states[0] for run in self.runs])

    @property
    def longest(self) -> int:
        return max(len(run.inputs) for run in self.runs)

    @property
    def first_guess(self) -> Point:
        """Of the operating point: the mean of the initial readings, and the middle input."""
        initial = self.initial_readings
        mean, error = initial.mean(axis=0), initial.std(axis=0) / len(initial) ** 0.5
        y = np.where(abs(mean) < CHANCE * error, 0.0, mean) if self.x_eq is None else self.x_eq
        return Point(y, self._middle)

    def equilibrium(self, fit: Fit) -> Point:
        """The model's, as near as can be to what the user gave, and then to `first_guess`."""
        return fit.found.equilibrium(None if self.x_eq is None else self.x_eq[fit.used], self.u_eq)

    def _centre(self, fit: Fit) -> Point:
        """The same, moved away from an input bound that the random input would exceed."""
        point, margin = self.equilibrium(fit), self.amplitude * self.limits.input_sizes / 2
        inside = np.clip(point.u, self.limits.u_min + margin, self.limits.u_max - margin)
        return point if (inside == point.u).all() else fit.found.equilibrium(u=inside)

    def signal_to_noise(self, fit: Fit) -> Array:
        """The energy by which a sample of each random input stands out of the innovations."""
        A, B, C, K, covariance = fit.found.model
        deviation = self.amplitude * self.limits.input_sizes / 6**0.5  # of two uniform draws
        effect, energy = B * deviation, np.zeros(B.shape[1])
        for _ in range(fit.found.lags + max(fit.found.delays)):
            energy += np.sum(C @ effect * np.linalg.solve(covariance, C @ effect), axis=0)
            effect = (A - K @ C) @ effect
        return energy

    def _adapt_amplitude(self, fit: Fit | None, may_fall: bool) -> None:
        """By a factor of two at most. It falls only if it may be what loses episodes."""
        ratio = self.signal_to_noise(fit) / _SIGNAL_TO_NOISE if fit else 0.0
        factor = np.clip(ratio, 1 / 4, 4 if may_fall else 1) ** -0.5
        self.amplitude = np.minimum(factor * self.amplitude, _MOST_AMPLITUDE)

    def _episode(self, feedback: "_Feedback | None", length: int) -> int:
        """Records it, and returns the steps that it took."""
        limits, m = self.limits, len(self.amplitude)
        fast, slow = self.rng.uniform(-0.5, 0.5, (2, length, m))
        dither = (fast + slow[np.arange(length) // _HOLD]) * self.amplitude * limits.input_sizes
        outputs, inputs = [self.environment.reset(self.rng)], list[Array]()
        is_lost, taken = False, 0
        for added in dither:
            taken += 1
            u = feedback(outputs[-1], inputs[-1] if inputs else None) if feedback else self._middle
            y, u, is_lost, is_truncated = self.environment.step(
                np.clip(u + added, limits.u_min, limits.u_max)
            )
            # An environment may do anything as it ends, so that step is not learned from.
            if is_lost := is_lost or bool(feedback and feedback.has_run_away(y)):
                break
            if not is_truncated or self.environment.hold == 1:  # or it may have been cut short
                outputs.append(y)
                inputs.append(u)
            if is_truncated:
                self.truncations.append(len(inputs))
                break
        self.runs.append(Trajectory(np.array(outputs), np.reshape(inputs, (-1, m))))
        self.lost.append(is_lost)
        return taken

    def _fit(self, last: Fit | None) -> Fit:
        """AIC's lags may go to mimic the plant's curvature, with modes that grow and that the
        inputs hardly reach. The cost that such a model promises is vast, which gives it away."""
        guess = self.first_guess
        near = guess.x.copy()
        if last:
            near[last.used] = self._centre(last).x
        if not any(len(run.inputs) for run in self.runs):
            raise InputError(
                "The environment terminated every episode at its first step. Check that its "
                "reset() gives states from which it can go on."
            )
        if not (used := ~flat_readings(self.runs, near)).any():
            raise InputError(
                "None of the environment's readings moves. Choose other `outputs`, or check that "
                "its step(u) uses u."
            )
        runs = [Trajectory(y[:, used], u) for y, u in self.runs if len(u)]
        models = {lags: identify(runs, lags=lags, near=near[used]) for lags in (None, *_FEW_LAGS)}
        costs = {lags: promised_cost(found) for lags, found in models.items()}
        costs[None] /= _FAR_CHEAPER
        lags = min(costs, key=costs.__getitem__)
        found = replace(models[lags], mean=Point(guess.x[used], guess.u))
        return Fit(found, used, near, runs, lags)


@dataclass
class _Feedback:
    """The model's LQG controller, in physical units."""

    law: LQG
    used: Array
    point: Point
    reach: Array  # of each reading, from the point

    @classmethod
    def of(cls, fit: Fit, point: Point) -> "_Feedback | None":
        farthest = abs(np.vstack([run.states for run in fit.runs]) - point.x).max(axis=0)
        law = LQG.design(fit.found)
        return cls(law, fit.used, point, _RUNAWAY * farthest) if law else None

    def __call__(self, y: Array, last_input: Array | None) -> Array:
        u = None if last_input is None else last_input - self.point.u
        return self.point.u + self.law(y[self.used] - self.point.x, u)

    def has_run_away(self, y: Array) -> bool:
        return bool((abs(y[self.used] - self.point.x) > self.reach).any())
