"""Any policy, made to act on a group of rollouts in deviations from the trial's operating point."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import one_for_each
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.evaluation.copying import independent_copy
from robustenkf.evaluation.planning import Planning
from robustenkf.systems.calling import Batched, blaming
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.spec import Spec

Act = Callable[[Array], Array]
"""From the readings of a group of rollouts to their inputs. It keeps its own memory."""


@dataclass(frozen=True)
class Policy:
    start: Callable[[int], Act]  # for so many fresh rollouts
    sensors: Sensors | None = None  # None if it reads the whole state
    noise: Array | float = 0.0  # on its sensors, as it was designed for
    law: Law | None = None  # of a learned controller that shares the trial's point
    one_at_a_time: bool = False  # its memory cannot be copied
    planning: Planning | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_measured(self) -> bool:
        return bool(self.sensors and self.sensors.measurement)


def as_policy(name: str, given: Any, plant: Spec, samples: Array, dt: float) -> Policy | None:
    """None stays None, and holds u_eq. `samples` are some physical states to try it on."""
    if given is None:
        return None
    if isinstance(given, Law):
        return _from_law(name, given, plant, dt)
    if not callable(given):
        raise InputError(f"The policy {name!r} must be a function from states to inputs, or None.")
    point, measurement = plant.point, plant.measurement
    if measurement is None:
        return _from_callable(name, given, point.x_eq, point.u_eq, samples)
    readings = plant.y_eq + measurement(samples - point.x_eq)
    try:
        policy = _from_callable(name, given, plant.y_eq, point.u_eq, readings)
    except InputError as error:
        with contextlib.suppress(InputError):
            policy = _from_callable(name, given, point.x_eq, point.u_eq, samples)
            warning = (
                f"The policy {name!r} cannot take the plant's `measurement`, so it gets the state."
            )
            return replace(policy, warnings=(*policy.warnings, warning))
        raise InputError(f"{error} It gets the plant's `measurement`.") from error.__cause__
    return replace(policy, sensors=Sensors(np.arange(measurement.size), measurement))


def shares_state(law: Law, plant: Spec) -> bool:
    """Whether the law's x_eq is a state of this plant. Otherwise they share only the readings."""
    is_own_output = law.regulator.is_hidden and plant.measurement
    is_others_output = law.is_measured and plant.system.hides_state
    return len(law.point.x_eq) == plant.n_states and not (is_own_output or is_others_output)


def _sensors_of(name: str, law: Law, plant: Spec) -> tuple[Sensors | None, Array]:
    """How a law reads this plant, and its readings at the plant's operating point."""
    wanted, measurement, what = len(law.point.x_eq), None, "states"
    if law.is_measured or law.regulator.is_hidden:
        wanted, measurement, what = (
            len(law.y_eq) if law.is_measured else wanted,
            plant.measurement,
            "readings",
        )
    if law.is_measured and not (measurement or plant.system.hides_state):
        raise InputError(
            f"The controller {name!r} takes a `measurement`, and this plant has none. Give it one."
        )
    shown, m = plant.y_eq if measurement else plant.point.x_eq, len(law.point.u_eq)
    if (wanted, m) != (len(shown), plant.n_inputs):
        remedy = " Give it a `measurement` of those readings." * (
            what == "readings" and m == plant.n_inputs
        )
        raise InputError(
            f"The controller {name!r} is for {wanted} {what} and {m} inputs, but the plant has "
            f"{len(shown)} and {plant.n_inputs}.{remedy}"
        )
    return None if law.sensors is None else Sensors(law.sensors, measurement), shown[law.read]


def require_fit(name: str, law: Law, plant: Spec) -> None:
    _sensors_of(name, law, plant)


def sensor_noises(
    policies: dict[str, Policy | None], deviations: Sequence[float] | None, n_states: int
) -> dict[str, Array]:
    """The standard deviation of each reading, for the policies that get any noise.

    A list that is not as long as a policy's readings describes the states, or another policy's
    sensors. Each state then has the same noise whoever reads it, and none if it is not listed.
    """
    every = np.arange(n_states)
    reads = {name: p.sensors.indices if p.sensors else every for name, p in policies.items() if p}
    of_states = [every, *(reads[name] for name, p in policies.items() if p and not p.is_measured)]
    noises = {}
    for name, policy in policies.items():
        if policy is None or not (np.any(policy.noise) or np.any(deviations or 0)):
            continue
        own, sizes = reads[name], np.ravel(policy.noise if deviations is None else deviations)
        meant = [states for states in (own, *of_states) if len(states) == len(sizes)]
        if len(sizes) > 1 and meant and meant[0] is not own and not policy.is_measured:
            by_state = np.zeros(n_states)
            by_state[meant[0]] = sizes
            sizes = by_state[own]
        elif (
            len(sizes) > 1
            and not meant
            and own is every
            and any(len(r) == len(sizes) for r in reads.values())
        ):
            continue  # the list is for a measurement, which says nothing of the states
        noises[name] = one_for_each("`noise`", sizes, len(own), "readings")
    return noises


def _from_law(name: str, law: Law, plant: Spec, dt: float) -> Policy:
    if law.has_memory and not np.isclose(dt, law.dt, rtol=1e-9, atol=0):
        raise InputError(
            f"The controller {name!r} has memory, and must be called every {law.dt:g}, not "
            f"every `dt={dt:g}`. Leave that out, or learn it for the new one."
        )
    (sensors, y_eq), point = _sensors_of(name, law, plant), plant.point
    y, u = y_eq - law.y_eq, law.point.u_eq - point.u_eq
    is_shifted = y.any() or u.any()
    prediction = law.nominal.prediction(law)
    if prediction and not shares_state(law, plant):
        raise InputError(
            f"The controller {name!r} plans, so it can be tried only on a plant with its own "
            f"{len(law.point.x_eq)} states."
        )
    planning = Planning(prediction, point.x_eq - law.point.x_eq) if prediction else None

    def start(count: int) -> Act:
        memory = law.start(count)
        if planning:
            planning.planners.append(memory.nominal)
        if is_shifted:
            return lambda readings: law(readings + y, memory) + u
        return lambda readings: law(readings, memory)

    own = None if is_shifted else law
    noise = 0.0 if plant.system.adds_sensor_noise else law.estimator.noise
    return Policy(start, sensors, noise, own, planning=planning)


def _reset_of(policy: Any) -> Any:
    """That of an object, or of the object whose method this is."""
    return getattr(getattr(policy, "__self__", policy), "reset", None)


def _from_callable(name: str, given: Any, y_eq: Array, u_eq: Array, samples: Array) -> Policy:
    """Any policy may remember, as a PID does, so each rollout gets a copy of its own."""
    label, m = f"The policy {name!r}", len(u_eq)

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
    probes = np.vstack([samples, y_eq + 1e-3 * (samples - y_eq)])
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
        return lambda y: call(y_eq + y) - u_eq

    warning = (
        f"{label} is random, or can be neither copied nor reset, so one rollout may affect the "
        "next. If it has memory, give it a reset() method."
    )
    warnings = (warning,) if is_shared and not _reset_of(given) else ()
    return Policy(start, one_at_a_time=is_shared and not takes_batches, warnings=warnings)
