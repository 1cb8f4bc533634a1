"""Robust feedback control, learned from a simulator with the dual ensemble Kalman filter.

`load_controller` is the whole Python interface. Every module below this one is internal.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from robustenkf.files.controller_file import load_controller

__version__ = "0.1.0"
__all__ = ["__version__", "load_controller"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that the command line starts without SciPy.
    if name == "load_controller":
        from robustenkf.files.controller_file import load_controller

        return load_controller
    raise AttributeError(f"module 'robustenkf' has no attribute {name!r}")
