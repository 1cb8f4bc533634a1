"""The library's messages, in the command line's terms."""

import re

from robustenkf.arguments import EVALUATE, LEARN

_KEYS = {name: ".".join(argument.place) for name, argument in (LEARN | EVALUATE).items()} | {
    "disturbance": "disturbance",
    "simulator": "simulator",
    "robust": "robust",
    "sensors": "sensors.positions",
    "output": "pde.output",
    **{
        name: f"pde.{name}"
        for name in ("path", "time", "states", "inputs", "x_eq", "u_eq", "initial_spread")
    },
    **{name: f"pde.{name}" for name in ("points", "actuators", "length")},
}
_NAME = re.compile(r'`(learn\()?(\w+)(?:="?([^`"]*?)"?)?(?(1)\))`')


def in_keys(text: str) -> str:
    """`dt` becomes pde.dt, and `method="sqrt"` becomes enkf=sqrt. A second pass changes nothing."""
    return _NAME.sub(_as_key, text)


def _as_key(match: re.Match[str]) -> str:
    of_learn, name, value = match.groups()
    if name == "method":
        key = "controller" if value in ("lqr", "mpc") else "enkf"
    elif of_learn:
        key = ".".join(LEARN[name].place)
    elif (key := _KEYS.get(name, "")) == "":
        return match[0]
    if value in (None, "…"):
        return key
    return f"{key}={value.lower() if value in ('True', 'False') else value}"
