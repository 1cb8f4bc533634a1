"""What each policy of a trial reads of the plant, and with how much noise."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import one_for_each
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.evaluation.policies import Policy


def shares_state(law: Law, plant: Spec) -> bool:
    """Whether the law's x_eq is a state of this plant. Otherwise they share only the readings."""
    knows_only_outputs = law.regulator.is_hidden and plant.measurement
    shows_only_outputs = law.is_measured and plant.system.hides_state
    same_size = len(law.point.x_eq) == plant.n_states
    return same_size and not (knows_only_outputs or shows_only_outputs)


def sensors_of(name: str, law: Law, plant: Spec) -> tuple[Sensors | None, Array]:
    """How a law reads this plant, and its readings at the plant's operating point."""
    if law.is_measured and not (plant.measurement or plant.system.hides_state):
        raise InputError(
            f"The controller {name!r} takes a `measurement`, and this plant has none. Give it one."
        )
    reads_states = not (law.is_measured or law.regulator.is_hidden)
    measurement, shown = (
        (None, plant.point.x_eq) if reads_states else (plant.measurement, plant.y_eq)
    )
    p, m = len(law.y_eq if law.is_measured else law.point.x_eq), len(law.point.u_eq)
    if (p, m) != (len(shown), plant.n_inputs):
        remedy = "" if reads_states or p == len(shown) else " Give it a `measurement` of those."
        raise InputError(
            f"The controller {name!r} is for {p} {'states' if reads_states else 'readings'} and "
            f"{m} inputs, but the plant has {len(shown)} and {plant.n_inputs}.{remedy}"
        )
    return None if law.sensors is None else Sensors(law.sensors, measurement), shown[law.read]


def sensor_noises(
    policies: "dict[str, Policy | None]", deviations: Sequence[float] | None, n_states: int
) -> dict[str, Array]:
    """The standard deviation of each reading, for the policies that get any noise.

    A list that is not as long as a policy's readings describes the states, or another policy's
    readings. Each state then has the same noise whoever reads it, and none if it is not listed.
    """
    every, acting = Sensors(np.arange(n_states)), {name: p for name, p in policies.items() if p}
    reads, noises = {name: policy.sensors or every for name, policy in acting.items()}, {}
    for name, policy in acting.items():
        own, sizes = reads[name], np.ravel(policy.noise if deviations is None else deviations)
        meant = next((s for s in (own, every, *reads.values()) if len(s) == len(sizes) > 1), own)
        if meant is not own and not own.measurement:
            by_state = np.zeros(n_states)
            if not meant.measurement:
                by_state[meant.indices] = sizes
            sizes = by_state[own.indices]
        if (sizes := one_for_each("`noise`", sizes, len(own), "readings")).any():
            noises[name] = sizes
    return noises
