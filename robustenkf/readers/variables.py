"""A file's variables, each read only when it is asked for, so that the others can do no harm."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from robustenkf.errors import InputError

Variables = dict[str, Callable[[], Any]]
"""Each name's reader, which returns an array, dense or sparse. A struct's field is `sys.A`."""


@dataclass(frozen=True)
class Unreadable:
    """The reader of a variable that holds no array."""

    path: Path
    name: str
    kind: str  # MATLAB's class

    @property
    def is_model(self) -> bool:
        return self.kind in ("ss", "dss", "idss", "sparss", "tf", "zpk")

    @property
    def is_object(self) -> bool:
        return self.kind not in ("char", "cell", "struct", "function", "function_handle")

    def __call__(self) -> NoReturn:
        raise InputError(str(self))

    def __str__(self) -> str:
        advice = "Save its numbers as plain arrays."
        if self.is_model:
            advice = (
                f"To use it, save its matrices: [A, B, C, D, E, Ts] = dssdata({self.name}); "
                "save plant.mat A B C D E Ts"
            )
        what = f"{self.kind} object" if self.is_object else f"{self.kind} array"
        return f"{self.name} in {self.path} is a MATLAB {what}, which cannot be read. {advice}"


def object_advice(variables: Variables) -> str:
    """For a message about something missing, which may well be inside an object."""
    objects = [v for v in variables.values() if isinstance(v, Unreadable) and v.is_object]
    return "".join(f" {item}" for item in sorted(objects, key=lambda v: not v.is_model)[:1])


def split_name(name: str) -> tuple[str, str]:
    """The struct that holds a variable, if any, and the variable's own name."""
    struct, _, field = name.rpartition(".")
    return struct, field
