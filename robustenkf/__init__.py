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
    from robustenkf.control.controller import Controller
    from robustenkf.evaluation.trial import Trial, evaluate
    from robustenkf.files.controller_file import load_controller
    from robustenkf.plants.plant import Plant
    from robustenkf.training import learn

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
    "Plant": "plants.plant",
    "learn": "training",
    "Controller": "control.controller",
    "evaluate": "evaluation.trial",
    "Trial": "evaluation.trial",
    "load_controller": "files.controller_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'robustenkf' has no attribute {name!r}")
    return getattr(importlib.import_module(f"robustenkf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
