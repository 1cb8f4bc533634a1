"""Which loop runs a policy's rollouts: a compiled one, or NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.common.threads import thread_count
from robustenkf.control.law import Law
from robustenkf.evaluation.metrics import Advance
from robustenkf.evaluation.plain import PlainLoop
from robustenkf.evaluation.policies import Policy
from robustenkf.evaluation.recorded import RecordedLoop
from robustenkf.evaluation.scenario import Scenario
from robustenkf.kernels import if_available
from robustenkf.recording.program import whole_lanes
from robustenkf.recording.tape import Unrecordable
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import ArrayStepper, Integration, RngOf, System, memoryless

_GROUP_SIZE = 2_000_000  # numbers in the states of one group, which bounds the memory
_WIDTH = 32  # rollouts in a group of a recorded loop
_FRAMES = 250_000  # numbers that it writes in a stretch, which then stay in the processor's cache


class Engine(NamedTuple):
    # From the initial states and how many to watch, to the loop and the states that it starts at.
    start: Callable[[Array, RngOf, int], tuple[Advance, Array]]
    width: int  # rollouts in a group
    stretch: int  # steps in a call
    threads: int


def choose_engine(
    scenario: Scenario,
    system: System,
    policy: Policy | None,
    integration: Integration,
    may_record: bool = True,
) -> Engine:
    arrays = system.array_stepper(scenario.dt) if scenario.state_disturbance is None else None
    is_worth_it = arrays and scenario.steps > arrays.kernel_pays_after
    if arrays and is_worth_it and _suits_kernel(scenario, policy):
        law = policy.law if policy else None
        if engine := _kernel_engine(arrays, law, scenario.cost):
            return engine
    is_in_tables = not policy or (policy.law and not policy.law.obstacle)
    if system.is_compiled and is_in_tables and may_record:
        step = system.stepper(scenario.dt, scenario.state_disturbance, integration)
        if engine := _recorded_engine(scenario, policy, step):
            return engine
    begin = (
        memoryless(arrays)
        if arrays
        else system.episodes(scenario.dt, scenario.state_disturbance, integration)
    )

    def start(initial: Array, rng_of: RngOf, watched: int) -> tuple[Advance, Array]:
        episodes = begin(initial, rng_of)
        return PlainLoop(scenario, policy, episodes, watched), episodes.initial

    count, n = scenario.initial.shape
    most = (
        1 if policy and policy.one_at_a_time else min(system.most_at_once, max(1, _GROUP_SIZE // n))
    )
    width = -(-count // -(-count // most))  # groups of one size need the least padding
    # One thread, since users' code and controlgym's need not be thread-safe.
    return Engine(start, width, 25, 1)


def _recorded_engine(scenario: Scenario, policy: Policy | None, step: Stepper) -> Engine | None:
    """For a compiled function, under a law that its tables describe."""
    try:
        loop = RecordedLoop(scenario, policy, step)
    except Unrecordable:  # it is stiff or long, or its sensors or its cost are not compiled
        return None
    width = min(_WIDTH, whole_lanes(len(scenario.initial)))
    stretch = max(1, _FRAMES // (_WIDTH * loop.frame))
    return Engine(lambda x, _, watched: (loop.start(x, watched), x), width, stretch, thread_count())


def _suits_kernel(scenario: Scenario, policy: Policy | None) -> bool:
    """The kernel runs the paper's loop: a law's tables, with nothing between them and the plant."""
    output = scenario.cost.output
    if scenario.delay or np.isfinite(scenario.input_bounds).any() or (output and output.C is None):
        return False
    if policy is None:
        return True
    law = policy.law
    if law is None or law.path or not law.nominal.is_linear or law.robust.obstacle:
        return False
    if law.point.is_limited or len(law.regulator.integrated) or law.delay or policy.is_measured:
        return False
    # The kernel has any observer's model, even a PDE's, and adds noise only to its readings.
    is_exact = scenario.noise is None and not law.estimator.obstacle
    return is_exact or law.estimator.observer is not None


@if_available
def _kernel_engine(step: ArrayStepper, law: Law | None, cost: Cost) -> Engine | None:
    from robustenkf.evaluation.compiled import compile_loop
    from robustenkf.kernels.lanes import LANES

    if (loop := compile_loop(step, law, cost)) is None:
        return None
    return Engine(lambda x, _, watched: (loop.start(x, watched), x), LANES, 1000, thread_count())
