"""sweep.json: the jobs that a sweep is meant to have."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from robustenkf.app.results.record import FORMAT_VERSION, read_versioned
from robustenkf.common.atomic import snapshot, write_json


@dataclass(frozen=True)
class SweepPlan:
    """The values of each key on the command line. There is a job for each combination."""

    values: dict[str, list[str]]

    @property
    def swept(self) -> list[str]:
        return [key for key, values in self.values.items() if len(set(values)) > 1]

    def jobs(self) -> list[dict[str, str]]:
        combinations = itertools.product(*self.values.values())
        return [dict(zip(self.values, values, strict=True)) for values in combinations]

    def replace(self, folder: Path) -> Callable[[], None]:
        """Save it, and return a function that puts back the file that was there."""
        restore = snapshot(path := folder / "sweep.json")
        write_json(path, {"format_version": FORMAT_VERSION, "values": self.values})
        return restore

    @staticmethod
    def load(folder: Path) -> "SweepPlan | None":
        path = folder / "sweep.json"
        return SweepPlan(read_versioned(path, ("values",))["values"]) if path.exists() else None
