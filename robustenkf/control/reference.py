"""What a loop is to follow: a user's constant, or function of time, in physical units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import checked, real_numbers
from robustenkf.errors import InputError, RobustEnKFWarning
from robustenkf.systems.calling import blaming, real_array


@dataclass(frozen=True, eq=False)
class Reference:
    """It has `size` entries. Messages call them `what`, such as "outputs" or "states"."""

    given: Any
    size: int
    what: str

    def __post_init__(self) -> None:
        self.at(0.0)

    @cached_property
    def constant(self) -> Array | None:
        """None for a function."""
        if callable(self.given):
            return None
        return self._entries(checked("`reference`", self.given, real_numbers).copy())

    def __call__(self, times: Array) -> Array:
        """(times, size)."""
        if self.constant is not None:
            return np.tile(self.constant, (len(times), 1))
        return np.array([self.at(t) for t in times]).reshape(len(times), self.size)

    def at(self, t: float) -> Array:
        try:
            with blaming():
                return self._value(t)
        except InputError as error:
            if not t:
                raise
            raise InputError(
                f"`reference` has no value at t = {t:g}. If it is a table that ends there, extend "
                f"it or end the run sooner. {error}"
            ) from error

    def peek(self, t: float) -> Array | None:
        """None where it has no value, as beyond the end of a table. `at` says why."""
        try:
            return self._value(t)
        except RobustEnKFWarning:  # a filter has made an error of it
            raise
        except Exception:
            return None

    def _value(self, t: float) -> Array:
        if self.constant is not None:
            return self.constant
        with np.errstate(all="ignore"):
            value = self.given(float(f"{t:.14g}"))  # 3 · 0.1 must not lie beyond an end at 0.3
        is_switch = isinstance(value, bool | np.bool_)  # as from t >= 1
        return self._entries(real_array(float(value) if is_switch else value, "`reference`"))

    def _entries(self, value: Array) -> Array:
        if value.size != self.size or value.size != max(value.shape, default=1):
            hint = " To follow only some, give the plant an `output`." * (self.what == "states")
            raise InputError(
                f"`reference` gives shape {value.shape}, but must give shape ({self.size},): a "
                f"value for each of the plant's {self.what}.{hint * (value.size < self.size)}"
            )
        if not np.isfinite(value).all():
            raise InputError("`reference` gives a NaN or an infinity.")
        return value.ravel()
