"""How the dual EnKF picks its step and horizon: by watching the deterministic ensemble's gain."""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import relative_error, square_root
from robustenkf.synthesis.enkf.backward import RESOLVED, BackwardFlow, SquareRootEnsemble
from robustenkf.synthesis.enkf.ensemble import triangular_root

_CHECKPOINTS = 16  # at which P is kept over a given horizon, to see from when it stood still
LEAST_WINDOW = 3  # steps between two looks at P. The last window only confirms that it has settled
_COARSEST = 500  # step × fastest rate. A longer step loses too many digits
_CHAIN_STEP = 10  # step × the rate at which optimal control moves a chain of integrators
_RETRIES, _RETREAT = 3, 32  # after an overflow, how often to start anew and on what shorter step
_TOO_COARSE = 0.3  # at second order, this change from twice the step means an error of 10%
_FADING = 0.7  # a change below this share of the last one is dying away
_VERY_LONG = 30  # a step × fastest rate, and a window, beyond which round-off can keep P moving


@dataclass(frozen=True)
class Schedule:
    """A run of the deterministic ensemble, which a stochastic one can repeat."""

    P: Array
    stages: list[tuple[float, int]]  # (step, how many)
    settled_steps: int = 0  # how many of the last steps had P at its final value
    shortfall: str = ""  # why it has not converged, and what to change; empty if it has


@dataclass(frozen=True)
class Scheduler:
    flow: BackwardFlow
    tolerance: float  # on the gain's relative change when the step is halved
    max_steps: int

    def _gain_changes(self, P: Array, before: Array) -> tuple[float, float]:
        """The gain's relative change, and a tenth of the δ in ΔKᵀRΔK ≤ δ²(Q + KᵀRK).

        δ² bounds the change in cost. It sees small entries of K that the plain norm overlooks.
        """
        flow = self.flow
        K, old = flow.weights.gain(flow.B, P), flow.weights.gain(flow.B, before)
        effort = square_root(flow.weights.R)
        running_cost = triangular_root(np.vstack([flow.C, effort @ K]))
        scaled = solve_triangular(running_cost, (effort @ (K - old)).T, trans="T")
        return relative_error(old, K), float(np.linalg.norm(scaled, 2)) / 10

    def _out_of_steps(self) -> str:
        return (
            f"it reached `max_steps={self.max_steps}`. Raise that; if the system has undamped "
            "modes that the inputs barely reach, set `learn(horizon=…)` and `filter_step` instead"
        )

    def _coarsest_step(self) -> float:
        """Long steps settle the slow modes cheaply."""
        flow = self.flow
        return _COARSEST / flow.fastest_rate if flow.fastest_rate else _CHAIN_STEP / flow.chain_rate

    def _resolves(self, h: float) -> bool:
        return self.flow.fastest_is_damped or h * self.flow.fastest_rate <= RESOLVED

    def _flag_unresolved(self, schedule: Schedule) -> Schedule:
        """A step that the user chose can make P settle for the wrong reason."""
        if self._resolves(h := schedule.stages[-1][0]):
            return schedule
        reason = (
            f"its step of {h:g} is too long for oscillations as fast as "
            f"{self.flow.fastest_rate:.3g}, so the gain treats those modes as damped. "
            "Lower `filter_step` if they matter"
        )
        reasons = filter(None, [schedule.shortfall, reason])
        return replace(schedule, shortfall=". Also, ".join(reasons))

    def _step_shortfall(self, P: Array, at_twice_h: Array | None) -> str:
        if at_twice_h is None or (change := self._gain_changes(P, at_twice_h)[0]) < _TOO_COARSE:
            return ""
        return f"the last halving of its step moved the gain by {change:.0%}. Lower `filter_step`"

    def _fine_enough(self, h: float, P: Array, at_twice_h: Array | None) -> bool:
        if at_twice_h is None or not self._resolves(h):
            return False
        return max(self._gain_changes(P, at_twice_h)) < self.tolerance

    def _settle(self, ensemble: SquareRootEnsemble, h: float, slowest: float) -> tuple[Array, int]:
        """Run in growing windows until P stands still. Returns P and the steps taken."""
        bound, taken = self.tolerance / 4, LEAST_WINDOW
        last_change, last_fine_change = 0.0, math.inf
        P = ensemble.run(h, taken)
        while (steps_left := self.max_steps - self.flow.steps) > 0:
            window = min(max(LEAST_WINDOW, taken // 2), steps_left)
            before, P = P, ensemble.run(h, window)
            taken += window
            change, fine_change = self._gain_changes(P, before)
            change = max(change, relative_error(before, P) / 4)
            # A fine change that has stopped falling, with all else at rest, is round-off.
            quiet = change < bound and not bound <= fine_change < last_fine_change
            # A small change proves nothing while it goes on at the same pace, unless that pace
            # stays small over the slowest time scale seen so far.
            fading = change < _FADING * last_change or change * slowest < bound * window * h
            if quiet and (fading or change < 1e-4 * bound):
                break
            if min(window, h * self.flow.fastest_rate) > _VERY_LONG:
                # On a very long step, round-off can keep P jittering: one step then moves it as
                # far as a whole window, and only a shorter step will help.
                jittered, P = P, ensemble.run(h, 1)
                taken += 1
                if relative_error(before, jittered) < 3 * relative_error(jittered, P):
                    break
            last_change, last_fine_change = change, fine_change
        return P, taken

    def until_settled(self, step: float | None) -> Schedule:
        """Halve the step each time P settles, down to `step`, or until the gain stops changing."""
        flow, coarsest = self.flow, self._coarsest_step()
        # Chained integrators have rates near zero, yet settle very slowly on the long step that
        # these suggest. A system that may have some first gets a brief try with a shorter one.
        if flow.stretch > 2 * flow.fastest_rate and flow.chain_rate > 2 * flow.fastest_rate:
            brief = replace(self, max_steps=self.max_steps // 10)
            with contextlib.suppress(np.linalg.LinAlgError):
                if not (schedule := brief._descend(_CHAIN_STEP / flow.chain_rate, step)).shortfall:
                    return schedule
        for _ in range(_RETRIES):
            try:
                return self._descend(coarsest, step)
            except np.linalg.LinAlgError:
                coarsest /= _RETREAT
        return self._descend(coarsest, step)

    def _descend(self, h: float, step: float | None) -> Schedule:
        if step is not None:
            h = step * 2 ** max(0, math.floor(math.log2(h / step)))
        ensemble, stages, slowest, coarser = SquareRootEnsemble(self.flow), [], math.inf, None
        while True:
            P, taken = self._settle(ensemble, h, slowest)
            stages.append((h, taken))
            if self.flow.steps >= self.max_steps:
                return Schedule(P, stages, shortfall=self._out_of_steps())
            if self._fine_enough(h, P, coarser) if step is None else h <= step:
                shortfall = self._step_shortfall(P, coarser)
                return self._flag_unresolved(Schedule(P, stages, shortfall=shortfall))
            slowest = max(length * count for length, count in stages) / 4
            coarser, h = P, h / 2

    def within_reach(self, horizon: float | None, step: float | None) -> tuple[Schedule, bool]:
        """A run, and whether it is over the horizon. If that takes more than `max_steps`, a P that
        has settled before then is the horizon's P too."""
        if horizon is None or (not step and horizon > self.max_steps * self._coarsest_step()):
            return self.until_settled(step), False
        schedule = self.over_horizon(horizon, step)
        if schedule.shortfall == self._out_of_steps():
            with contextlib.suppress(np.linalg.LinAlgError):
                afresh = replace(self, max_steps=self.flow.steps + self.max_steps)
                steady = afresh.until_settled(None)
                if not steady.shortfall and sum(h * k for h, k in steady.stages) < horizon:
                    return steady, False
        return schedule, True

    def over_horizon(self, horizon: float, step: float | None) -> Schedule:
        """Run from P = G for exactly `horizon`; with no step given, again with ever finer ones."""
        if step is not None:
            return self._flag_unresolved(self._sweep(horizon, math.ceil(horizon / step - 1e-9)))
        steps, coarser = max(_CHECKPOINTS, math.ceil(horizon / self._coarsest_step())), None
        while True:
            schedule = self._sweep(horizon, steps)
            if self._fine_enough(horizon / steps, schedule.P, coarser):
                return schedule
            steps, coarser = 2 * steps, schedule.P
            if self.flow.steps + steps > self.max_steps:
                return replace(schedule, shortfall=self._out_of_steps())

    def _sweep(self, horizon: float, steps: int) -> Schedule:
        ensemble, h = SquareRootEnsemble(self.flow), horizon / steps
        marks = np.unique(np.linspace(0, steps, _CHECKPOINTS + 1).astype(int))
        history = [self.flow.weights.G, *(ensemble.run(h, count) for count in np.diff(marks))]
        P = history[-1]
        moving = [
            max(self._gain_changes(P, earlier)[0], relative_error(earlier, P) / 4) > self.tolerance
            for earlier in history
        ]
        settled_from = int(marks[np.flatnonzero(moving)[-1] + 1]) if any(moving) else 0
        settled, shortfall = steps - settled_from, ""
        if settled < steps / 4:
            shortfall = (
                f"P was still changing at `learn(horizon={horizon:g})`, so this is a "
                "finite-horizon gain. Raise it, unless the system has undamped modes"
            )
        return Schedule(P, [(h, steps)], settled, shortfall)
