"""Robust feedback control, learned from a simulator with the dual ensemble Kalman filter.

    plant = Plant(n_states=2, n_inputs=1, rhs=f)
    controller = learn(plant, robust="matched", bound=0.2)
    trial = evaluate(plant, {"learned": controller}, d0=0.1)

The names in `__all__` are the whole interface. Every module below this one is internal.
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
