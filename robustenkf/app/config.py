"""Hydra's tree, checked key by key and turned into the library's arguments.

conf/ says what each key means.
"""

import contextlib
from dataclasses import dataclass
from typing import Any

from robustenkf.app import references
from robustenkf.app.plants import KINDS, NOISE, POINT, STATE_LIMITS
from robustenkf.common.arguments import (
    EVALUATE,
    LEARN,
    Argument,
    Tree,
    defaults,
    group_options,
    value_at,
)
from robustenkf.common.checks import (
    Check,
    Expected,
    auto_or,
    checked,
    flag,
    list_of,
    non_negative,
    one_of,
    optional,
    suggestion,
    text,
    whole,
)
from robustenkf.errors import InputError
from robustenkf.readers.request import STATED
from robustenkf.systems.pde import equations

_GRID = list_of(non_negative, may_be_empty=True)
CHOICES = ("simulator", "plant", "enkf", "controller", "robust", "sensors", "reference")
_KEYS: dict[str, Check] = {
    **{argument.key: argument.check for argument in (*LEARN.values(), *EVALUATE.values())},
    **{f"{group}.name": one_of(*group_options(group)) for group in CHOICES},
    **{f"pde.{key}": check for key, check in STATE_LIMITS.items()},
    **{f"reference.{key}": check for key, check in references.KEYS.items()},
    "plant.path": optional(text),
    "sensors.count": auto_or(whole(1)),
    "sensors.positions": auto_or(list_of(whole(0))),
    "sweep.lambdas": _GRID,
    "sweep.d0s": _GRID,
    "cache": flag,
    "compile": flag,
}
# Users' own files in pde/ may be older than these keys.
_MAY_BE_MISSING = {
    f"pde.{key}" for key in ("output", "order", *STATED, *POINT, *NOISE, *STATE_LIMITS)
}
# So may a copy of config.yaml, and these then take the package's defaults.
_YOUNG = (
    "controller.delay",
    "controller.degree",
    "controller.training_rollouts",
    "sensors.estimator",
    "sensors.members",
    "workers",
    "compile",
    *(f"reference.{key}" for key in ("name", *references.KEYS)),
)
_READ_ONLY_BY_PAPER = {"enkf": ("particles", "step", "max_steps", "spread"), "robust": ("units",)}


@dataclass(frozen=True)
class Settings:
    values: dict[str, Any]  # by dotted key; `auto` is None

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    @property
    def pde(self) -> dict[str, Any]:
        """The keys under pde, apart from its name and the state limits."""
        own = {k.removeprefix("pde."): v for k, v in self.values.items() if k.startswith("pde.")}
        return {key: value for key, value in own.items() if key not in ("name", *STATE_LIMITS)}

    def arguments(self, table: dict[str, Argument]) -> dict[str, Any]:
        """As keywords. To the library None means its default, so `auto` is spelled out again."""
        given = {name: self[argument.key] for name, argument in table.items()}
        return {
            k: "auto" if v is None and k not in ("push", "delay") else v for k, v in given.items()
        }


def parse_settings(tree: Tree) -> Settings:
    """Check each value alone. The library checks them against each other and the plant."""
    flat = _flatten(tree)
    names = one_of(*equations.EQUATIONS, *KINDS)
    name = _value(flat, "pde.name", names)
    own = KINDS[name].keys if name in KINDS else equations.key_checks(name)
    checks = _KEYS | {"pde.name": names} | {f"pde.{key}": check for key, check in own.items()}
    if others := name in KINDS and KINDS[name].others:
        checks |= {key: others for key in flat if key.startswith("pde.") and key not in checks}
    for key in flat.keys() - checks.keys():
        raise InputError(f"There is no key {key}. {suggestion(key, checks)}")
    return Settings({key: _value(flat, key, check) for key, check in checks.items()})


def _flatten(tree: Tree) -> dict[str, Any]:
    def group(value: Any) -> Tree:
        if not isinstance(value, dict):
            raise Expected("a group of keys")
        return value

    groups = {key.partition(".")[0] for key in _KEYS if "." in key}
    flat: dict[str, Any] = {}
    for name, branch in tree.items():
        if name in groups:
            flat |= {f"{name}.{key}": value for key, value in checked(name, branch, group).items()}
        else:
            flat[name] = branch
    return flat


def _value(flat: dict[str, Any], key: str, check: Check) -> Any:
    if key in _MAY_BE_MISSING and key not in flat:
        return None
    if key in _YOUNG and key not in flat:
        return checked(key, value_at(defaults("python"), key), check)
    if flat.get(key, "???") == "???":
        raise InputError(f"{key} is not set. Add {key}=… to the command.")
    return checked(key, flat[key], check)


def with_old_methods(tree: Tree, overrides: list[str]) -> Tree:
    """The paper's methods were once every plant's default. A command that sets a key which only
    they read, and names no other method, still gets them."""
    named = [o for o in overrides if "={" not in o or "name:" in o]  # robust={r:1} names none
    keys = {override.partition("=")[0].lstrip("+") for override in named}
    with contextlib.suppress(KeyError, TypeError, OSError):  # `parse_settings` reports these
        usual = defaults(tree["pde"]["name"])
        for group, own in _READ_ONLY_BY_PAPER.items():
            is_set = any(
                f"{group}.{key}" in keys or tree[group][key] != value_at(usual, f"{group}.{key}")
                for key in own
            )
            is_default = tree[group]["name"] == usual[group]["name"]
            if is_set and is_default and not keys & {group, f"{group}.name"}:
                tree = tree | {group: tree[group] | {"name": "paper"}}
    return tree
