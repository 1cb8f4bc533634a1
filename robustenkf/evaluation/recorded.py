"""The NumPy loop's own sample, recorded and run as machine code."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.evaluation.metrics import Trace
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.scenario import Scenario
from robustenkf.recording.program import Program, record, split_columns
from robustenkf.systems.base import Episodes
from robustenkf.systems.compiling import programs_are_current

_IN_NUMPY = threading.Lock()  # users' code need not be thread-safe


def record_sample(
    scenario: Scenario, policy: Policy | None, new_stepper: Callable[[], Stepper]
) -> Program:
    """What all groups of rollouts share. Raises `Unrecordable`."""
    program = RecordedLoop(scenario, policy, new_stepper, scenario.initial[:1], 0).program
    assert program.machine  # which is compiled here, and not by each thread
    return program


class RecordedLoop(PlainLoop):
    """A stretch in which the program meets anything unusual is done again in NumPy.

    The program maps a sample's perturbations and what the loop carries to what it carries on, and
    then the input, the state's size and its cost.
    """

    def __init__(
        self,
        scenario: Scenario,
        policy: Policy | None,
        new_stepper: Callable[[], Stepper],
        initial: Array,
        watched: int,
        program: Program | None = None,
    ) -> None:
        own = cache(new_stepper)  # for each group, since it remembers; and seldom needed
        episodes = Episodes(initial, lambda x, u, rows: own()(x, u))
        super().__init__(scenario, policy, episodes, watched)
        self.program = program or self._record()

    def _record(self) -> Program:
        def sample(disturbance: Array, noise: Array, *carried: Array) -> list[Array]:
            self._restore(carried)
            was_lost, u = self._lost, self._input(noise)
            z = self._step(self._z, u + disturbance, np.arange(1))
            is_unusual = np.isnan(z).any(axis=1) & ~was_lost
            size, cost = self._arrive(z)
            return [*self._carried(), u, size, np.where(is_unusual, np.nan, cost)]

        noise = self._scenario.noise
        widths = len(self._scenario.d0), 0 if noise is None else len(noise)
        return record(sample, [*widths, *(part.shape[1] for part in self._carried())])

    def __call__(self, disturbance: Array, noise: Array, keep: Array) -> Trace:
        (steps, m, width), carried, program = disturbance.shape, self._carried(), self.program
        first, last = m + noise.shape[1], program.n_inputs  # the rows of what is carried
        frames = np.empty((steps + 1, first + len(program.results), width))
        frames[:-1, :m], frames[:-1, m:first] = disturbance, noise
        frames[0, first:last] = np.hstack(carried).T
        program.machine.run(frames, steps, offset=frames.shape[1] + first)
        inputs, sizes, costs = frames[1:, last:-2], frames[1:, -2], frames[1:, -1]
        if np.isnan(costs).any() or not programs_are_current():
            with _IN_NUMPY:
                return super().__call__(disturbance, noise, keep)
        widths = [part.shape[1] for part in carried]
        self._restore(split_columns(frames[-1, first:last].T.copy(), widths))
        states = frames[1:, first : first + widths[0], : self._watched][keep]
        return Trace(inputs, sizes, costs, states.swapaxes(1, 2))

    def _carried(self) -> list[Array]:
        flags = np.column_stack([self._limit, self._lost])
        return [self._z, flags, *self._on_the_way, *(self._memory.arrays() if self._memory else ())]

    def _restore(self, carried: Sequence[Array]) -> None:
        (self._z, flags, *rest), delay = carried, len(self._on_the_way)
        self._limit, self._lost = flags[:, 0], flags[:, 1] != 0
        self._on_the_way = deque(rest[:delay])
        if self._memory:
            self._memory.restore(rest[delay:])
