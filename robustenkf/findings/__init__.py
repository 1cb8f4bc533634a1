"""What a user should be told about a result.

The numerics report a `Finding`: a kind, with its numbers. The modules of this package hold the
words, with Python's argument names in backticks. The command line shows its keys in their place.
"""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from robustenkf.errors import RobustEnKFWarning
from robustenkf.findings import data, design, export, kernels, large, trial
from robustenkf.installation import PACKAGE

_WORDS = data.WORDS | design.WORDS | export.WORDS | kernels.WORDS | large.WORDS | trial.WORDS


class Finding(NamedTuple):
    kind: str
    values: dict[str, Any]  # plain numbers, text and lists, which JSON can hold

    def __str__(self) -> str:
        return _WORDS[self.kind].format(**self.values)


def found(kind: str, **values: Any) -> Finding:
    return Finding(kind, values)


def warn(findings: Iterable[Finding]) -> None:
    """Issue each as a Python warning, at the line of the caller's own code."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(PACKAGE):
        level, frame = level + 1, frame.f_back
    for finding in findings:
        warnings.warn(RobustEnKFWarning(finding), stacklevel=level)
