"""One time step of a batch: each row's substeps, and whether it arrives, escapes or fails."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import NumericalError, Stalled
from robustenkf.systems.integrator.field import (
    SMALLEST,
    Rows,
    Scheme,
    VectorField,
    size,
    step_factor,
)

_ESCAPE_SPEED = 1e25  # scales per time step; ẋ = eˣ overflows long before x itself is large
_STUCK = 1e-14  # a move by this share of the state is lost in rounding
_HOPELESS = 1e-9  # substeps of this share of the time step would never cross it

_UNDEFINED = (
    "The solution reaches a state where `rhs` is not finite: {where}. Make `rhs` defined there, "
    "for example with np.maximum(level, 0) under a root, or keep the plant away from it."
)
_SPENT = (
    "The integrator could not cross one time step in {budget} substeps, and stopped at {where}. "
    "This says nothing about the controller. If `rhs` jumps there, as Coulomb friction does, "
    "smooth the jump, with np.tanh(v / 1e-3) for np.sign(v). If it oscillates fast, lower `dt`."
)


class March:
    """`result` is NaN until a row arrives. `opening` is the substep to start with next time."""

    def __init__(self, field: VectorField, x: Array, u: Array, opening: Array) -> None:
        self._field, dt = field, field.dt
        self.result, self.opening = np.full(x.shape, np.nan), opening
        index = np.flatnonzero(~(_undefined(x) | _undefined(u)))
        y, u = x[index] / field.scale, u[index]
        rate = field(y, u) if len(y) else y
        self.rows = Rows(index, y, u, rate, np.full(len(y), dt), np.full(len(y), dt))
        self._escape_speed = max(_ESCAPE_SPEED / dt, np.abs(rate).max(initial=0))
        if (undefined := _undefined(rate)).any():
            # The last step's own error may have put a state, such as a concentration that tends
            # to zero, just outside the domain. The operating point is inside.
            y[undefined] *= 1 - 4 * field.tolerance
            rate[undefined] = field(y[undefined], u[undefined])
            undefined = _undefined(rate)
            self._fail(undefined & (size(y) < self._field.escaped), _UNDEFINED)
            self.rows = self.rows[~undefined]

    def leap(self, scheme: Scheme) -> float:
        """Try the whole time step at once. Returns the share of the rows that arrived."""
        rows = self.rows
        new, error_ratio, _ = scheme.attempt(self._field, rows)
        arrived = (error_ratio <= 1) & (size(new) < self._field.escaped)
        self.result[rows.index[arrived]] = new[arrived]
        self.rows = rows[~arrived]
        return float(arrived.mean())

    def advance(self, scheme: Scheme, attempts: int) -> None:
        for _ in range(attempts):
            if not self.rows:
                return
            self._substep(scheme)

    def give_up(self, budget: int) -> None:
        self._fail(np.ones(len(self.rows), bool), _SPENT, budget=budget)

    def _substep(self, scheme: Scheme) -> None:
        rows, dt = self.rows, self._field.dt
        rows.h = rows.left / np.ceil(rows.left / rows.h)
        new, error_ratio, rate = scheme.attempt(self._field, rows)
        ends = rows.h >= rows.left
        if rate is None:
            rate = self._rates_at(new, error_ratio, ends)
        accepted = error_ratio <= 1
        factor = step_factor(error_ratio, scheme.order)
        opens = accepted & (rows.left == dt)
        self.opening[rows.index[opens]] = (rows.h * factor)[opens]

        reach = size(new)
        escaped = accepted & (reach > self._field.escaped) & (reach > size(rows.y))
        arrived = accepted & ends & ~escaped
        if arrived.all():
            self.result[rows.index], self.rows = new, rows[~arrived]
            return
        self.result[rows.index[arrived]] = new[arrived]
        escaped |= accepted & ((np.sign(new) * rate).max(axis=1) > self._escape_speed)
        if (stuck := np.isnan(error_ratio)).any():
            stuck &= rows.h * size(rows.rate) <= _STUCK * (size(rows.y) + SMALLEST)
            stuck &= rows.h <= _HOPELESS * dt
            self._fail(stuck, _UNDEFINED)

        rows.y[accepted], rows.rate[accepted] = new[accepted], rate[accepted]
        rows.left = rows.left - accepted * rows.h
        rows.h = np.minimum(rows.h * factor, dt)
        if (done := arrived | escaped | stuck).any():
            self.rows = rows[~done]

    def _rates_at(self, new: Array, error_ratio: Array, ends: Array) -> Array:
        """For the rows that go on. One that has left the domain gets a NaN `error_ratio`."""
        rate, wanted = np.zeros_like(new), (error_ratio <= 1) & ~ends
        if wanted.any():
            rate[wanted] = self._field(new[wanted], self.rows.u[wanted])
            error_ratio[_undefined(rate)] = np.nan
        return rate

    def _fail(self, failed: Array, message: str, **values: int) -> None:
        if message is _UNDEFINED and self._field.on_undefined:
            self._field.on_undefined(self.rows.y[failed] * self._field.scale)
        elif failed.any() and not self._field.forgiving:
            row = failed.argmax()
            x, u = (
                np.array2string(v, threshold=12, separator=", ", formatter={"all": "{:.6g}".format})
                for v in (self.rows.y[row] * self._field.scale, self.rows.u[row])
            )
            where = f"x = {x}, u = {u} (as deviations from the operating point)"
            kind = Stalled if message is _SPENT else NumericalError
            raise kind(message.format(where=where, **values))


def _undefined(batch: Array) -> Array:
    return np.asarray(~np.isfinite(batch).all(axis=1))
