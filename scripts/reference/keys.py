"""The reference of the command line's keys, from the files in conf/ and their comments.

A file starts with a comment that describes its option. A key is described by the comment lines
above it, or by the comment at the end of its line. The options of `pde` share many keys, and each
of those is described in one file only.
"""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from reference.markdown import table
from robustenkf.common.installation import config_directory

_CONF = config_directory()
_LINE = re.compile(r"( *)(\w+):\s*(.*?)(?:\s*# (.*))?")
_INTRODUCTION = """# Configuration keys

On the [command line](command.md), `group=option` chooses an option of a group, and `key=value` sets
a key. The default option of each group comes first. An option may set other defaults, as its row
says. A default of `???` means that you must give the key."""


class Key(NamedTuple):
    name: str
    default: str
    meaning: str


def keys_page() -> str:
    shared = list(_keys(_CONF / "config.yaml"))
    parts = [_INTRODUCTION, "## General", _key_table([k for k in shared if "." not in k.name])]
    defaults = _choices(_CONF / "config.yaml")
    for group in dict.fromkeys(["pde", "cost", *defaults]):
        parts.append(f"## {group}")
        files = sorted((_CONF / group).glob("*.yaml"), key=lambda p: (p.stem != defaults[group], p))
        own = [key for path in files for key in _keys(path) if key.name.startswith(f"{group}.")]
        if files:
            parts.append(_option_table(files))
        parts.append(_key_table([k for k in shared if k.name.startswith(f"{group}.")], own))
    automatic = _CONF / "automatic.yaml"
    parts += ["## The automatic settings", _header(automatic), _settings(automatic)]
    return "\n\n".join(parts) + "\n"


def _key_table(shared: list[Key], of_options: Sequence[Key] = ()) -> str:
    """A key of the options has no default of its own, since each option's row gives one."""
    rows = [(f"`{key.name}`", f"`{key.default}`", key.meaning) for key in shared]
    rows += [(f"`{key.name}`", "by option", key.meaning) for key in of_options if key.meaning]
    return table(("Key", "Default", "Meaning"), rows)


def _option_table(files: list[Path]) -> str:
    def meaning(path: Path) -> str:
        settings = _settings(path)
        return f"{_header(path)} It sets {settings}." if settings else _header(path)

    return table(("Option", "Meaning"), [(f"`{path.stem}`", meaning(path)) for path in files])


def _header(path: Path) -> str:
    comments = re.match(r"(?:#.*\n)*", path.read_text(encoding="utf-8"))
    lines = comments[0].splitlines() if comments else []
    return " ".join(line[2:] for line in lines if "@package" not in line)


def _settings(path: Path) -> str:
    """What a file sets, as it would be typed on the command line."""
    included = [
        "[the automatic settings](#the-automatic-settings)"
        if name == "/automatic"
        else f"those of `{Path(name).name}`"
        for name in _defaults_list(path)
        if isinstance(name, str) and name != "_self_"
    ]
    values = _choices(path) | {key.name: key.default for key in _keys(path)}
    return ", ".join([*included, *(f"`{name}={value}`" for name, value in values.items())])


def _defaults_list(path: Path) -> list[str | dict[str, str]]:
    return list(yaml.safe_load(path.read_text(encoding="utf-8")).get("defaults", ()))


def _choices(path: Path) -> dict[str, str]:
    """The option that the file picks in each group."""
    return {
        group.rpartition("/")[2]: option
        for entry in _defaults_list(path)
        if isinstance(entry, dict)
        for group, option in entry.items()
        if "hydra" not in group
    }


def _keys(path: Path) -> Iterator[Key]:
    text = path.read_text(encoding="utf-8")
    is_global = path.parent == _CONF or "@package _global_" in text
    prefix, section, comments = "" if is_global else f"{path.parent.name}.", "", []
    for line in re.sub(r"\A(#.*\n)*", "", text).splitlines():
        if line.lstrip().startswith("#"):
            comments.append(line.strip("# "))
            continue
        if found := _LINE.fullmatch(line):
            indent, name, value, remark = found.groups()
            section = section if indent else f"{name}."
            if value and name != "name" and section not in ("hydra.", "defaults."):
                full_name = prefix + section * bool(indent) + name
                yield Key(full_name, value, " ".join([*comments, remark or ""]).strip())
        comments = []
