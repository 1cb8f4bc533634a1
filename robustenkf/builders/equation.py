"""A plant from the text of a PDE."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from robustenkf.builders import description as described
from robustenkf.builders.building import from_system
from robustenkf.builders.description import Description
from robustenkf.common.arguments import defaults, group_options
from robustenkf.common.checks import Check, auto_or, checked, positive, suggestion, whole
from robustenkf.common.memory import require_memory
from robustenkf.errors import InputError
from robustenkf.systems.base import DENSE_LIMIT, WHOLE_SPACE
from robustenkf.systems.equation.statement import Statement, domain_length, read_statement
from robustenkf.systems.pde.field import COARSER, Grid
from robustenkf.systems.spec import Spec

TEXTS = ("equation", "left", "right", "initial", "x_eq")
"""The keys that `read_statement` checks."""

_FEWEST_POINTS = 12  # so that the coarser grid still holds the widest stencil
NUMBERS: dict[str, Check] = {
    "length": domain_length,
    "points": whole(_FEWEST_POINTS),
    "initial_spread": positive,
    "dt": auto_or(positive),
    "horizon": auto_or(positive),
}
_SETTINGS = (*TEXTS, *NUMBERS, *Description.__annotations__)
_GRID_SCALE = 0.01  # of the fastest rate. Slower growth is left to the check of the learned cost
_WITH_THE_GRID = 1.25  # a rate that is in proportion to the points rises by 1.5
_MATRICES = 20.0  # of n × n, that discretising holds at once


def equation_files() -> list[str]:
    """The options of conf/pde/ that are stated as text."""
    return [kind for kind in group_options("pde") if defaults(kind)["pde"]["name"] == "equation"]


def from_equation(kind: str, /, **keywords: Any) -> Spec:
    """conf/pde/<kind>.yaml gives what the keywords leave out. Unknown ones are coefficients."""
    keys = {key: value for key, value in defaults(kind)["pde"].items() if key != "name"}
    keys |= {key: value for key, value in keywords.items() if value is not None or key in TEXTS}
    numbers = {key: checked(f"`{key}`", keys.pop(key), check) for key, check in NUMBERS.items()}
    texts = {key: keys.pop(key) for key in TEXTS}
    given = {key: keys.pop(key) for key in Description.__annotations__ if key in keys}
    statement = read_statement(
        **texts, length=numbers["length"], coefficients=keys, settings=_SETTINGS
    )
    if statement.unused:
        name = statement.unused[0]
        if name in ("q", "r"):
            hint = f"The cost's weight is `learn({name}=…)`."
        elif not (hint := suggestion(name, _SETTINGS)).endswith("?"):
            hint = "Use it there, or leave it out."
        raise InputError(f"{name} is neither a setting nor a name in the equation. {hint}")
    if statement.initial is not None and given.get("initial_states") is not None:
        raise InputError("`initial` and initial_states both set the initial states. Drop one.")
    points, spread = numbers["points"], numbers["initial_spread"]
    if (n := points * len(statement.fields)) > DENSE_LIMIT:
        raise InputError(
            f"`points={points}` makes {n} states, but an equation may have at most {DENSE_LIMIT}. "
            "Lower it."
        )
    require_memory({"`points`": _MATRICES * n**2})
    spec = _on_grid(statement, points, spread, kind, given)
    regridded = partial(_regridded, statement, points, spread, kind, given.get("u_eq"))
    spec = replace(spec, dt=numbers["dt"], horizon=numbers["horizon"], regridded=regridded)
    if statement.conditions and n <= WHOLE_SPACE:
        _require_resolved_growth(spec, regridded)
    return spec


def _require_resolved_growth(spec: Spec, regridded: Callable[[int], Spec]) -> None:
    """A mode that grows about as fast as the grid allows, and faster with each point, is the
    grid's own. Learning would call the plant unstabilisable, or control what is not there."""
    [points], poles = spec.grid_shape, spec.linearisation.model.poles()
    if (growth := poles.real.max()) <= _GRID_SCALE * abs(poles).max():
        return
    coarse = regridded(fewer := round(COARSER * points)).linearisation.model.poles().real.max()
    if growth > _WITH_THE_GRID * coarse:
        raise InputError(
            f"The grid does not resolve the equation: a mode grows at the rate {coarse:.3g} on "
            f"{fewer} points, and {growth:.3g} on {points}. Raise `points`. If the rate goes on "
            "rising, the conditions in `left` and `right` are ill-posed, or the differences are "
            "unstable under them."
        )


def _on_grid(
    statement: Statement, points: int, spread: float, kind: str, given: dict[str, Any]
) -> Spec:
    from robustenkf.systems.equation.discretisation import discretise_statement  # slow to load

    stated = described.known_keywords(given, ())
    u_eq = described.operating_point(stated, 1, len(statement.inputs)).u_eq
    found = discretise_statement(statement, points, spread, u_eq, given.get("u_eq") is not None)
    names = [f"{name}({x:.6g})" for name in statement.fields for x in found.places]
    keywords = {"state_names": names, "input_names": statement.inputs} | given
    keywords |= {"x_eq": found.x_eq, "u_eq": found.u_eq, "grid_shape": (points,)}
    return replace(
        from_system(found.system, kind, found.draw, statement.length / points, **keywords),
        length=statement.length,
        grid=Grid(found.places, np.ones(points)),
        longest_dt=found.longest_dt,
        warnings=found.warnings,
    )


def _regridded(
    statement: Statement, points: int, spread: float, kind: str, u_eq: Any, fewer: int
) -> Spec:
    """Values that were given at the points are interpolated, and a formula is taken anew."""
    first = 0.5 * bool(statement.conditions)
    old, new = ((np.arange(count) + first) / count for count in (points, fewer))

    def moved(profile: Any) -> Any:
        if profile is None or isinstance(profile, dict):
            return profile
        from scipy.interpolate import CubicSpline  # which is slow to load, and seldom needed

        return CubicSpline(old, profile.reshape(-1, points), axis=1)(new).ravel()

    statement = replace(statement, initial=moved(statement.initial), x_eq=moved(statement.x_eq))
    return _on_grid(statement, fewer, spread, kind, {"u_eq": u_eq})
