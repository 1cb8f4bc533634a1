"""What a plan aims at: the linear model's target, moved to where the plant itself can be.

A target is at rest on the linear model, or on one of its trajectories. The plant differs from that
model by its nonlinearity and by any disturbance, so a plan that aimed at it would leave an offset.
"""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.prediction import Prediction, Task, squared_norms
from robustenkf.control.setpoints import Target
from robustenkf.synthesis.cost import square_root

_TOLERANCE = 1e-5  # of a target's distance from the operating point
_ITERATIONS, _REMEMBERED = 20, 5
_CHEAP = 1e-8  # the inputs' weight beside the states', which only chooses among equally good ones


class Disturbance(NamedTuple):
    """As it is estimated, for each loop."""

    drift: Array  # what the simulator leaves out of dz/dt
    bias: Array  # what the integrated readings show beyond the state that is fed back


class Aim:
    """A shift is a change of the target's x and input, side by side."""

    def __init__(self, model: Prediction, integrands: Array, delay: int) -> None:
        self._model, self._delay, regulator = model, delay, model.regulator
        self._rank, self._lift, self._basis = regulator.rank, regulator.lift, regulator.basis
        self._integrands, self._shifts = integrands, None

    def arriving(self, target: Target | None) -> tuple[Array, Array]:
        """The target's z and input at the sample that the present input will reach."""
        n, m = self._model.spec.n_states, self._model.spec.n_inputs
        if target is None:
            return np.zeros((1, n)), np.zeros((1, m))
        if target.ahead is None:
            return target.z, target.inputs[:, -m:]
        return target.ahead(self._delay + 1)[0][-1:] @ self._lift, target.inputs[:, -m:]

    def task(
        self, z: Array, target: Target | None, disturbance: Disturbance, rows: Array
    ) -> tuple[Task, Array, Array]:
        """For these rows of a batch, with their present shifts and whether each was found."""
        model, rank, count, drift = self._model, self._rank, len(rows), disturbance.drift[rows]
        shift, is_found = np.zeros((count, 1, rank + len(model.low))), np.ones(count, bool)
        if target and target.ahead:
            total, first = model.knots * model.samples, self._delay
            x, u = (part[first:] for part in target.ahead(first + total + 1))
            aim = (x[:: model.stride] @ self._lift)[None]
            inputs = u[:-1].reshape(1, -1, model.stride, u.shape[1]).mean(axis=2)
            knots = slice(0, total, model.samples)
            points = (x[knots] @ self._lift)[None], u[None, knots], (x[1:] - x[:-1])[knots]
        else:
            aim, inputs = (p[rows % len(p), None] for p in self.arriving(target))
            points = aim, inputs, np.zeros(1)
        if target or len(self._integrands):
            shift, is_found = self._shift(*points, drift, disturbance.bias[rows])
        if shift.shape[1] > 1:
            shift = shift[:, np.minimum(np.arange(aim.shape[1]) // model.steps, model.knots - 1)]
        aim = aim + shift[..., :rank] @ self._lift
        inputs = inputs + shift[:, : inputs.shape[1], rank:]
        return model.task(z[rows], aim, inputs, drift), shift[:, 0], is_found

    def _shift(
        self, z: Array, u: Array, move: Array, drift: Array, bias: Array
    ) -> tuple[Array, Array]:
        """For targets (batch or 1, points, ·) whose x is to `move` so far in a sample."""
        model, rank, (cheapest, nearest) = self._model, self._rank, self._steady_shifts()
        drift = drift @ self._basis.T
        first = (np.hstack([drift, bias]) @ cheapest)[:, None].repeat(z.shape[1], axis=1)

        def defect(made_up_for: Array) -> Array:
            """What the plant adds to dx/dt there, beyond the target's own motion."""
            shift = first + made_up_for @ nearest[:rank]
            states, inputs = z + shift[..., :rank] @ self._lift, u + shift[..., rank:]
            allowed = model.within_limits(inputs)
            after = model.sample_step(*(a.reshape(-1, a.shape[2]) for a in (states, allowed)))
            rates = ((after.reshape(states.shape) - states) @ self._basis.T - move) / model.dt
            return rates + drift[:, None] + (inputs - allowed) @ model.regulator.sampled_model.B.T

        sizes = model.value(z) + model.value(first[..., :rank] @ self._lift) + model.least_value
        start, allowed = np.zeros((*first.shape[:2], rank)), _TOLERANCE**2 * sizes
        made_up_for, is_found = _anderson(defect, start, self._metric, allowed)
        return first + made_up_for @ nearest[:rank], is_found[:, 0]

    def _steady_shifts(self) -> tuple[Array, Array]:
        """From a constant disturbance of x and a bias to the shift that makes up for them.

        Both leave no offset in the integrated readings. The first is that of the linear law's
        integrators, which use the least input. The second keeps the cost's output nearest.
        """
        if self._shifts is None:
            regulator, C = self._model.regulator, self._integrands
            linear, K, p = regulator.sampled_model, regulator.gain, len(C)
            rank, m = linear.B.shape
            # At rest under u = v − K x, x is linear in v and the disturbance.
            given = np.hstack([linear.B, np.eye(rank)])
            of_v, free = np.hsplit(np.linalg.lstsq(linear.B @ K - linear.A, given)[0], [m])
            Q = self._model.cost.along(self._lift).Q
            scale = abs(np.linalg.eigvals(np.linalg.solve(regulator.R, of_v.T @ Q @ of_v))).max()
            shifts = []
            for weight in (0 * Q, Q / (_CHEAP * scale or 1.0)):
                system = np.block(
                    [[of_v.T @ weight @ of_v + regulator.R, (C @ of_v).T], [C @ of_v, np.zeros((p, p))]]
                )
                right = np.block([[of_v.T @ weight @ free, np.zeros((m, p))], [C @ free, np.eye(p)]])
                v = -np.linalg.solve(system, right)[:m]
                x = of_v @ v + np.pad(free, ((0, 0), (0, p)))
                shifts.append(np.vstack([x, v - K @ x]).T)
            self._shifts, self._metric = shifts, (square_root(regulator.P) @ free).T
        return self._shifts


def _anderson(defect, start: Array, metric: Array, allowed: Array) -> tuple[Array, Array]:
    """The d (…, n) with no defect, by Anderson's acceleration of d ← d + defect(d), and where
    |defect · metric|² came within what is `allowed`. Elsewhere d is the best that was seen."""
    d, best, least, moved, errors = start, start, np.full(start.shape[:-1], np.inf), [], []
    for _ in range(_ITERATIONS):
        error = (remainder := defect(d)) @ metric
        is_better = (size := squared_norms(error)) < least
        best, least = np.where(is_better[..., None], d, best), np.where(is_better, size, least)
        if (least <= allowed).all():
            break
        moved.append(d + remainder)
        errors.append(error)
        recent = np.stack(errors[-_REMEMBERED:], axis=-2)
        products = np.nan_to_num(recent @ recent.swapaxes(-1, -2))
        np.einsum("...ii->...i", products)[:] *= 1 + 1e-10
        np.einsum("...ii->...i", products)[:] += 1e-6 * allowed[..., None]
        shares = np.linalg.solve(products, np.ones((*products.shape[:-1], 1)))
        d = np.sum(shares * np.stack(moved[-_REMEMBERED:], axis=-2), axis=-2) / shares.sum(axis=-2)
    return best, least <= allowed
