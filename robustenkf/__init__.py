"""Robust feedback control, learned from a simulator with the dual ensemble Kalman filter.

Describe a `Plant`, `learn` a `Controller` for it, and `evaluate` that in a `Trial` of Monte Carlo
rollouts. All values are in the plant's own physical units.

The names that `robustenkf` exports are the whole interface, and later releases keep them working.
Every module below it is internal. The library writes no file unless you ask, apart from its cache
of compiled kernels, and leaves your Matplotlib and thread settings as they are.
"""

import importlib
from typing import TYPE_CHECKING, Any

from robustenkf.errors import InputError, NumericalError, RobustEnKFError, RobustEnKFWarning

if TYPE_CHECKING:
    from robustenkf.controller import Controller, load_controller
    from robustenkf.learning import learn
    from robustenkf.plant import Plant
    from robustenkf.trial import Trial, evaluate

__version__ = "0.2.0"
__all__ = [
    "Controller",
    "InputError",
    "NumericalError",
    "Plant",
    "RobustEnKFError",
    "RobustEnKFWarning",
    "Trial",
    "__version__",
    "evaluate",
    "learn",
    "load_controller",
]

# Imported on first use, so that the command line starts without SciPy, and `learn` without pandas.
_HOMES = {
    "Plant": "plant",
    "learn": "learning",
    "Controller": "controller",
    "evaluate": "trial",
    "Trial": "trial",
    "load_controller": "controller",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'robustenkf' has no attribute {name!r}")
    return getattr(importlib.import_module(f"robustenkf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
