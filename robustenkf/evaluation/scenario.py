"""What a policy meets in a trial: initial states, a time grid, disturbances and the cost."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustenkf.common.arrays import DIVERGED, Array, squared_norms
from robustenkf.common.checks import checked, one_for_each, real_numbers
from robustenkf.common.memory import require_memory
from robustenkf.common.seeds import Stream, generator
from robustenkf.control.reference import Reference
from robustenkf.errors import InputError
from robustenkf.evaluation.tracking import Wanted
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.bounds import StateBounds
from robustenkf.systems.functions import LONGEST_STRIDE, sample_inputs
from robustenkf.systems.spec import Spec

_MOST_STEPS = 10**9
_MOST_AUTOMATIC_STEPS = 20_000


@dataclass(frozen=True)
class Scenario:
    initial: Array  # deviations, (rollouts, n)
    dt: float
    steps: int
    disturbance: str
    d0: Array  # its amplitude on each input
    state_disturbance: Array | None  # the argument `push`, which is added to dx/dt
    delay: int  # samples
    input_bounds: tuple[Array, Array]  # the plant's limits, as deviations
    cost: Cost
    seed: int
    sizes: Array  # each state's typical size
    stride: float  # the squared distance that the plant may well be out after one step
    noise: Array | None = None  # the standard deviation of each of the policy's readings
    state_bounds: StateBounds | None = None
    wanted: Wanted | None = None  # the reference that errors are measured from

    @property
    def needs_states(self) -> bool:
        """Whether its metrics look at the whole state of every rollout at every sample."""
        return bool(self.state_bounds or self.wanted)

    def first_size(self, initial: Array) -> Array:
        """The squared distance that ratios are relative to: the first, unless that is zero."""
        first = squared_norms(initial)
        return np.where(first > 0, first, self.sizes @ self.sizes)

    def too_far(self, initial: Array) -> Array:
        """The squared distance from which on a rollout has diverged, as it has at a NaN."""
        return DIVERGED**2 * np.maximum(self.first_size(initial), self.stride)


def make_scenario(
    spec: Spec, initial: Array, values: dict[str, Any], reference: Reference | None = None
) -> Scenario:
    """`values` are the arguments of `arguments.EVALUATE`, checked, with a dt and a horizon."""
    spec.require_whole_samples(dt := values["dt"])
    d0, push = check_disturbances(values["d0"], values["push"], spec)
    kind = values["disturbance"] if d0.any() else "none"
    steps = step_count(values["horizon"], dt)
    cost = Cost.of(values["q"], values["r"], np.ones(()), spec)
    wanted = Wanted.of(reference, spec, initial, cost.q, dt, steps) if reference else None
    asked = abs(wanted.values).max() ** 2 if wanted else 0.0  # going there is no divergence
    return Scenario(
        initial=initial,
        dt=dt,
        steps=steps,
        disturbance=kind,
        d0=d0 * (kind != "none"),
        state_disturbance=push,
        delay=values["delay"] or 0,
        input_bounds=spec.point.input_bounds,
        cost=cost,
        seed=values["seed"],
        sizes=spec.sizes,
        stride=max(_stride(spec, initial[:4], dt), asked),
        state_bounds=StateBounds.of(spec) or None,
        wanted=wanted,
    )


def step_count(horizon: float, dt: float) -> int:
    if not 1 <= horizon / dt * (1 + 1e-9) <= _MOST_STEPS:
        raise InputError(
            f"`horizon={horizon:g}` and `dt={dt:g}` make {horizon / dt:.3g} time steps. Change one "
            "of them to get between 1 and 1e9."
        )
    return round(horizon / dt)


def require_memory_for(rollouts: int, spec: Spec) -> None:
    require_memory({"`rollouts`": rollouts * (1000 + 4 * spec.n_states)})


def check_disturbances(d0: Any, push: Any, spec: Spec) -> tuple[Array, Array | None]:
    n, m = spec.n_states, spec.n_inputs
    if len(d0) == 1 < m and d0[0] < 0:
        raise InputError(
            "`d0` is an amplitude, and must be 0 or more. For signs, give a list with an entry for "
            "each input."
        )
    push = None if push is None else one_for_each("`push`", push, n, spec.entries)
    return one_for_each("`d0`", d0, m, "inputs"), push if push is not None and push.any() else None


def time_span(
    given: float | None, suggested: float, dts: Collection[float]
) -> tuple[float, list[str]]:
    """The horizon that was given, or in whole steps a bearable part of the suggested one."""
    if given:
        ends = {dt * round(given / dt) for dt in dts} - {0.0}
        uneven = [end for end in ends if abs(end / given - 1) > 1e-6]
        return given, [
            f"`horizon` is no multiple of `dt`: rollouts end at t={e:g}." for e in uneven
        ]
    finest, coarsest = min(dts), max(dts)
    end = coarsest * max(1, round(min(suggested, _MOST_AUTOMATIC_STEPS * finest) / coarsest))
    if end >= suggested / 2:
        return end, []
    return end, [
        f"Rollouts end at t={end:g}, before the slowest mode has decayed, since the loop needs "
        f"`dt={finest:g}`. Set `horizon` to see more."
    ]


def _stride(spec: Spec, deviations: Array, dt: float) -> float:
    """A pressure in Pa outgrows a distance in m a millionfold at once, in a stable loop."""
    inputs = sample_inputs(spec.point, len(deviations)) - spec.point.u_eq
    with np.errstate(all="ignore"):
        moves = dt * np.linalg.norm(spec.system.rhs(deviations, inputs), axis=1)
    usual = float(np.linalg.norm(spec.sizes))
    return float(np.clip(np.nan_to_num(moves).max(), usual, LONGEST_STRIDE * usual) ** 2)


def initial_deviations(spec: Spec, initial: Any, count: int, seed: int) -> Array:
    """From the user's physical states, or else `count` draws of the plant's."""
    if initial is None:
        require_memory_for(count, spec)
        return spec.draw(generator(seed, Stream.INITIAL_STATES), count)
    if spec.system.resets_itself:
        raise InputError(
            "An environment takes no `initial`, since its reset() chooses where an episode starts. "
            "Vary that with `seed`."
        )
    n, states = spec.n_states, np.atleast_2d(checked("`initial`", initial, real_numbers))
    if states.shape[1:] != (n,) or not (states.size and np.isfinite(states).all()):
        raise InputError(
            f"`initial` has shape {np.shape(initial)}, but must hold finite numbers of shape "
            f"({n},) or (rollouts, {n})."
        )
    return states - spec.point.x_eq
