"""From the settings to a reference. Each is a dataclass, so that the cache can tell them apart."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.checks import (
    Check,
    auto_or,
    finite,
    list_of,
    non_negative,
    optional,
    positive,
    text,
)
from robustenkf.errors import InputError
from robustenkf.readers.request import STATED, Stated
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.app.config import Settings

_PERIODS = 2  # of a sinusoid, that a trial shows by default
_OF_CLOCK = ("time", "sample_time", "time_unit", "time_format", "decimal")
KEYS: dict[str, Check] = {
    "value": optional(list_of(finite)),
    "base": auto_or(list_of(finite)),
    "start": non_negative,
    "amplitude": list_of(finite),
    "frequency": list_of(positive),
    "phase": list_of(finite),
    "path": optional(text),
    "columns": STATED["states"],
    **{key: STATED[key] for key in _OF_CLOCK},
}
READ_BY = {
    "none": (),
    "constant": ("value",),
    "step": ("value", "base", "start"),
    "sinusoid": ("base", "amplitude", "frequency", "phase"),
    "file": ("path", "columns", *_OF_CLOCK),
}
"""The keys of each option."""


@dataclass(frozen=True)
class Jump:
    base: Array
    value: Array
    start: float

    @property
    def duration(self) -> float:
        return self.start

    def __call__(self, t: float) -> Array:
        return self.value if t >= self.start else self.base


@dataclass(frozen=True)
class Sinusoid:
    base: Array
    amplitude: Array
    frequency: Array
    phase: Array

    @property
    def duration(self) -> float:
        return _PERIODS * 2 * np.pi / self.frequency.min()

    def __call__(self, t: float) -> Array:
        return self.base + self.amplitude * np.sin(self.frequency * t + self.phase)


@dataclass(frozen=True)
class Tabulated:
    """Straight between the rows, and constant beyond them. A time that repeats is a jump."""

    times: Array
    values: Array
    about: dict[str, Any] = field(compare=False)

    @property
    def duration(self) -> float:
        return max(float(self.times[-1]), 0.0)

    def __call__(self, t: float) -> Array:
        i = int(np.searchsorted(self.times, t, side="right"))
        if i in (0, len(self.times)):
            return self.values[max(i - 1, 0)]
        share = (t - self.times[i - 1]) / (self.times[i] - self.times[i - 1])
        return self.values[i - 1] + share * (self.values[i] - self.values[i - 1])


def make_reference(settings: "Settings", plant: Spec) -> tuple[Any, list[str]]:
    """As `evaluate` takes it, and any warnings about its file."""
    name = settings["reference.name"]
    given = {key: settings[f"reference.{key}"] for key in READ_BY[name]}
    for key in given.keys() & {"value", "path"}:
        if given[key] is None:
            raise InputError(f"reference={name} needs reference.{key}=…. Add it to the command.")
    if name == "none":
        return None, []
    if name == "file":
        return _from_file(plant, **given)
    rest = plant.signal_at_rest

    def vector(key: str, is_shared: bool = False) -> Array:
        values = rest if given[key] is None else np.array(given[key])
        if len(values) == 1 and (is_shared or (plant.grid_shape and not plant.output)):
            return np.repeat(values, len(rest))
        _require_size(f"reference.{key} has {len(values)}", len(values), plant)
        return values

    if name == "constant":
        return vector("value"), []
    if name == "step":
        return Jump(vector("base"), vector("value"), given["start"]), []
    timing = vector("frequency", is_shared=True), vector("phase", is_shared=True)
    return Sinusoid(vector("base"), vector("amplitude"), *timing), []


def describe_reference(settings: "Settings", reference: Any) -> dict[str, Any]:
    """For run.json, with what was left to `auto` filled in."""
    name = settings["reference.name"]
    if name == "file":
        return {"name": name, "path": settings["reference.path"], **reference.about}
    parts = {"value": reference} if name == "constant" else vars(reference)
    return {"name": name} | {key: np.asarray(value).tolist() for key, value in parts.items()}


def _from_file(plant: Spec, path: str, columns: Any, **clock: Any) -> tuple[Tabulated, list[str]]:
    from robustenkf.readers.signal import read_signal

    stated = Stated(states=columns, role="columns", **clock)
    try:
        signal = read_signal(
            Path(path).expanduser(), stated, () if plant.output else plant.state_names
        )
    except InputError as error:
        raise InputError(_in_own_keys(str(error))) from None
    found = f"{path} gives {', '.join(signal.columns[:20])}. Choose them with reference.columns"
    _require_size(found, len(signal.columns), plant)
    span = [float(signal.times[0]), float(signal.times[-1])]
    about = {"time": signal.time, "columns": signal.columns, "span": span}
    return Tabulated(signal.times, signal.values, about), list(map(_in_own_keys, signal.warnings))


def _require_size(found: str, count: int, plant: Spec) -> None:
    size, what = plant.signal
    if count != size:
        remedy = " To follow only some, give the plant an output." * (what == "states")
        raise InputError(
            f"The reference needs an entry for each of the plant's {what}, {size} in all, but "
            f"{found}.{remedy}"
        )


def _in_own_keys(message: str) -> str:
    """The readers' names would otherwise be shown as the keys of a log, under pde."""
    return re.sub(
        rf'`({"|".join(READ_BY["file"])})(?:(=)"([^"]*)")?`', r"reference.\1\2\3", message
    )
