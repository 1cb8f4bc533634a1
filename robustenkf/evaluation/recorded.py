"""The NumPy loop's own sample, recorded and run as machine code."""

from collections import deque
from functools import partial

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.control.setpoints import Target
from robustenkf.evaluation.metrics import Advance, Trace
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.recording.program import record, split_columns
from robustenkf.recording.tape import Unrecordable
from robustenkf.systems.base import Episodes
from robustenkf.systems.compiling import programs_are_current


class NeedsNumPy(Exception):
    """A rollout has met a NaN, or a function has changed. The NumPy loop knows what to do."""


class RecordedLoop(PlainLoop):
    """One program for all groups of rollouts. Making it may raise `Unrecordable`.

    The program maps a sample's perturbations, its target and what the loop carries to what it
    carries on, and then the input, the state's size and its cost.
    """

    def __init__(self, scenario: Scenario, policy: Policy | None, step: Stepper) -> None:
        first = Episodes(np.zeros_like(scenario.initial[:1]), lambda x, u, rows: step(x, u))
        super().__init__(scenario, policy, first, watched=0)
        self._at_start = self._carried()
        self._law = policy.law if policy else None
        self._walk = self._law.path.walk if self._law and self._law.path else None
        if self._walk and not len(self._walk.rows):
            raise Unrecordable("a long path")
        self._widths = self._walk.widths if self._walk else []
        noises = 0 if scenario.noise is None else len(scenario.noise)
        given = [len(scenario.d0), noises, sum(self._widths)]
        program = record(self._sample, given + [part.size for part in self._at_start])
        self._machine, self._rows = program.machine, slice(sum(given), program.n_inputs)
        self.frame = self._rows.start + len(program.results)  # numbers, for a sample of a rollout

    def start(self, initial: Array, watched: int) -> Advance:
        """A loop from these states, which returns those of the first few."""
        (count, n), rows = initial.shape, self._rows
        carried = np.tile(np.hstack(self._at_start), (count, 1)).T
        carried[:n], carried[n] = initial.T, self._scenario.too_far(initial)
        sample, first = 0, rows.start - sum(self._widths)

        def loop(disturbance: Array, noise: Array, keep: Array) -> Trace:
            nonlocal sample
            steps, m, _ = disturbance.shape
            frames = np.empty((steps + 1, self.frame, count))
            frames[:-1, :m], frames[:-1, m:first] = disturbance, noise
            if self._walk:
                targets = self._walk.rows.take(sample + np.arange(steps), axis=0, mode="clip")
                frames[:-1, first : rows.start], sample = targets[:, :, None], sample + steps
            frames[0, rows] = carried
            self._machine.run(frames, steps, offset=self.frame + rows.start)
            inputs, sizes, costs = frames[1:, rows.stop : -2], frames[1:, -2], frames[1:, -1]
            if np.isnan(costs.sum()) or not programs_are_current():
                raise NeedsNumPy
            carried[:] = frames[-1, rows]
            states = frames[1:, rows.start : rows.start + n, :watched][keep]
            return Trace(inputs, sizes, costs, states.swapaxes(1, 2))

        return loop

    def _carried(self) -> list[Array]:
        flags = np.column_stack([self._limit, self._lost])
        return [self._z, flags, *self._on_the_way, *(self._memory.arrays() if self._memory else ())]

    def _sample(
        self, disturbance: Array, noise: Array, target: Array, *carried: Array
    ) -> list[Array]:
        (self._z, flags, *rest), delay = carried, len(self._on_the_way)
        self._limit, self._lost = flags[:, 0], flags[:, 1] != 0
        self._on_the_way = deque(rest[:delay])
        if self._memory:
            self._memory.restore(rest[delay:])
        if self._law and self._memory and self._walk:
            aim = Target.of(split_columns(target, self._widths))
            self._act = partial(self._law, memory=self._memory, target=aim)
        u = self._input(noise)
        z = self._step(self._z, u + disturbance, np.arange(1))
        has_met_nan = np.isnan(z).any(axis=1) & ~self._lost
        size, cost = self._arrive(z)
        return [*self._carried(), u, size, np.where(has_met_nan, np.nan, cost)]
