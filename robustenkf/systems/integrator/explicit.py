"""Explicit Runge–Kutta methods: embedded pairs, and a stabilised one for large stiff plants."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.systems.integrator.field import STRICTNESS, Attempt, Rows, VectorField

_DAMPING = 2 / 13  # Sommeijer, Shampine and Verwer's, which makes the next figure hold
_REACH = 0.65  # s stages are stable for h·ρ up to this times s² − 1
_MOST_STAGES = 500  # rounding errors grow as the square of their number
_MARGIN = 1.2  # the power method approaches the spectral radius from below
_FIRST_POWERS = 12


class Pair:
    """Each pair has a stage at the end of the substep, so that it sees a kink anywhere inside."""

    def __init__(
        self,
        order: int,
        stages: Sequence[Sequence[float]],
        result: Sequence[float],
        check: Sequence[float],
    ) -> None:
        self.order, self.cost = order, len(result)
        self._stages = [np.array(weights, float) for weights in stages]
        self._ends = np.array([result, np.subtract(result, check)])

    def attempt(self, field: VectorField, rows: Rows) -> Attempt:
        y, h = rows.y, rows.h[:, None]
        rates = np.empty_like(y, shape=(self.cost, y.size))
        rates[0] = rows.rate.ravel()
        for i, weights in enumerate(self._stages, start=1):
            rates[i] = field(y + h * (weights @ rates[:i]).reshape(y.shape), rows.u).ravel()
        change, error = h * (self._ends @ rates).reshape(2, *y.shape)
        new = y + change
        return Attempt(new, field.error_ratio(y, new, error, h * field.noise.max()))


HEUN = Pair(2, [[1]], [1 / 2, 1 / 2], [1, 0])
KUTTA = Pair(3, [[1 / 2], [-1, 2]], [1 / 6, 2 / 3, 1 / 6], [0, 1, 0])
# Dormand and Prince's pair would cost a seventh evaluation, which a jump in u makes useless.
CASH_KARP = Pair(
    5,
    [
        [1 / 5],
        [3 / 40, 9 / 40],
        [3 / 10, -9 / 10, 6 / 5],
        [-11 / 54, 5 / 2, -70 / 27, 35 / 27],
        [1631 / 55296, 175 / 512, 575 / 13824, 44275 / 110592, 253 / 4096],
    ],
    [37 / 378, 0, 250 / 621, 125 / 594, 0, 512 / 1771],
    [2825 / 27648, 0, 18575 / 48384, 13525 / 55296, 277 / 14336, 1 / 4],
)


def fixed_stepper(rhs: Simulator, dt: float, substeps: int) -> Stepper:
    """The classical Runge–Kutta method, with no control of its error."""
    h = dt / substeps

    def step(x: Array, u: Array) -> Array:
        for _ in range(substeps):
            a = rhs(x, u)
            b = rhs(x + h / 2 * a, u)
            c = rhs(x + h / 2 * b, u)
            x = x + h / 6 * (a + 2 * (b + c) + rhs(x + h * c, u))
        return x

    return step


class Chebyshev:
    """The second-order method RKC. Its cost grows as the root of a diffusion's stiffness."""

    order = 3

    def __init__(self) -> None:
        self._fastest = np.empty((0, 0))  # for each row, the power method's latest direction

    def prepare(self, field: VectorField, rows: Rows, batch: int) -> None:
        if len(self._fastest) != batch:
            self._fastest = np.tile(field.generic, (batch, 1))
            for _ in range(_FIRST_POWERS):
                self.spectral_radius(field, rows)

    def spectral_radius(self, field: VectorField, rows: Rows) -> Array:
        """One more turn of the power method. It is zero where it cannot be told."""
        direction = self._fastest[rows.index]
        image = (field(rows.y + field.nudge * direction, rows.u) - rows.rate) / field.nudge
        radius = np.linalg.norm(image, axis=1) / np.linalg.norm(direction, axis=1)
        known = np.isfinite(radius) & (radius > 0)
        self._fastest[rows.index] = np.where(known[:, None], image / radius[:, None], field.generic)
        return np.where(known, _MARGIN * radius, 0)

    def attempt(self, field: VectorField, rows: Rows) -> Attempt:
        radius = self.spectral_radius(field, rows)
        rows.h = np.minimum(rows.h, _REACH * (_MOST_STAGES**2 - 1) / radius)
        y, h = rows.y, rows.h[:, None]
        first, stages = _recurrence(max(2, math.ceil(np.sqrt(1 + max(rows.h * radius) / _REACH))))
        euler = h * rows.rate
        before, change = np.zeros_like(y), first * euler
        for mu, nu, mu_tilde, gamma in stages:
            following = field(y + change, rows.u)
            following *= mu_tilde * h
            following += mu * change
            following += nu * before
            following += gamma * euler
            before, change = change, following
        new = y + change
        rate = field(new, rows.u)
        error = STRICTNESS * (0.4 * (euler + h * rate) - 0.8 * change)
        rounding = STRICTNESS * h * field.noise.max()
        return Attempt(new, field.error_ratio(y, new, error, rounding), rate)


@cache
def _recurrence(count: int) -> tuple[float, Array]:
    """The weight of the first stage, and μ, ν, μ̃ and γ̃ for each later one."""
    w0 = 1 + _DAMPING / count**2
    T, dT, ddT = np.zeros((3, count + 1))  # Chebyshev's polynomials at w0, and their derivatives
    T[:2], dT[1] = (1, w0), 1
    for j in range(2, count + 1):
        T[j] = 2 * w0 * T[j - 1] - T[j - 2]
        dT[j] = 2 * w0 * dT[j - 1] - dT[j - 2] + 2 * T[j - 1]
        ddT[j] = 2 * w0 * ddT[j - 1] - ddT[j - 2] + 4 * dT[j - 1]
    w1 = dT[-1] / ddT[-1]
    b = np.pad(ddT[2:] / dT[2:] ** 2, (2, 0), mode="edge")
    ratio, a = b[2:] / b[1:-1], 1 - b[1:-1] * T[1:-1]
    weights = [2 * w0 * ratio, -b[2:] / b[:-2], 2 * w1 * ratio, -2 * w1 * ratio * a]
    return b[1] * w1, np.column_stack(weights)
