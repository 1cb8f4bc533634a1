"""The library's messages, in the command line's terms."""

import re

from robustenkf.common.arguments import EVALUATE, LEARN, group_options
from robustenkf.readers.request import STATED

_OF_FILES = (
    "path",
    "output",
    "order",
    "steps",
    *STATED,
    "x_eq",
    "u_eq",
    "state_min",
    "state_max",
    "initial_spread",
    "noisy",
    "repeats",
)
_OF_PDES = ("points", "actuators", "actuator", "width", "length")
_OF_EQUATIONS = ("equation", "left", "right", "initial")
_OF_CYLINDER = ("re", "rings", "rays", "far", "probes")
_KEYS = {
    **{name: argument.key for name, argument in (LEARN | EVALUATE).items()},
    **{name: f"pde.{name}" for name in _OF_FILES + _OF_PDES + _OF_EQUATIONS + _OF_CYLINDER},
    **{group: group for group in ("disturbance", "simulator", "robust", "reference")},
    "sensors": "sensors.positions",
}
_NAME = re.compile(r'`(learn\()?(\w+)(?:="?([^`"]*?)"?)?(?(1)\))`')
_COEFFICIENT = re.compile(r"the keyword `(\w+=1)`")


def in_keys(text: str) -> str:
    """`dt` becomes pde.dt, and `method="sqrt"` becomes enkf=sqrt. A second pass changes nothing."""
    return _NAME.sub(_as_key, _COEFFICIENT.sub(r"+pde.\1", text))


def key_of(name: str, value: str | None = None) -> str | None:
    """The key that stands for an argument of the library, if there is one."""
    if name == "method":
        return "controller" if value in group_options("controller") else "enkf"
    return _KEYS.get(name)


def _as_key(match: re.Match[str]) -> str:
    of_learn, name, value = match.groups()
    if (key := LEARN[name].key if of_learn else key_of(name, value)) is None:
        return match[0]
    if value in (None, "…"):
        return key
    if value == ",":  # Hydra would take it for a sweep, and the shell takes one pair of quotes
        return f"""'{key}=","'"""
    return f"{key}={value.lower() if value in ('True', 'False') else value}"
