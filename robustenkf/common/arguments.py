"""The arguments of `learn` and `evaluate`: how each is checked, and where its default stands.

Every default stands once, in conf/, where the command line's users read it. This is the only
module of the library that opens those files.
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from robustenkf.common.checks import (
    Check,
    auto_or,
    checked,
    finite,
    flag,
    list_of,
    non_negative,
    one_of,
    optional,
    or_word,
    positive,
    weight,
    whole,
)
from robustenkf.common.installation import config_directory

Tree = dict[str, Any]


class Argument(NamedTuple):
    key: str  # in conf/
    check: Check
    needs: tuple[str, ...] = ()  # a keyword of `learn`, and the values that it may have, or any


_ROBUST, _SENSORS, _DMDC = ("robust",), ("sensors",), ("simulator", "dmdc")
_MPC, _TUNED, _NONLINEAR = ("method", "mpc"), ("method", "tuned"), ("method", "mpc", "tuned")
_SHARED = {
    "q": Argument("cost.q", weight(definite=False)),
    "r": Argument("cost.r", weight(definite=True)),
    "dt": Argument("pde.dt", auto_or(positive)),
    "seed": Argument("seed", whole(0)),
    "workers": Argument("workers", whole(1)),
}
LEARN = _SHARED | {
    "g": Argument("cost.g", weight(definite=True)),
    "horizon": Argument("enkf.horizon", auto_or(positive)),
    "sampled": Argument("controller.sampled", flag),
    "integrate": Argument("controller.integrate", list_of(whole(0), may_be_empty=True)),
    "delay": Argument("controller.delay", whole(0)),
    "known_b": Argument("controller.known_b", flag),
    "robust_known_b": Argument("robust.known_b", flag),
    "spread": Argument("enkf.spread", positive),
    "filter_step": Argument("enkf.step", auto_or(positive)),
    "max_steps": Argument("enkf.max_steps", whole(10)),
    "bound": Argument("lambda", non_negative, _ROBUST),
    "scale": Argument("robust.scale", list_of(positive), _ROBUST),
    "layer": Argument("robust.r", auto_or(positive), _ROBUST),
    "units": Argument("robust.units", one_of("input", "state"), _ROBUST),
    "bandwidth": Argument(
        "robust.bandwidth", auto_or(or_word("fixed", positive)), ("robust", "integral")
    ),
    "noise": Argument("sensors.noise", auto_or(list_of(positive)), _SENSORS),
    "process_noise": Argument("sensors.process_noise", auto_or(list_of(positive)), _SENSORS),
    "drift": Argument("sensors.drift", auto_or(positive), _SENSORS),
    "estimator": Argument("sensors.estimator", one_of("fixed", "ensemble"), _SENSORS),
    "members": Argument("sensors.members", auto_or(whole(2)), ("estimator", "ensemble")),
    "lookahead": Argument("controller.lookahead", auto_or(positive), _NONLINEAR),
    "knots": Argument("controller.knots", auto_or(whole(1)), _MPC),
    "degree": Argument("controller.degree", whole(1), _TUNED),
    "training_rollouts": Argument("controller.training_rollouts", auto_or(whole(1)), _TUNED),
    "particles": Argument("enkf.particles", whole(1), ("method", "paper")),
    "rank": Argument("simulator.rank", auto_or(whole(1)), _DMDC),
    "trajectories": Argument("simulator.trajectories", whole(1), _DMDC),
    "duration": Argument("simulator.duration", auto_or(positive), _DMDC),
    "amplitude": Argument("simulator.amplitude", positive, _DMDC),
    "hold": Argument("simulator.hold", whole(1), _DMDC),
}
EVALUATE = _SHARED | {
    "horizon": Argument("pde.horizon", auto_or(positive)),
    "rollouts": Argument("rollouts", whole(1)),
    "d0": Argument("disturbance.d0", list_of(finite)),
    "disturbance": Argument("disturbance.name", one_of("constant", "sinusoid", "none", "white")),
    "push": Argument("disturbance.states", optional(list_of(finite))),
    "delay": Argument("plant.delay", optional(whole(0))),
}


def unused_arguments(given: dict[str, Any], chosen: dict[str, set[str]]) -> list[str]:
    """A warning for each that needs a choice which was not made. `chosen` is by keyword."""
    needs = {name: argument.needs for name, argument in LEARN.items() if argument.needs}
    warnings = []
    for name, (keyword, *values) in (needs | {"terminal": _NONLINEAR}).items():
        is_met = chosen[keyword].intersection(values) if values else chosen[keyword]
        if given.get(name) is not None and not is_met:
            wanted = " or ".join(f'`{keyword}="{value}"`' for value in values) or f"`{keyword}=…`"
            warnings.append(f"`{name}` has no effect without {wanted}.")
    return warnings


@functools.cache
def defaults(kind: str) -> Tree:
    """conf/config.yaml, as the file for this kind of plant changes it. Do not modify it."""
    tree: Tree = {}
    for layer in [*_layers("config"), *_layers(f"pde/{kind}")]:
        for key, value in layer.items():
            tree[key] = tree.get(key, {}) | value if isinstance(value, dict) else value
    return tree


@functools.cache
def group_options(group: str) -> list[str]:
    """The options of a group, such as robust, which has a file for each."""
    return sorted(path.stem for path in (config_directory() / group).glob("*.yaml"))


def _layers(name: str) -> Iterator[Tree]:
    """A file, after the files that it includes and the options that it picks."""
    own = _read(name)
    for entry in own.get("defaults", ()):
        if isinstance(entry, dict):
            yield {group.rpartition("/")[2]: {"name": option} for group, option in entry.items()}
        elif entry != "_self_":
            yield from _layers(entry.lstrip("/"))
    yield own


def value_at(tree: Tree, key: str) -> Any:
    return functools.reduce(lambda branch, part: branch[part], key.split("."), tree)


def complete_arguments(
    table: dict[str, Argument], kind: str, given: dict[str, Any]
) -> dict[str, Any]:
    """Every argument of the table, checked. One that is missing or None takes its default."""
    return {
        name: checked(
            f"`{name}`",
            value_at(defaults(kind), key) if given.get(name) is None else given[name],
            check,
        )
        for name, (key, check, _) in table.items()
    }


@functools.cache
def _read(name: str) -> Tree:
    if not (path := config_directory() / f"{name}.yaml").exists():  # a PDE with no file of its own
        return {"pde": {"dt": "auto", "horizon": "auto"}}
    tree = yaml.load(
        path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    )
    return dict(tree)
