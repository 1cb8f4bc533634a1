"""controller.npz, which holds plain arrays only. docs/outputs.md lists them."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.arrays import Simulator
from robustenkf.control.controller import Controller, Design
from robustenkf.control.estimator import Estimator
from robustenkf.control.robust import RobustLaw
from robustenkf.errors import InputError
from robustenkf.files.atomic import write_arrays
from robustenkf.plants.base import Surrogate
from robustenkf.plants.linear import LinearStepper, LinearSystem
from robustenkf.plants.spectral import SpectralPDE

FORMAT_VERSION = 1
_MATRICES = ("P", "gain", "B", "R", "basis")
_FLAGS = ("probes_optimal", "probes_robust")
_PDE_PARTS = ("symbol", "outer", "polynomial", "B")


def save_controller(path: Path, design: Design, law: RobustLaw) -> None:
    arrays = {"format_version": FORMAT_VERSION, "K": design.gain @ design.basis}
    arrays |= {name: getattr(design, name) for name in _MATRICES + _FLAGS}
    arrays |= {"law": law.name, "lambda": law.bound, "r": law.r, "units": law.units, "dt": law.dt}
    if (estimator := design.estimator) is not None:
        arrays |= {"sensors": estimator.positions, "C": estimator.C, "L": estimator.gain}
        if isinstance(model := estimator.model, LinearStepper):
            arrays |= {"model_A": model.A, "model_B": model.B}
        else:
            arrays |= {f"model_{name}": getattr(model.pde, name) for name in _PDE_PARTS}
    write_arrays(path, arrays)


def save_model(path: Path, surrogate: Surrogate, source: Path, is_stale: bool) -> None:
    """DMDc's model, in a form that pde=matrices reads. The run's own `source` is never touched."""
    if path.resolve() == source.resolve():
        return
    if surrogate.fit and isinstance(model := surrogate.system, LinearSystem):
        write_arrays(path, {"A": model.A, "B": model.B, "basis": surrogate.basis})
    elif is_stale:
        path.unlink(missing_ok=True)


def load_controller(path: str | os.PathLike[str], simulator: Simulator | None = None) -> Controller:
    """Load a run's robust controller, from its folder or its controller.npz.

    `simulator` is your rhs(x, u). It is needed only by a controller that follows a state-dependent
    b(x), which is one trained with controller.known_b=false or robust.known_b=false.
    """
    file = Path(path) / "controller.npz" if Path(path).is_dir() else Path(path)
    with file.open("rb") as handle:
        try:
            stored = dict(np.load(handle, allow_pickle=False))
            if (version := int(stored["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{file} has format version {version}, and this robustenkf reads up to "
                    f"{FORMAT_VERSION}. Upgrade robustenkf."
                )
            design, law = _parse(stored)
            controller = Controller(design, law, simulator)
        except InputError:
            raise
        except Exception as error:  # zipfile and NumPy have many errors for a damaged file
            raise InputError(
                f"{file} is damaged, or is not a controller that robustenkf saved ({error!r})."
            ) from None
    if simulator is None and (design.probes_optimal or design.probes_robust):
        raise InputError(
            f"The controller in {file} takes b(x) from simulator calls. "
            "Pass your system's function: load_controller(path, simulator=rhs)."
        )
    return controller


def _parse(stored: dict[str, Any]) -> tuple[Design, RobustLaw]:
    bound, r, dt = (float(stored[name]) for name in ("lambda", "r", "dt"))
    law, estimator = RobustLaw(str(stored["law"]), bound, r, str(stored["units"]), dt), None
    if "sensors" in stored:
        model = (
            LinearStepper(stored["model_A"], stored["model_B"])
            if "model_A" in stored
            else SpectralPDE(*(stored[f"model_{name}"] for name in _PDE_PARTS)).stepper(dt)
        )
        estimator = Estimator(model, stored["sensors"], stored["C"], stored["L"])
    parts = {name: stored[name] for name in _MATRICES}
    if not all(np.isfinite(matrix).all() for matrix in parts.values()):
        raise ValueError("a matrix is not finite")
    parts |= {name: bool(stored[name]) for name in _FLAGS}
    return Design(**parts, estimator=estimator), law
