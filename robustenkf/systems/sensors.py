"""What an estimator is given: some of the plant's states, or its `measurement` of them."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.wording import listing
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.spec import Spec


@dataclass(frozen=True)
class Sensors:
    """Readings are deviations from those at the operating point, one set to a row."""

    indices: Array  # into the state, or into the measurement if there is one
    measurement: FunctionOutput | None = None
    argument: str = "sensors"  # with which a user chooses others

    def __len__(self) -> int:
        return len(self.indices)

    @property
    def description(self) -> str:
        """The subject of a message."""
        if self.argument == "sensors":
            return f"The sensors, at the states {self.indices.tolist()},"
        return f"The readings of `{self.argument}`"

    def repetition_warnings(self) -> list[str]:
        """Two sensors on one state are allowed, but are more often a slip."""
        indices, counts = np.unique(self.indices, return_counts=True)
        if not (repeated := [str(index) for index in indices[counts > 1]]):
            return []
        return [
            f"`sensors` lists {listing(repeated)} more than once. Each entry counts as a sensor of "
            "its own, with independent noise. If that is not meant, remove the repeats."
        ]

    def __call__(self, z: Array) -> Array:
        return (self.measurement(z) if self.measurement else z)[:, self.indices]

    def linear(self, z: Array) -> Array:
        """The readings' part that is linear in z, found quickly and to a few digits."""
        return (self.measurement.linear(z) if self.measurement else z)[:, self.indices]

    def usual(self, sizes: Array) -> Array:
        """The size of each reading, where the states deviate by their usual `sizes`."""
        return np.sqrt(np.mean(self.linear(usual_deviations(sizes)) ** 2, axis=0))

    def matrix(self, modes: Array) -> Array:
        """C, from the x of z = modesᵀ · x to the readings near the operating point."""
        along = self.measurement.along(modes) if self.measurement else modes
        return np.ascontiguousarray(along.T[self.indices])


def choose_sensors(plant: Spec, listed: Array | None, must_estimate: bool) -> Sensors | None:
    """The states that are listed, or else all that the plant shows. None needs no estimator."""
    if listed is not None:
        return Sensors(listed)
    if plant.measurement:
        return Sensors(np.arange(plant.measurement.size), plant.measurement, "measurement")
    if plant.system.hides_state:
        return Sensors(np.arange(plant.n_states), argument="outputs")
    return Sensors(np.arange(plant.n_states)) if must_estimate else None


def usual_deviations(sizes: Array) -> Array:
    """A few states, each of whose entries is off by its size, one way or the other."""
    return sizes * np.random.default_rng(0).choice([-1.0, 1.0], (16, len(sizes)))


def sensor_positions(n_states: int, count: int, grid_shape: tuple[int, ...] = ()) -> Array:
    """The index of the state in the middle of each of `count` equal parts.

    On a 2-D grid they are shared among a few evenly spaced rows, so that a square count gives a
    square lattice.
    """
    if len(grid_shape) < 2:
        return (2 * np.arange(count) + 1) * n_states // (2 * count)
    width = grid_shape[1]
    height = n_states // width
    rows = np.clip(round((count * height / width) ** 0.5), -(-count // width), min(count, height))
    shares = np.diff(np.arange(rows + 1) * count // rows)
    lines = zip(sensor_positions(height, rows), shares, strict=True)
    return np.concatenate([row * width + sensor_positions(width, share) for row, share in lines])
