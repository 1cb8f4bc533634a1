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
    suggestion,
    weight,
    whole,
)
from robustenkf.common.installation import config_directory
from robustenkf.errors import InputError

Tree = dict[str, Any]


class Argument(NamedTuple):
    check: Check
    place: tuple[str, ...]  # in conf/


def _at(check: Check, *place: str) -> Argument:
    return Argument(check, place)


_SHARED = {
    "q": _at(weight(definite=False), "cost", "q"),
    "r": _at(weight(definite=True), "cost", "r"),
    "dt": _at(auto_or(positive), "pde", "dt"),
    "seed": _at(whole(0), "seed"),
}
LEARN = _SHARED | {
    "g": _at(weight(definite=True), "cost", "g"),
    "horizon": _at(auto_or(positive), "enkf", "horizon"),
    "sampled": _at(flag, "controller", "sampled"),
    "integrate": _at(list_of(whole(0), may_be_empty=True), "controller", "integrate"),
    "known_b": _at(flag, "controller", "known_b"),
    "lookahead": _at(auto_or(positive), "controller", "lookahead"),
    "knots": _at(auto_or(whole(1)), "controller", "knots"),
    "particles": _at(whole(1), "enkf", "particles"),
    "spread": _at(positive, "enkf", "spread"),
    "filter_step": _at(auto_or(positive), "enkf", "step"),
    "max_steps": _at(whole(10), "enkf", "max_steps"),
    "bound": _at(non_negative, "lambda"),
    "layer": _at(auto_or(positive), "robust", "r"),
    "bandwidth": _at(auto_or(or_word("fixed", positive)), "robust", "bandwidth"),
    "scale": _at(list_of(positive), "robust", "scale"),
    "units": _at(one_of("input", "state"), "robust", "units"),
    "robust_known_b": _at(flag, "robust", "known_b"),
    "noise": _at(list_of(positive), "sensors", "noise"),
    "process_noise": _at(positive, "sensors", "process_noise"),
    "drift": _at(positive, "sensors", "drift"),
    "rank": _at(auto_or(whole(1)), "simulator", "rank"),
    "trajectories": _at(whole(1), "simulator", "trajectories"),
    "duration": _at(auto_or(positive), "simulator", "duration"),
    "amplitude": _at(positive, "simulator", "amplitude"),
    "hold": _at(whole(1), "simulator", "hold"),
}
EVALUATE = _SHARED | {
    "horizon": _at(auto_or(positive), "pde", "horizon"),
    "rollouts": _at(whole(1), "rollouts"),
    "d0": _at(list_of(finite), "disturbance", "d0"),
    "disturbance": _at(one_of("constant", "sinusoid", "none", "white"), "disturbance", "name"),
    "push": _at(optional(list_of(finite)), "disturbance", "states"),
    "delay": _at(whole(0), "plant", "delay"),
}


@functools.cache
def defaults(kind: str) -> Tree:
    """conf/config.yaml, as the file for this kind of plant changes it. Do not modify it."""
    tree: Tree = {}
    for layer in [*_layers("config"), *_layers(f"pde/{kind}")]:
        for key, value in layer.items():
            tree[key] = tree.get(key, {}) | value if isinstance(value, dict) else value
    return tree


def _layers(name: str) -> Iterator[Tree]:
    """A file, after the files that it includes and the options that it picks."""
    own = _read(name)
    for entry in own.get("defaults", ()):
        if isinstance(entry, dict):
            yield {group.rpartition("/")[2]: {"name": option} for group, option in entry.items()}
        elif entry != "_self_":
            yield from _layers(entry.lstrip("/"))
    yield own


def value_at(tree: Tree, place: tuple[str, ...]) -> Any:
    return functools.reduce(lambda branch, key: branch[key], place, tree)


def completed(table: dict[str, Argument], kind: str, given: dict[str, Any]) -> dict[str, Any]:
    """Every argument of the table, checked. One that is missing or None takes its default."""
    for name in given.keys() - table.keys():
        raise InputError(f"There is no argument {name}. {suggestion(name.lower(), table)}")
    return {
        name: checked(
            f"`{name}`",
            value_at(defaults(kind), place) if given.get(name) is None else given[name],
            check,
        )
        for name, (check, place) in table.items()
    }


@functools.cache
def _read(name: str) -> Tree:
    if not (path := config_directory() / f"{name}.yaml").exists():  # a PDE with no file of its own
        return {"pde": {"dt": "auto", "horizon": "auto"}}
    tree = yaml.load(
        path.read_text(encoding="utf-8"), getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    )
    return dict(tree)
