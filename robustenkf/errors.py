"""Failures that reach the user as one message, each naming its cause and a fix."""


class RobustEnKFError(Exception):
    """An expected failure."""

    exit_status = 1


class InputError(RobustEnKFError, ValueError):
    """The configuration, or a file that it names, cannot be used."""

    exit_status = 2


class NumericalError(RobustEnKFError, ArithmeticError):
    """A computation broke down on valid input."""
