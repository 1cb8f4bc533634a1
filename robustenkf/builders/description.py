"""The keywords that describe any plant: operating point, bounds, initial states and names."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array
from robustenkf.common.checks import (
    Check,
    Expected,
    checked,
    finite,
    limit,
    list_of,
    one_for_each,
    positive,
    suggestion,
    whole,
)
from robustenkf.common.wording import numbered
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw
from robustenkf.systems.calling import blaming, real_array
from robustenkf.systems.point import OperatingPoint

_TRIM_ERROR = 1e-6  # relative: an equilibrium on a limit may be found a hair beyond it


class Description(TypedDict, total=False):
    x_eq: ArrayLike | None
    u_eq: ArrayLike | None
    u_min: ArrayLike | None
    u_max: ArrayLike | None
    state_min: ArrayLike | None
    state_max: ArrayLike | None
    initial_states: Callable[[np.random.Generator, int], ArrayLike] | None
    initial_spread: ArrayLike | None
    output: Callable[..., ArrayLike] | None
    measurement: Callable[..., ArrayLike] | None
    state_names: Sequence[str] | None
    input_names: Sequence[str] | None
    grid_shape: Sequence[int] | None
    compile: bool


def known_keywords(keywords: dict[str, Any], others: Collection[str]) -> Description:
    if unknown := keywords.keys() - Description.__annotations__.keys():
        name, known = min(unknown), dict.fromkeys([*others, *Description.__annotations__])
        raise InputError(f"This plant has no keyword {name}. {suggestion(name, known)}")
    return cast(Description, keywords)


def _vector(
    given: Description, name: str, default: float, check: Check, size: int, unit: str
) -> Array:
    value = given.get(name.strip("`"))
    clean = default if value is None else checked(name, value, list_of(check))
    return one_for_each(name, clean, size, unit)


def operating_point(given: Description, n: int, m: int) -> OperatingPoint:
    vector = partial(_vector, given)
    point = OperatingPoint(
        vector("x_eq", 0.0, finite, n, "states"),
        vector("u_eq", 0.0, finite, m, "inputs"),
        vector("u_min", -np.inf, limit, m, "inputs"),
        vector("u_max", np.inf, limit, m, "inputs"),
    )
    if not (point.u_min < point.u_max).all():
        raise InputError("u_min must be below u_max for every input.")
    inside = np.clip(point.u_eq, point.u_min, point.u_max)
    if given.get("u_eq") is not None and (inside != point.u_eq).any():
        raise InputError(
            f"u_eq is {point.u_eq.tolist()}, which is outside u_min and u_max. Move it inside "
            "them, or widen them."
        )
    return OperatingPoint(point.x_eq, inside, point.u_min, point.u_max)


def state_limits(
    given: Description, n: int, entries: str, x_eq: Array | None = None
) -> tuple[Array, Array] | None:
    """Physical values, or None if none is finite. `entries` is what a message calls the states."""
    low = _vector(given, "`state_min`", -np.inf, limit, n, entries)
    high = _vector(given, "`state_max`", np.inf, limit, n, entries)
    called = names(given, "state_names", n) or numbered("x", n)
    if (is_reversed := low >= high).any():
        i = is_reversed.argmax()
        raise InputError(
            f"`state_min` must be below `state_max`, but for {called[i]} they are {low[i]:g} and "
            f"{high[i]:g}. Write -inf or inf where there is no limit."
        )
    if x_eq is not None:
        is_outside = abs(np.clip(x_eq, low, high) - x_eq) > _TRIM_ERROR * abs(x_eq)
        if is_outside.any():
            i = is_outside.argmax()
            raise InputError(
                f"The operating point has {called[i]} = {x_eq[i]:g}, which is outside `state_min` "
                f"and `state_max`, {low[i]:g} to {high[i]:g}. The limits are physical values, and "
                "not deviations. Widen them, or move the point."
            )
    return (low, high) if np.isfinite([low, high]).any() else None


def normal_draw(spread: ArrayLike, n: int) -> Draw:
    """Of deviations from the operating point."""
    clean = checked("`initial_spread`", spread, list_of(positive))
    sizes = one_for_each("`initial_spread`", clean, n, "states")
    return partial(_draw_normal, sizes)


def own_draw(initial_states: Any, x_eq: Array) -> Draw:
    """Of deviations, from a user's function that gives physical states."""
    if not callable(initial_states):
        raise InputError("initial_states must be a function.")
    return partial(_draw_own, initial_states, x_eq)


# These are no closures, so that a plant can be pickled.
def draw_among(states: Array, rng: np.random.Generator, count: int) -> Array:
    return states[rng.integers(len(states), size=count)]


def _draw_normal(sizes: Array, rng: np.random.Generator, count: int) -> Array:
    return sizes * rng.standard_normal((count, len(sizes)))


def _draw_own(initial_states: Any, x_eq: Array, rng: np.random.Generator, count: int) -> Array:
    with blaming():
        states = real_array(initial_states(rng, count), "initial_states(rng, count)")
    if states.shape != (shape := (count, len(x_eq))) or not np.isfinite(states).all():
        raise InputError(
            f"initial_states(rng, {count}) returned shape {states.shape}, but must return "
            f"finite numbers of shape {shape}, with a state in each row."
        )
    return states - x_eq


def names(given: Description, key: str, size: int) -> tuple[str, ...]:
    def name(value: Any) -> str:
        if not isinstance(value, str):
            raise Expected("a name")
        return value

    value = given.get(key)
    listed = () if value is None else checked(key, value, list_of(name, may_be_empty=True))
    if len(listed) not in (0, size):
        raise InputError(f"{key} has {len(listed)} entries, but needs {size}.")
    return listed


def grid_shape(given: Description, n: int) -> tuple[int, ...]:
    if (value := given.get("grid_shape")) is None:
        return ()
    shape: tuple[int, ...] = checked("grid_shape", value, list_of(whole(1)))
    if len(shape) > 2 or n % np.prod(shape):
        raise InputError(
            f"grid_shape is {shape}, but must be one or two sizes whose product is the number of "
            f"states, {n}, or divides it where there are several fields."
        )
    return shape
