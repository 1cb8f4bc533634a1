"""Any policy, made to act on a group of rollouts in deviations from the trial's operating point."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import one_for_each
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.evaluation.copying import independent_copy
from robustenkf.evaluation.planning import Planning
from robustenkf.systems.calling import Batched, blaming
from robustenkf.systems.point import OperatingPoint

Act = Callable[[Array], Array]
"""From the readings of a group of rollouts to their inputs. It keeps its own memory."""


@dataclass(frozen=True)
class Policy:
    start: Callable[[int], Act]  # for so many fresh rollouts
    sensors: Array | None = None
    noise: Array | float = 0.0  # on its sensors, as it was designed for
    law: Law | None = None  # of a learned controller that shares the trial's point
    one_at_a_time: bool = False  # its memory cannot be copied
    planning: Planning | None = None
    warnings: tuple[str, ...] = ()


def as_policy(
    name: str, given: Any, point: OperatingPoint, samples: Array, dt: float
) -> Policy | None:
    """None stays None, and holds u_eq. `samples` are some physical states to try it on."""
    if given is None:
        return None
    if isinstance(given, Law):
        return _from_law(name, given, point, dt)
    if not callable(given):
        raise InputError(f"The policy {name!r} must be a function from states to inputs, or None.")
    return _from_callable(name, given, point, samples)


def require_fit(name: str, law: Law, point: OperatingPoint) -> None:
    if (shape := (len(law.point.u_eq), len(law.point.x_eq))) != (len(point.u_eq), len(point.x_eq)):
        raise InputError(
            f"The controller {name!r} is for {shape[1]} states and {shape[0]} inputs, but the "
            f"plant has {len(point.x_eq)} and {len(point.u_eq)}."
        )


def sensor_noises(
    policies: dict[str, Policy | None], deviations: Sequence[float] | None, n_states: int
) -> dict[str, Array]:
    """The standard deviation of each reading, for the policies that get any noise.

    A list that is not as long as a policy's readings describes the states, or another policy's
    sensors. Each state then has the same noise whoever reads it, and none if it is not listed.
    """
    every = np.arange(n_states)
    reads = {name: every if p.sensors is None else p.sensors for name, p in policies.items() if p}
    noises = {}
    for name, policy in policies.items():
        if policy is None or (policy.sensors is None and not np.any(deviations or 0)):
            continue
        own, sizes = reads[name], np.ravel(policy.noise if deviations is None else deviations)
        meant = [states for states in (own, every, *reads.values()) if len(states) == len(sizes)]
        if len(sizes) > 1 and meant and meant[0] is not own:
            by_state = np.zeros(n_states)
            by_state[meant[0]] = sizes
            sizes = by_state[own]
        noises[name] = one_for_each("`noise`", sizes, len(own), "readings")
    return noises


def _from_law(name: str, law: Law, point: OperatingPoint, dt: float) -> Policy:
    if law.has_memory and not np.isclose(dt, law.dt, rtol=1e-9, atol=0):
        raise InputError(
            f"The controller {name!r} has memory, and must be called every {law.dt:g}, not "
            f"every `dt={dt:g}`. Leave that out, or learn it for the new one."
        )
    offset, u = point.x_eq - law.point.x_eq, law.point.u_eq - point.u_eq
    y = offset[law.read]
    is_shifted = y.any() or u.any()
    prediction = law.nominal.prediction(law)
    planning = Planning(prediction, offset) if prediction else None

    def start(count: int) -> Act:
        memory = law.start(count)
        if planning:
            planning.planners.append(memory.nominal)
        if is_shifted:
            return lambda readings: law(readings + y, memory) + u
        return lambda readings: law(readings, memory)

    own = None if is_shifted else law
    return Policy(start, law.sensors, law.estimator.noise, own, planning=planning)


def _reset_of(policy: Any) -> Any:
    """That of an object, or of the object whose method this is."""
    return getattr(getattr(policy, "__self__", policy), "reset", None)


def _from_callable(name: str, given: Any, point: OperatingPoint, samples: Array) -> Policy:
    """Any policy may remember, as a PID does, so each rollout gets a copy of its own."""
    label, m = f"The policy {name!r}", len(point.u_eq)

    def fresh() -> Any:
        try:
            own = independent_copy(given)
        except Exception:  # it holds something that cannot be copied, such as a connection
            own = given
        with blaming():
            if reset := _reset_of(own):
                reset()
        return own

    # Close to rest too, where no limit hides what it remembers.
    probes = np.vstack([samples, point.x_eq + 1e-3 * (samples - point.x_eq)])
    first, second, takes_batches = fresh(), fresh(), False
    try:
        answers = Batched(first, label, m, takes_batches)(probes)
    except InputError as on_one_state:
        first, takes_batches = fresh(), True
        try:
            answers = Batched(first, label, m, takes_batches)(probes)
        except InputError:
            raise on_one_state from on_one_state.__cause__
    is_shared = first is given or not np.array_equal(
        Batched(second, label, m, takes_batches)(probes), answers, equal_nan=True
    )

    def start(count: int) -> Act:
        copies = itertools.cycle([fresh() for _ in range(1 if takes_batches else count)])
        call = Batched(lambda x: next(copies)(x), label, m, takes_batches)
        return lambda z: call(point.x_eq + z) - point.u_eq

    warning = (
        f"{label} is random, or can be neither copied nor reset, so one rollout may affect the "
        "next. If it has memory, give it a reset() method."
    )
    warnings = (warning,) if is_shared and not _reset_of(given) else ()
    return Policy(start, one_at_a_time=is_shared and not takes_batches, warnings=warnings)
