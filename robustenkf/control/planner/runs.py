"""Plans tried on the prediction, as machine code or in NumPy.

A plan has a row for each interval: v, and then 1 if the loop is open. An entry of v of ±∞ holds
that input at its limit. Zeros are the linear law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.task import Task
from robustenkf.recording.program import Program, whole_lanes


class Runs(NamedTuple):
    """Of the members of each task, which are on the last axis."""

    products: Array  # of their residuals, (batch, members, members)
    openings: Array  # the input at the start of each interval, (batch, knots · m, members)
    laws: Array  # the linear law's part in them
    violations: Array  # of each limit on a state after each step, (batch, ·, members)

    @property
    def squares(self) -> Array:
        return np.einsum("bii->bi", self.products)


def nan_to_infinity(costs: Array) -> Array:
    """A run that has diverged costs ∞."""
    return np.where(costs < np.inf, costs, np.inf)


def run_plans(model: Prediction, task: Task, plans: Array, nudges: Array | None = None) -> Runs:
    """`plans` are (batch, members, knots, m + 1).

    With `nudges` (batch, m), one plan becomes an ensemble: member 0 follows it, and each particle
    nudges one input on one interval. Their residuals are their differences from member 0's.
    """
    (count, members, length), m = plans.shape[:3], model.spec.n_inputs
    given = [plans.transpose(2, 3, 0, 1), np.zeros((length, m, 1, 1))]
    if nudges is not None:
        members = 1 + length * m
        given[1] = np.eye(members)[1:].reshape(length, m, 1, members) * nudges.T[..., None]
    given.append(task.offsets[:, :length].transpose(1, 2, 0)[..., None])
    given.append(np.vstack([task.drift.T, task.size])[None, ..., None])
    z = task.z if task.z.ndim == 3 else task.z[:, None]
    shape = length, sum(model.widths[:-1]), count, members
    if program := model.program:
        parts = _as_machine_code(program, z, given, shape)
    else:
        parts = _in_numpy(model, z, given, shape, m if nudges is not None else members)

    n, kept = model.spec.n_states, 2 * m + model.steps * len(model.limits)
    products, traced = np.zeros((count, members, members)), np.empty((count, length, kept, members))

    def add(raw: Array, wanted: Array) -> None:
        """Each is (batch, …, members or 1)."""
        residual = np.subtract(raw, wanted if nudges is None else raw[..., :1], order="C")
        residual[..., :1] = raw[..., :1] - wanted
        rows = residual.reshape(count, -1, size := raw.shape[-1])
        products[:, :size, :size] += rows.swapaxes(1, 2) @ rows

    for intervals, results in parts:
        results, size = results.transpose(2, 0, 1, 3), results.shape[-1]
        traced[:, intervals, :, :size] = results[:, :, n : n + kept]
        traced[:, intervals, :, size:] = results[:, :, n : n + kept, :1]
        add(results[:, :, n + kept :], task.wanted[:, intervals, :, None])
    ends = np.dstack([results[:, -1, :n], task.ends[:, length]]).swapaxes(1, 2)
    final = model.final_residual(ends.reshape(-1, n)).reshape(count, members + 1, -1).swapaxes(1, 2)
    add(final[..., :-1], final[..., -1:])
    blocks = traced[:, :, :m], traced[:, :, m : 2 * m], traced[:, :, 2 * m :]
    return Runs(products, *(block.reshape(count, -1, members) for block in blocks))


Parts = Iterator[tuple[slice, Array]]
"""Some intervals, and the results of `Prediction.cross` on them: (knots, ·, batch, members)."""


def _as_machine_code(
    program: Program, z: Array, given: list[Array], shape: tuple[int, ...]
) -> Parts:
    length, first, count, members = shape
    frames = np.empty((length + 1, first + len(program.results), whole_lanes(count * members)))
    frames[0, :, count * members :] = np.nan  # which ends the spare lanes' work at once
    used = frames[..., : count * members].reshape(length + 1, -1, count, members)
    frames[:, :first, count * members :] = 0.0
    _fill(used[:-1], given)
    used[0, first : program.n_inputs] = z.transpose(2, 0, 1)
    program.machine.run(frames, length, offset=frames.shape[1] + first)
    yield slice(length), used[1:, first:]


def _in_numpy(
    model: Prediction, z: Array, given: list[Array], shape: tuple[int, ...], joining: int
) -> Parts:
    """So many members branch off from member 0 on each interval, which halves the work."""
    states, columns = z, np.cumsum(model.widths[:-2])
    for k in range(shape[0]):
        size = min(states.shape[1] + joining, shape[3])
        states = np.hstack([states, states[:, :1].repeat(size - states.shape[1], axis=1)])
        frame = np.empty((1, *shape[1:3], size))
        _fill(frame, [part[min(k, len(part) - 1), ..., :size] for part in given])
        arguments = np.hsplit(frame.reshape(shape[1], -1).T, columns)
        results = model.cross(*arguments, states.reshape(-1, z.shape[2]))
        states = results[0].reshape(len(z), size, -1)
        yield slice(k, k + 1), np.hstack(results).T.reshape(1, -1, len(z), size)


def _fill(frames: Array, given: list[Array]) -> None:
    first = 0
    for part in given:
        frames[:, first : (first := first + part.shape[-3])] = part
