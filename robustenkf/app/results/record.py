"""run.json: what was run, how it ended, and everything about it that is not a table."""

import contextlib
import json
import os
import platform
from pathlib import Path
from typing import Any

from robustenkf import __version__
from robustenkf.app.invocation import LAUNCH_VARIABLE
from robustenkf.common.atomic import write_json
from robustenkf.common.installation import library_versions, source_digest
from robustenkf.errors import InputError

FORMAT_VERSION = 1
"""A file gets the oldest version whose reader understands it. Most need no newer one."""

NEWEST_FORMAT = 3

_UNTRIED = "The rollouts have not finished. The controller is in controller.npz."
_REPLACED = "controller.npz is that of a later run, and not the one that gave these results."


class Record:
    def __init__(self, folder: Path, config: dict[str, Any], overrides: list[str]) -> None:
        self.folder = folder
        versions = {"robustenkf": __version__, "source": source_digest()}
        self.content: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": "failed",
            "error": None,
            "launch": os.environ.get(LAUNCH_VARIABLE),
            "overrides": overrides,
            "config": config,
            "versions": versions | {"python": platform.python_version()} | library_versions(),
        }

    @property
    def is_ok(self) -> bool:
        return bool(self.content["status"] == "ok")

    def stored(self) -> dict[str, Any]:
        """The record that the folder holds now, or {}."""
        with contextlib.suppress(InputError):
            return read_record(self.folder)
        return {}

    def earlier(self) -> dict[str, Any]:
        """The record of the results that the folder holds now, or {}."""
        stored = self.stored()
        return stored if "seconds" in stored else stored.get("earlier") or {}

    def folder_has_a_sibling(self) -> bool:
        stored, own = self.stored(), self.content
        same_launch = own["launch"] and stored.get("launch") == own["launch"]
        return bool(same_launch and stored["overrides"] != own["overrides"])

    def update(self, **sections: Any) -> None:
        self.content |= sections

    def mark_untried(self) -> None:
        """Before the controller is replaced, so that an earlier run's results never pass as its."""
        if (earlier := self.earlier()) and _REPLACED not in earlier["warnings"]:
            earlier["warnings"].append(_REPLACED)
        untried = {"error": _UNTRIED, "earlier": earlier or None}
        write_json(self.folder / "run.json", self.content | untried)

    def mark_unfinished(self) -> None:
        """Before numbers are replaced, so that a mix of old and new never passes as a result."""
        error = "The run stopped while it was saving its results. Run it again."
        write_json(self.folder / "run.json", self.content | {"error": error})

    def succeed(self) -> None:
        self.content["status"] = "ok"
        write_json(self.folder / "run.json", self.content)

    def fail(self, error: str, exit_status: int) -> None:
        """The description of an earlier run's results in the same folder is kept."""
        self.update(status="failed", error=error, exit_status=exit_status)
        if "seconds" not in self.content:
            self.update(earlier=self.earlier() or None)
        write_json(self.folder / "run.json", self.content)


def read_record(folder: Path) -> dict[str, Any]:
    return read_versioned(folder / "run.json", ("status", "overrides", "config"))


def read_versioned(path: Path, keys: tuple[str, ...]) -> dict[str, Any]:
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        is_newer = content["format_version"] > NEWEST_FORMAT
        missing = [key for key in keys if key not in content]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is missing or damaged ({error}). Run it again.") from None
    if is_newer:
        raise InputError(f"{path} was written by a newer robustenkf. Upgrade to read it.")
    if missing:
        raise InputError(f"{path} is damaged: it has no {missing[0]}. Run it again.")
    return dict(content)
