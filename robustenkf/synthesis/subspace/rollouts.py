"""Growing a subspace from forward steps alone: the closed loop shows what it lacks."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError
from robustenkf.synthesis.cost import Weights
from robustenkf.synthesis.problem import Problem
from robustenkf.synthesis.subspace.excess import History, Sample
from robustenkf.synthesis.subspace.intervals import Interval, intervals
from robustenkf.synthesis.subspace.projection import Projected, Subspace, Verdict, state_units
from robustenkf.synthesis.subspace.snapshots import MissedStates
from robustenkf.systems.jacobian import Function, require_finite
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.tangent import Probe, Tangent, in_chunks

# A round's rollouts: from the plant's initial states, from impulses on its inputs, and from noise.
_DRAWS, _MOST_IMPULSES, _NOISES = 8, 8, 2
_NOISE = slice(-_NOISES, None)  # their rows
# The drawn ones soon come to look alike, so most of them are followed only through the first
# intervals, unless they are to confirm a verdict. One for each input goes on, and at least two.
_EARLY, _FEWEST_DRAWS = 6, 2
_ENOUGH = 1e-4  # the share of the drawn states' cost that may be left to gain
_ENOUGH_FOR_NOISE = 1e-2  # it only has to show that no mode was overlooked
_UNFOLLOWED = 1e-3  # the share of the impulses' energy that may lie outside the subspace

# A wave travels far in a long interval, which gets up to so many snapshots, so many steps apart.
_SNAPSHOTS, _APART = 4, 4
_FEWEST_NEW = 60  # directions in a round, or half as many as there are
_BLOCK = 32  # directions that are probed at once, which bounds the memory for that
_MOST_STEPS, _MOST_INTERVALS = 4000, 150
_INSIDE, _LACKING = 3e-3, 2e-2  # shares of a state outside the subspace: next to none, too much
_ESCAPED = 100.0  # the growth after which a mode stands out
_OVERTIME = 12  # intervals for the cost to be spent in, once the subspace has taken over


class Rollouts:
    def __init__(
        self, problem: Problem, rng: np.random.Generator, on_step: Callable[[], object]
    ) -> None:
        spec, cost = problem.plant, problem.cost
        units, metric = state_units(spec, cost)
        self._spec, self._cost, self._rng, self._on_step = spec, cost, rng, on_step
        self._read = (problem.sensors or Sensors(np.empty(0, int))).linear
        self._tangent, self.space = Tangent(spec, units), Subspace(spec.n_states, metric)
        self._residual: Function = cost.residual
        if cost.output and cost.output.C is None:  # the cost is on its linearisation
            probe = Probe(cost.output, units * rng.standard_normal((2, len(units))), units)
            on_outputs = replace(cost, output=None)
            self._residual = lambda z: on_outputs.residual(probe(z))
        self._draws = min(max(spec.n_inputs, _FEWEST_DRAWS), _DRAWS)
        others = min(spec.n_inputs, _MOST_IMPULSES) + _NOISES
        self._drawn, self._impulses = slice(-others), slice(-others, -_NOISES)
        self._snapshots = MissedStates(self._draws + others)
        self._mode_rates: list[Array] = []  # kept, so that each mode costs its calls once
        self.space.extend(self.space.normalise(self._tangent.input_rows), spec.n_inputs)

    @property
    def calls(self) -> int:
        return self._tangent.calls

    def project(self) -> tuple[LinearSystem, Weights]:
        modes, basis, tangent = self.space.modes, self.space.basis, self._tangent
        for first in range(sum(map(len, self._mode_rates)), len(modes), _BLOCK):
            self._mode_rates.append(tangent.rates(modes[first : first + _BLOCK]))
        A = require_finite(np.hstack([basis @ rates.T for rates in self._mode_rates]))
        self._mode_residuals = residuals = in_chunks(self._residual, modes)
        weights = Weights(residuals @ residuals.T, self._cost.R, self._cost.final_along(modes))
        return LinearSystem(A, basis @ tangent.input_rows.T, tangent.system.dt), weights

    def rates(self, z: Array) -> Array:
        return self._tangent.rates(z)

    def assess_gain(self, projected: Projected, is_last: bool) -> Verdict:
        with np.errstate(all="ignore"):
            history, has_decayed = self._roll_out(projected, is_last)
            verdict = Verdict(math.inf, math.inf)
            if projected.solution and has_decayed:
                verdict = self._verdict(history, projected)
                if verdict.distance <= 1 or is_last:
                    return self._verdict(self._with_all_draws(history, projected), projected)
            self._with_all_draws(history.first(_EARLY), projected)  # for their snapshots
        return verdict

    def grow(self, projected: Projected, most: int) -> None:
        if not self._snapshots:
            raise NumericalError(
                "The plant overflows within one step from beside its operating point. Lower `dt`."
            )
        self._mode_residuals = self._mode_residuals[:0].copy()  # frees their memory
        rows = self._snapshots.take()
        self.space.extend(rows, min(most, max(_FEWEST_NEW, len(self.space) // 2)), 1e-7)

    def uncertainty(self, projected: Projected) -> float:
        if not self._spec.system.is_black_box:
            return 0.0
        model, basis, tangent = projected.model, self.space.basis, self._tangent
        # The directions that the gain looks at most.
        x = np.linalg.svd(projected.gain, full_matrices=False)[2][:3]
        z, u = x @ self.space.modes, x @ projected.gain.T
        rates = self.rates(z) @ basis.T
        values, errors = tangent.state_derivatives(z, lambda rows: rows @ basis.T)
        errors = errors + abs(values - rates)
        errors += abs(u) @ tangent.input_derivatives(lambda rows: rows @ basis.T).errors
        size = np.linalg.norm(rates) + np.linalg.norm(u @ model.B.T)
        return float(np.nan_to_num(np.linalg.norm(errors) / (size or 1.0), nan=np.inf))

    def _verdict(self, history: History, projected: Projected) -> Verdict:
        excess, cost = history.excess(projected, self._impulses), np.add(*history.costs(projected))
        outside, whole, read_outside, read_whole = (
            history.integral(np.square([getattr(sample, part) for sample in history.samples]))
            for part in ("outside", "whole", "read_outside", "read_whole")
        )
        share = _share(excess, cost, self._drawn)
        distances = [
            share / _ENOUGH,
            _share(excess, cost, _NOISE) / _ENOUGH_FOR_NOISE,
            # The estimate holds only if the subspace follows the plant's impulse response.
            _share(outside, whole, self._impulses) / _UNFOLLOWED,
            _share(read_outside, read_whole, self._impulses) / _UNFOLLOWED,
        ]
        return Verdict(share, max(distances))

    def _initial_states(self) -> Array:
        rng, m = self._rng, self._spec.n_inputs
        mixes = np.linalg.qr(rng.standard_normal((m, min(m, _MOST_IMPULSES))))[0].T
        inputs = math.sqrt(m / len(mixes)) * mixes @ np.linalg.inv(np.linalg.cholesky(self._cost.R))
        impulses = inputs @ self._tangent.input_rows
        noise = self._tangent.noise(rng, _NOISES)
        return np.vstack([self._spec.draw(rng, self._draws), impulses, noise])

    def _roll_out(self, projected: Projected, is_last: bool) -> tuple[History, bool]:
        """Until there is no more to see. Also whether all that the subspace lacks has decayed."""
        z, overtime = self._initial_states(), 0
        samples, crossed = history = History([self._sample(z, projected)[0]], [])
        trough = samples[0].outside[_NOISE]
        faint = 0.03 * trough / math.sqrt(z.shape[1])  # less than white noise has of any one mode
        for interval in intervals(projected, self._tangent):
            z, sample = self._cross(z, interval, (crossed or [interval])[0], projected)
            if not np.isfinite(sample.whole).all():
                return history, False
            samples.append(sample)
            crossed.append(interval)

            left, whole = sample.outside[_NOISE], sample.whole[_NOISE]
            has_decayed = all(left <= np.maximum(_INSIDE * whole, faint))
            trough, overtime = np.minimum(trough, left), overtime + has_decayed
            if has_decayed:
                spent, rest = history.costs(projected)
                is_over = _share(rest, spent, self._drawn) < 0.1 or overtime > _OVERTIME
            else:
                is_lacking = not is_last and all(left > _LACKING * whole)
                has_escaped = any(left > _ESCAPED * trough)
                is_over = has_escaped or (is_lacking and self._snapshots.last_repeats())
            steps = sum(interval.steps for interval in crossed)
            if is_over or steps >= _MOST_STEPS or len(crossed) >= _MOST_INTERVALS:
                break
        return history, has_decayed

    def _with_all_draws(self, history: History, projected: Projected) -> History:
        """With the drawn rollouts that it lacks, over the same intervals."""
        if self._draws == _DRAWS:
            return history
        z = self._spec.draw(self._rng, _DRAWS - self._draws)
        samples = [self._sample(z, projected)[0]]
        for interval in history.crossed:
            z, sample = self._cross(z, interval, history.crossed[0], projected)
            samples.append(sample)
        return history.behind(samples)

    def _cross(
        self, z: Array, interval: Interval, first: Interval, projected: Projected
    ) -> tuple[Array, Sample]:
        """The states at the interval's end, with snapshots taken on the way."""
        gain, h = interval.gain @ self.space.basis, interval.length / interval.steps
        count = min(math.ceil(interval.steps / _APART), _SNAPSHOTS)  # all are powers of two
        for _ in range(count):
            for _ in range(interval.steps // count):
                z = self._tangent.advance(z, -z @ gain.T, h)
                self._on_step()
            sample, outside = self._sample(z, projected)
            if not np.isfinite(sample.whole).all():
                break
            # Late snapshots count for a little more, since they stand for longer.
            weights = (interval.length / count / first.length) ** 0.25 / (sample.whole + 1e-300)
            self._snapshots.add(outside * weights[:, None])
        return z, sample

    def _sample(self, z: Array, projected: Projected) -> tuple[Sample, Array]:
        x, outside = self.space.split(z)
        c, u, left = self._residual(z), x @ projected.gain.T, self.space.norms(outside)
        return Sample(
            x=x,
            cost=np.einsum("in,in->i", c, c) + ((u @ self._cost.R) * u).sum(axis=1),
            gradient=c @ self._mode_residuals.T - x @ projected.weights.Q,
            outside=left,
            whole=np.hypot(left, np.linalg.norm(x, axis=1)),
            read_outside=np.linalg.norm(self._read(outside), axis=1),
            read_whole=np.linalg.norm(self._read(z), axis=1),
        ), outside


def _share(part: Array, whole: Array, rollouts: slice) -> float:
    share = float(part[rollouts].sum() / (whole[rollouts].sum() or 1.0))
    return math.inf if math.isnan(share) else share
