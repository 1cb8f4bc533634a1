"""The keywords that describe any plant: operating point, bounds, initial states and names."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array
from robustenkf.common.checks import (
    Expected,
    checked,
    finite,
    list_of,
    one_for_each,
    positive,
    suggestion,
    whole,
)
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw
from robustenkf.systems.calling import blaming, real_array
from robustenkf.systems.point import OperatingPoint


class Description(TypedDict, total=False):
    x_eq: ArrayLike | None
    u_eq: ArrayLike | None
    u_min: ArrayLike | None
    u_max: ArrayLike | None
    initial_states: Callable[[np.random.Generator, int], ArrayLike] | None
    initial_spread: ArrayLike | None
    output: Callable[..., ArrayLike] | None
    measurement: Callable[..., ArrayLike] | None
    state_names: Sequence[str] | None
    input_names: Sequence[str] | None
    grid_shape: Sequence[int] | None
    compile: bool


def known_keywords(keywords: dict[str, Any], others: Collection[str]) -> Description:
    for name in keywords.keys() - Description.__annotations__.keys():
        known = [*others, *Description.__annotations__]
        raise InputError(f"This plant has no keyword {name}. {suggestion(name, known)}")
    return cast(Description, keywords)


def operating_point(given: Description, n: int, m: int) -> OperatingPoint:
    def limit(value: Any) -> float:
        return float(value) if value in (-np.inf, np.inf) else finite(value)

    def vector(name: str, default: float, check: Any, size: int, unit: str) -> Array:
        value = given.get(name)
        clean = default if value is None else checked(name, value, list_of(check))
        return one_for_each(name, clean, size, unit)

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
        raise InputError(f"u_eq is {point.u_eq.tolist()}, which is outside u_min and u_max.")
    return OperatingPoint(point.x_eq, inside, point.u_min, point.u_max)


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


def numbered(letter: str, count: int) -> tuple[str, ...]:
    """Names for states or inputs that have none."""
    return tuple(f"{letter}{i + 1}" for i in range(count))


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
