"""What is kept of a policy's rollouts over time, and what a figure needs to know of the plant."""

import dataclasses
from dataclasses import dataclass, replace

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.base import System
from robustenkf.systems.pde.field import Grid
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.scene import Scene
from robustenkf.systems.spec import Spec

FEW_STATES = 16
"""A plant with no more states has each of them followed over the rollouts."""

BAND = (5, 50, 95)
"""The percentiles over the rollouts that are kept of each state and input."""

BAND_ROLLOUTS = 200
"""They are taken over the first so many."""

_SAMPLES = 300
_FIELD_SIZE = 400_000  # numbers, for each policy
_LEAST_SNAPSHOTS = 6


@dataclass(frozen=True)
class Course:
    """The trajectories of one policy's rollouts. They are NaN from where one has diverged."""

    times: Array
    norm_mean: Array  # of the distance from x_eq or the reference; inf once a rollout diverges
    norm_std: Array
    field_times: Array  # all the times, or for a large plant some of them
    field: Array  # the first rollout, (field times, n)
    states: Array  # (BAND, times, n), or with more than FEW_STATES (BAND, times, 0)
    inputs: Array  # (BAND, times, m): those held up to each time. Format 1 may lack them
    diverged: int  # how many rollouts
    # In a trial with a reference. More than FEW_STATES outputs are not kept.
    reference: Array | None = None  # (times, outputs), or with no `output` (field times, n)
    outputs: Array | None = None  # (BAND, times, outputs), if the plant has an `output`
    # On a body in a flow, by name: those of the first rollout, at the field times.
    forces: dict[str, Array] = dataclasses.field(default_factory=dict)

    def to_physical(self, plant: Spec) -> "Course":
        """From deviations, in which it is recorded, to what the user gets."""
        x_eq, scale = plant.point.x_eq, plant.norm_scale if self.outputs is None else 1.0

        def of_signal(values: Array | None) -> Array | None:
            return None if values is None else plant.signal_at_rest[: values.shape[-1]] + values

        return replace(
            self,
            norm_mean=scale * self.norm_mean,
            norm_std=scale * self.norm_std,
            reference=of_signal(self.reference),
            outputs=of_signal(self.outputs),
            field=x_eq + self.field,
            states=x_eq[: self.states.shape[2]] + self.states,
            inputs=plant.point.u_eq + self.inputs,
            forces=plant.system.forces(self.field),
        )


@dataclass(frozen=True)
class Layout:
    point: OperatingPoint
    state_names: tuple[str, ...] = ()  # empty if they have none
    input_names: tuple[str, ...] = ()
    grid_shape: tuple[int, ...] = ()  # of each field, where the state is one or several
    length: float | None = None  # of each side of a PDE's domain
    actuators: tuple[int, ...] = ()  # on a grid, the state on which each input acts most
    grid: Grid | None = None  # of one dimension, where its points are unevenly spaced
    state_limits: tuple[Array, Array] | None = None
    scene: Scene | None = None  # of a flow around a body
    steady_forces: dict[str, float] = dataclasses.field(default_factory=dict)  # on that body


def layout_of(plant: Spec) -> Layout:
    actuators = _actuators(plant) if plant.grid_shape else ()
    names = plant.state_names, plant.input_names
    forces = plant.system.forces(np.zeros((1, plant.n_states)))
    return Layout(
        plant.point,
        *names,
        plant.grid_shape,
        plant.length,
        actuators,
        plant.grid,
        plant.state_limits,
        plant.system.scene(),
        {name: float(values[0]) for name, values in forces.items()},
    )


def _actuators(plant: Spec) -> tuple[int, ...]:
    """For each input, the middle one of the states that feel it most."""
    rest, nudges = np.zeros((plant.n_inputs, plant.n_states)), np.diag(plant.point.input_sizes) / 8
    effects = abs(np.nan_to_num(plant.system.rhs(rest, nudges) - plant.system.rhs(rest, -nudges)))
    strongest = (np.flatnonzero(row >= 0.999 * row.max()) for row in effects)
    return tuple(int(states[len(states) // 2]) for states in strongest)


def sample_steps(steps: int) -> Array:
    """The steps at which norms, states and inputs are kept, from 0 to `steps`."""
    return np.append(np.arange(0, steps, -(-steps // _SAMPLES)), steps)


def snapshot_steps(steps: int, system: System) -> Array:
    """Those of `sample_steps` at which the whole state is kept. A flow's animation needs all."""
    samples, most = sample_steps(steps), max(_LEAST_SNAPSHOTS, _FIELD_SIZE // system.n_states)
    if len(samples) <= most or system.scene():
        return samples
    # Closer together at the start, where the field changes most.
    places = np.ceil((len(samples) - 1) * np.linspace(0, 1, most) ** 2)
    return samples[np.unique(places.astype(int))]
