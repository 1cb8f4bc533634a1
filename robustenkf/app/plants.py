"""From the settings to the plant that is learned on, and the one that is tried."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from robustenkf.builders import building, cylinder
from robustenkf.builders.equation import NUMBERS, TEXTS, from_equation
from robustenkf.common.checks import (
    Check,
    auto_or,
    finite,
    flag,
    limit,
    list_of,
    optional,
    positive,
    suggestion,
    text,
    whole,
)
from robustenkf.errors import InputError
from robustenkf.readers.request import STATED
from robustenkf.systems.equation.statement import formula
from robustenkf.systems.pde import equations, gym
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.app.config import Settings

SPREAD = {"initial_spread": auto_or(list_of(positive))}
NOISE = {"noisy": auto_or(flag), "repeats": whole(1)}
POINT = dict.fromkeys(("x_eq", "u_eq", "u_min", "u_max"), auto_or(list_of(finite)))
STATE_LIMITS = dict.fromkeys(("state_min", "state_max"), optional(list_of(limit)))  # of every kind
_OUTPUTS_AS_STATES = (
    " The controller is for a plant that is known by its outputs, which must be this one's states. "
    "To try it on a plant with a measurement of them, use evaluate() in Python."
)


class Kind(NamedTuple):
    """An option of the group pde."""

    keys: dict[str, Check]  # those of its file in conf/pde/, apart from name, dt and horizon
    # Given those keys, and the settings. It imports what is slow to load, since the keys are
    # checked before anything else.
    build: Callable[..., Spec]
    others: Check | None = None  # of any further keys, if it takes them


def _code(settings: "Settings", path: str, noisy: bool | None, **described: Any) -> Spec:
    if noisy is not None:
        described["noisy"] = noisy
    return building.from_code(Path(path).expanduser(), **described)


def _matrices(
    settings: "Settings", path: str, output: str | None, decimal: str | None, **described: Any
) -> Spec:
    from robustenkf.readers.matrices import read_matrices

    matrices = read_matrices(Path(path).expanduser(), output=output, decimal=decimal)
    return building.from_matrices(matrices, **described)


def _log(settings: "Settings", path: str, **stated: Any) -> Spec:
    from robustenkf.builders.logs import fit_log

    limits = {key: stated.pop(key) for key in ("u_min", "u_max", *STATE_LIMITS) if key in stated}
    log = fit_log(Path(path).expanduser(), rank=settings["simulator.rank"], **stated)
    return building.from_log(log, **limits)


def _environment(settings: "Settings", id: str | None, path: str | None, **given: Any) -> Spec:
    from robustenkf.builders.environment import from_environment

    if (id is None) == (path is None):
        raise InputError(
            "pde=environment needs either pde.id, such as InvertedPendulum-v5, or pde.path, a "
            "Python file that defines env."
        )
    source = Path(path) if path else id
    return from_environment(source, dt=settings["pde.dt"], seed=settings["seed"], **given)


def _benchmark(settings: "Settings", system: str, **described: Any) -> Spec:
    from robustenkf.readers.matrices import read_matrices

    if system not in (models := gym.linear_models()):
        raise InputError(f"controlgym has no pde.system={system}. {suggestion('', models)}")
    # Its files also hold the matrices of an H∞ problem, which is not the one posed here.
    matrices = replace(read_matrices(models[system], "B2"), warnings=())
    return building.from_matrices(matrices, **described)


def _as_given(value: Any) -> Any:
    """For a text, which can be read only together with the others."""
    return None if value == "auto" else value


def _equation(settings: "Settings", **stated: Any) -> Spec:
    return from_equation("equation", **settings.pde | stated)


def _cylinder(settings: "Settings", **keys: Any) -> Spec:
    times = {key: value for key in ("dt", "horizon") if (value := settings[f"pde.{key}"])}
    return cylinder.from_cylinder(**keys, **times)


KINDS = {
    "equation": Kind(POINT | NUMBERS | dict.fromkeys(TEXTS, _as_given), _equation, formula),
    "python": Kind({"path": text, **SPREAD, **NOISE}, _code),
    "matrices": Kind(
        {"path": text, "output": optional(text), "decimal": STATED["decimal"], **SPREAD, **POINT},
        _matrices,
    ),
    "snapshots": Kind({"path": text, "order": auto_or(whole(1)), **STATED, **POINT}, _log),
    "environment": Kind(
        {
            **dict.fromkeys(("id", "path"), optional(text)),
            "outputs": auto_or(list_of(whole(0))),
            "steps": whole(1),
            **POINT,
        },
        _environment,
    ),
    "controlgym_linear": Kind({"system": text, **SPREAD}, _benchmark),
    "cylinder": Kind(cylinder.KEYS, _cylinder),
}
"""Every kind but the built-in PDEs, whose keys follow from their equations."""


def nominal_plant(settings: "Settings") -> Spec:
    # One that is not set leaves a plant file's own in place.
    limits = {key: value for key in STATE_LIMITS if (value := settings[f"pde.{key}"]) is not None}
    if (name := settings["pde.name"]) in equations.EQUATIONS:
        return building.from_pde(name, **settings.pde, **limits)
    kind = KINDS[name]
    return kind.build(settings, **{key: settings[f"pde.{key}"] for key in kind.keys}, **limits)


def trial_plant(settings: "Settings", nominal: Spec) -> Spec:
    """Another plant keeps the nominal one's operating point, initial states, cost and names,
    and its limits and measurement if it has none."""
    path = settings["plant.path"]
    if settings["plant.name"] == "controlgym":
        if path:
            raise InputError("plant=controlgym and plant.path both name a plant to try. Drop one.")
        return replace(nominal, system=_in_controlgym(settings))
    if not path:
        return nominal
    try:
        other = _other_plant(Path(path).expanduser(), nominal, settings.pde.get("decimal"))
    except InputError as error:
        message = f"plant.path={path}: {error}".replace("`path`", "plant.path")
        raise InputError(message + _OUTPUTS_AS_STATES * nominal.system.hides_state) from None
    point = other.point if other.point.is_limited else nominal.point
    tried = replace(nominal, system=other.system, point=point, warnings=other.warnings)
    limits = other.state_limits or nominal.state_limits
    return replace(tried, measurement=other.measurement or nominal.measurement, state_limits=limits)


def _other_plant(path: Path, nominal: Spec, decimal: str | None) -> Spec:
    if path.suffix.lower() == ".py":
        other = building.from_code(path, like=nominal)
    else:
        from robustenkf.readers.matrices import read_matrices

        other = building.from_matrices(read_matrices(path, decimal=decimal))
        building.require_same_sizes(other.n_states, other.n_inputs, nominal)
    read, expected = (len(spec.y_eq) for spec in (other, nominal))
    if other.measurement and not nominal.measurement:
        unused = f"The measurement of {path} is not used, since the controller reads states."
        other = replace(other, measurement=None, warnings=(*other.warnings, unused))
    elif other.measurement and read != expected:
        raise InputError(
            f"Its measurement gives {read} readings, but the controller takes {expected}."
        )
    return other.aimed_at(nominal.point)


def _in_controlgym(settings: "Settings") -> gym.GymSystem:
    try:
        system = gym.GymSystem(settings["pde.name"], settings.pde)
    except InputError as error:
        raise InputError(f"{error} Use plant=native.") from None
    gym.environments()
    return system
