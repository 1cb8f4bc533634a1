"""What is kept of a policy's rollouts over time, and what a figure needs to know of the plant."""

from dataclasses import dataclass

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.pde.field import Grid
from robustenkf.systems.point import OperatingPoint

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
    """States and inputs are physical values, and NaN from where a rollout has diverged."""

    times: Array
    norm_mean: Array  # of the distance from the operating point; infinite once a rollout diverges
    norm_std: Array
    field_times: Array  # all the times, or for a large plant some of them
    field: Array  # the first rollout, (field times, n)
    states: Array  # (BAND, times, n), or with more than FEW_STATES (BAND, times, 0)
    inputs: Array  # (BAND, times, m): those held up to each time. Format 1 may lack them
    diverged: int  # how many rollouts


@dataclass(frozen=True)
class Layout:
    point: OperatingPoint
    state_names: tuple[str, ...] = ()  # empty if they have none
    input_names: tuple[str, ...] = ()
    grid_shape: tuple[int, ...] = ()  # of each field, where the state is one or several
    length: float | None = None  # of each side of a PDE's domain
    actuators: tuple[int, ...] = ()  # on a grid, the state on which each input acts most
    grid: Grid | None = None  # of one dimension, where its points are unevenly spaced


def sample_steps(steps: int) -> Array:
    """The steps at which norms, states and inputs are kept, from 0 to `steps`."""
    return np.append(np.arange(0, steps, -(-steps // _SAMPLES)), steps)


def snapshot_steps(steps: int, n_states: int) -> Array:
    """Those of `sample_steps` at which the whole state is kept."""
    samples, most = sample_steps(steps), max(_LEAST_SNAPSHOTS, _FIELD_SIZE // n_states)
    if len(samples) <= most:
        return samples
    # Closer together at the start, where the field changes most.
    return samples[
        np.unique(np.ceil((len(samples) - 1) * np.linspace(0, 1, most) ** 2).astype(int))
    ]
