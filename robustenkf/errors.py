"""Failures and warnings. Each reaches the user as one message, which names its cause and a fix.

A message puts the name of a Python argument in backticks, as in "Lower `dt`". The command line
shows its own key in that place.
"""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path


class RobustEnKFError(Exception):
    """The base class of the errors. It is itself raised if a worker process dies."""

    exit_status = 1


class InputError(RobustEnKFError, ValueError):
    """An argument, a plant or a file cannot be used. It is also a `ValueError`."""

    exit_status = 2


class NumericalError(RobustEnKFError, ArithmeticError, ValueError):
    """A computation broke down on valid input. It is also a `ValueError`."""


class Stalled(NumericalError):
    """The integrator could not keep its tolerance in any number of substeps."""


class RobustEnKFWarning(UserWarning):
    """A result was returned, and there is something that its user should know."""


def warn(messages: Iterable[str]) -> None:
    """Issue each as a Python warning, at the line of the caller's own code."""
    level, frame, package = 1, inspect.currentframe(), Path(__file__).parent
    while frame is not None and Path(frame.f_code.co_filename).is_relative_to(package):
        level, frame = level + 1, frame.f_back
    for message in messages:
        warnings.warn(RobustEnKFWarning(message), stacklevel=level)
