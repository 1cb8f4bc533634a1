"""Any policy, made to act on a group of rollouts in deviations from the trial's operating point."""

import contextlib
import inspect
import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law, Memory
from robustenkf.errors import InputError
from robustenkf.evaluation.copying import independent_copy
from robustenkf.evaluation.planning import Planning
from robustenkf.evaluation.readings import sensors_of, shares_state
from robustenkf.evaluation.tracking import Wanted
from robustenkf.systems.calling import Batched, blaming
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.spec import Spec

Act = Callable[[Array], Array]
"""From the readings of a group of rollouts to their inputs. It keeps its own memory."""


@dataclass(frozen=True)
class Policy:
    start: Callable[[int], tuple[Act, Memory | None]]  # for so many fresh rollouts
    sensors: Sensors | None = None  # None if it reads the whole state
    noise: Array | float = 0.0  # on its sensors, as it was designed for
    law: Law | None = None  # of a learned controller that shares the trial's point
    one_at_a_time: bool = False  # its memory cannot be copied
    planning: Planning | None = None
    warnings: tuple[str, ...] = ()

    @property
    def is_measured(self) -> bool:
        return bool(self.sensors and self.sensors.measurement)


def as_policy(
    name: str, given: Any, plant: Spec, samples: Array, dt: float, wanted: Wanted | None = None
) -> Policy | None:
    """None stays None, and holds u_eq. `samples` are some physical states to try it on."""
    if given is None:
        return None
    if isinstance(given, Law):
        return _from_law(name, given, plant, dt)
    if not callable(given):
        raise InputError(f"The policy {name!r} must be a function from states to inputs, or None.")
    point, measurement = plant.point, plant.measurement
    wanted = wanted if _takes_reference(given) else None
    wrap = partial(_from_callable, name, given, point.u_eq, wanted)
    if measurement is None:
        return wrap(point.x_eq, samples)
    readings = plant.y_eq + measurement(samples - point.x_eq)
    try:
        policy = wrap(plant.y_eq, readings)
    except InputError as error:
        with contextlib.suppress(InputError):
            policy = wrap(point.x_eq, samples)
            warning = (
                f"The policy {name!r} cannot take the plant's `measurement`, so it gets the state."
            )
            return replace(policy, warnings=(*policy.warnings, warning))
        raise InputError(f"{error} It gets the plant's `measurement`.") from error.__cause__
    return replace(policy, sensors=Sensors(np.arange(measurement.size), measurement))


def _from_law(name: str, law: Law, plant: Spec, dt: float) -> Policy:
    if law.has_memory and not np.isclose(dt, law.dt, rtol=1e-9, atol=0):
        why = "follows a `reference`" if law.path else "has memory"
        raise InputError(
            f"The controller {name!r} {why}, and must be called every {law.dt:g}, not "
            f"every `dt={dt:g}`. Leave that out, or learn it for the new one."
        )
    (sensors, y_eq), point = sensors_of(name, law, plant), plant.point
    y, u = y_eq - law.y_eq, law.point.u_eq - point.u_eq
    is_shifted = y.any() or u.any()
    prediction = law.nominal.prediction(law)
    if prediction and not shares_state(law, plant):
        raise InputError(
            f"The controller {name!r} plans, so it can be tried only on a plant with its own "
            f"{len(law.point.x_eq)} states."
        )
    planning = Planning(law, prediction, point.x_eq - law.point.x_eq) if prediction else None

    def start(count: int) -> tuple[Act, Memory | None]:
        memory = law.start(count)
        if planning:
            planning.planners.append(memory.nominal)
        if is_shifted:
            return (lambda readings: law(readings + y, memory) + u), memory
        return (lambda readings: law(readings, memory)), memory

    own = None if is_shifted else law
    noise = 0.0 if plant.system.adds_sensor_noise else law.estimator.noise
    return Policy(start, sensors, noise, own, planning=planning)


def _reset_of(policy: Any) -> Any:
    """That of an object, or of the object whose method this is."""
    return getattr(getattr(policy, "__self__", policy), "reset", None)


def _takes_reference(policy: Any) -> bool:
    """As a parameter of that name, after the one for its readings."""
    try:
        return "reference" in list(inspect.signature(policy).parameters)[1:]
    except (TypeError, ValueError):  # it is built in
        return False


def _from_callable(
    name: str, given: Any, u_eq: Array, wanted: Wanted | None, y_eq: Array, samples: Array
) -> Policy:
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

    def at_sample(own: Any, sample: int = 0) -> Any:
        return (lambda y: own(y, reference=wanted.physical(sample))) if wanted else own

    # Close to rest too, where no limit hides what it remembers.
    probes = np.vstack([samples, y_eq + 1e-3 * (samples - y_eq)])
    first, second, takes_batches = fresh(), fresh(), False
    try:
        answers = Batched(at_sample(first), label, m, takes_batches)(probes)
    except InputError as on_one_state:
        first, takes_batches = fresh(), True
        try:
            answers = Batched(at_sample(first), label, m, takes_batches)(probes)
        except InputError:
            raise on_one_state from on_one_state.__cause__
    is_shared = first is given or not np.array_equal(
        Batched(at_sample(second), label, m, takes_batches)(probes), answers, equal_nan=True
    )

    def start(count: int) -> tuple[Act, Memory | None]:
        copies = itertools.cycle([fresh() for _ in range(1 if takes_batches else count)])
        sample = -1
        call = Batched(lambda x: at_sample(next(copies), sample)(x), label, m, takes_batches)

        def act(y: Array) -> Array:
            nonlocal sample
            sample += 1
            return call(y_eq + y) - u_eq

        return act, None

    warning = (
        f"{label} is random, or can be neither copied nor reset, so one rollout may affect the "
        "next. If it has memory, give it a reset() method."
    )
    warnings = (warning,) if is_shared and not _reset_of(given) else ()
    return Policy(start, one_at_a_time=is_shared and not takes_batches, warnings=warnings)
