"""The Python reference, from the Google-style docstrings of the public names."""

import inspect
from collections.abc import Iterator
from typing import Any

import griffe

import robustenkf as rk
from reference.markdown import prose, table
from robustenkf.common.arguments import EVALUATE, LEARN, defaults, value_at

_ORDER = ["Plant", "learn", "Controller", "load_controller", "evaluate", "Trial"]
_CHOICES = {  # the arguments that stand for a group, or for a key of another form
    "method": "enkf",
    "robust": "robust",
    "simulator": "simulator",
    "sensors": "sensors.positions",
}
_KEYS: dict[Any, dict[str, str]] = {
    rk.learn: {name: argument.key for name, argument in LEARN.items()} | _CHOICES,
    rk.evaluate: {name: argument.key.removesuffix(".name") for name, argument in EVALUATE.items()},
}
_MOST_SHOWN = 8  # arguments in a signature. The table below it lists them all
_HEADINGS = {"parameters": "Argument", "other parameters": "Keyword", "attributes": "Attribute"}


def python_page() -> str:
    parts = ["# Python reference", *_sections(rk)]
    for name in _ORDER:
        parts += _entry(name, getattr(rk, name))
    errors = sorted(set(rk.__all__) - {*_ORDER, "__version__"})
    rows = [(f"`{name}`", getattr(rk, name).__doc__) for name in errors]
    parts += ["## Errors and warnings", table(("Class", "Meaning"), rows)]
    return "\n\n".join(parts) + "\n"


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"## {name}"
    if not inspect.isclass(thing) or thing is rk.Plant:  # users construct no other class
        yield _signature(name, thing)
    yield from _sections(thing)
    if not inspect.isclass(thing):
        return
    members = {n: getattr(thing, n) for n in vars(thing) if n[0] != "_" or n == "__call__"}
    if properties := [n for n, member in members.items() if isinstance(member, property)]:
        yield table(("Property", "Meaning"), [(f"`{n}`", members[n].__doc__) for n in properties])
    for member, method in members.items():
        if inspect.ismethod(method) or inspect.isfunction(method):
            owner = name if inspect.ismethod(method) else name.lower()
            called = f"{owner}.{member}".removesuffix(".__call__")
            yield f"### {called}" if "." in called else f"### Calling a {called}"
            yield _signature(called, method)
            yield from _sections(method)


def _signature(name: str, function: Any) -> str:
    arguments = [
        argument.replace(annotation=argument.empty)
        for argument in inspect.signature(function).parameters.values()
        if argument.name not in ("self", "misspelt")
    ]
    is_long = len(arguments) > _MOST_SHOWN
    shown = str(inspect.Signature(arguments[: _MOST_SHOWN // 2] if is_long else arguments))
    return f"`{name}{shown[:-1]}{', …' * is_long})`"


def _sections(thing: Any) -> Iterator[str]:
    docstring = griffe.Docstring(inspect.getdoc(thing) or "")
    for section in docstring.parse("google", warnings=False):
        if section.kind.value == "text":
            yield prose(section.value)
            continue
        header = [_HEADINGS[section.kind.value], "Meaning"]
        rows = [[f"`{item.name}`", item.description] for item in section.value]
        if thing is rk.learn:
            header.append("Default for your own plant")
            for row, item in zip(rows, section.value, strict=True):
                row.append(_default_of_learn(item.name))
        if keys := _KEYS.get(thing):
            header.append("On the command line")
            for row, item in zip(rows, section.value, strict=True):
                key = keys.get(item.name, "")
                row.append(key and f"[`{key}`](keys.md#{_group(key)})")
        yield table(header, rows)


def _default_of_learn(name: str) -> str:
    if name in LEARN:
        default = value_at(defaults("python"), LEARN[name].key)
    else:
        default = inspect.signature(rk.learn).parameters[name].default
    return "" if default in (None, inspect.Parameter.empty) else f"`{default!r}`".replace("'", '"')


def _group(key: str) -> str:
    """The heading under which the reference of keys has it."""
    group = key.split(".")[0]
    return group if isinstance(defaults("python")[group], dict) else "general"
