"""Failures that reach the user as one message, each naming its cause and a fix.

A message puts the name of a Python argument in backticks, as in "Lower `dt`". The command line
shows its own key in that place.
"""


class RobustEnKFError(Exception):
    """An expected failure."""

    exit_status = 1


class InputError(RobustEnKFError, ValueError):
    """An argument, a plant or a file cannot be used."""

    exit_status = 2


class NumericalError(RobustEnKFError, ArithmeticError, ValueError):
    """A computation broke down on valid input."""


class Stalled(NumericalError):
    """The integrator could not keep its tolerance in any number of substeps."""


class RobustEnKFWarning(UserWarning):
    """A result was returned, and there is something that its user should know."""
