"""controller.npz, which holds plain arrays only. docs/outputs.md lists them."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.common.atomic import write_arrays
from robustenkf.common.checks import a_path, checked
from robustenkf.control.design import Design
from robustenkf.control.estimator import Estimator
from robustenkf.control.feedback import Feedback
from robustenkf.control.robust import FIXED_BANDWIDTH, RobustLaw
from robustenkf.controller import Controller
from robustenkf.errors import InputError
from robustenkf.plant import spec_of
from robustenkf.systems.base import OperatingPoint
from robustenkf.systems.calling import as_batched, telling_size
from robustenkf.systems.functions import sample_inputs
from robustenkf.systems.linear import LinearStepper, LinearSystem
from robustenkf.systems.pde.spectral import SpectralPDE, SpectralStepper

FORMAT_VERSION = 2
_MATRICES = ("P", "gain", "B", "R", "basis")
_FLAGS = ("probes_optimal", "probes_robust")
_POINT = ("x_eq", "u_eq", "u_min", "u_max")
_PDE_PARTS = ("symbol", "outer", "polynomial", "B")


def format_version(design: Design, law: RobustLaw) -> int:
    """The oldest format whose reader gives this controller's inputs."""
    point = design.point
    is_newer = (
        point.x_eq.any()
        or point.u_eq.any()
        or point.is_limited
        or len(design.integrated)
        or design.plan
        or law.mixing is not None
        or (law.scale != 1).any()
        or (law.integrates and law.omega != FIXED_BANDWIDTH / law.dt)
    )
    return 2 if is_newer else 1


def save_controller(path: Path, design: Design, law: RobustLaw) -> None:
    arrays = {"format_version": format_version(design, law), "K": design.K}
    arrays |= {name: getattr(design, name) for name in (*_MATRICES, *_FLAGS, "q", "integrated")}
    arrays |= vars(design.point) | {"about": json.dumps(design.about)}
    arrays |= {"law": law.name, "lambda": law.bound, "r": law.width, "units": law.units}
    arrays |= {"dt": law.dt, "omega": law.omega, "scale": law.scale}
    arrays |= {"mixing": law.mixing, "plan": design.plan}
    if design.model:
        arrays |= {"rate_A": design.model.A, "rate_B": design.model.B}
    if estimator := design.estimator:
        arrays |= {"sensors": estimator.positions, "C": estimator.C, "L": estimator.gain}
        arrays["noise"] = estimator.noise
        if isinstance(model := estimator.model, LinearStepper):
            arrays |= {"model_A": model.A, "model_B": model.B}
        else:
            arrays |= {f"model_{name}": getattr(model.pde, name) for name in _PDE_PARTS}
    file = path / "controller.npz" if path.is_dir() else path
    try:
        write_arrays(file, {name: value for name, value in arrays.items() if value is not None})
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{file} cannot be written, since its folder does not exist.") from None


def load_controller(
    path: str | os.PathLike[str], simulator: Simulator | None = None, *, plant: Any = None
) -> Controller:
    """Load a saved controller, or that of a run's folder.

    One that plans needs its `plant`. One that follows a state-dependent b(x) needs that too, or
    in its place `simulator`, your rhs(x, u).
    """
    design, law = read_controller(checked("`path`", path, a_path))
    spec, point = None, design.point
    if plant is not None:
        if ((spec := spec_of(plant)).n_inputs, spec.n_states) != design.K.shape:
            m, n = design.K.shape
            raise InputError(
                f"The controller in {path} is for {n} states and {m} inputs, but `plant` has "
                f"{spec.n_states} and {spec.n_inputs}."
            )
        spec = spec.aimed_at(point)
    if spec is None and design.plan:
        raise InputError(
            f"The controller in {path} needs its plant to plan: load_controller(path, plant=…)."
        )
    if spec is None and simulator is None and design.probes:
        raise InputError(
            f"The controller in {path} takes b(x) from simulator calls. Pass your system: "
            "load_controller(path, plant=…), or load_controller(path, simulator=rhs)."
        )

    rhs = spec.system.rhs if spec and design.probes else None
    if simulator and design.probes:
        n, rng = len(point.x_eq), np.random.default_rng(0)
        count = telling_size(n, len(point.u_eq))
        samples = point.x_eq + 1e-3 * rng.standard_normal((count, n)), sample_inputs(point, count)
        rhs = partial(_around, point, as_batched(simulator, "simulator(x, u)", samples, n, None))
    return Controller(Feedback(design, law, rhs, spec))


def _around(point: OperatingPoint, simulator: Simulator, x: Array, u: Array) -> Array:
    return simulator(point.x_eq + x, point.u_eq + u)


def read_controller(path: Path) -> tuple[Design, RobustLaw]:
    file = path / "controller.npz" if path.is_dir() else path
    with file.open("rb") as handle:
        try:
            stored = dict(np.load(handle, allow_pickle=False))
            if (version := int(stored["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{file} has format version {version}, and this robustenkf reads up to "
                    f"{FORMAT_VERSION}. Upgrade robustenkf."
                )
            design, law = _parse(stored)
            _ = Feedback(design, law).rows  # the shapes must fit together
        except InputError:
            raise
        except Exception as error:  # zipfile and NumPy have many errors for a damaged file
            raise InputError(
                f"{file} is damaged, or is not a controller that robustenkf saved ({error!r})."
            ) from None
    return design, law


def _parse(stored: dict[str, Any]) -> tuple[Design, RobustLaw]:
    parts = {name: stored[name] for name in _MATRICES}
    if not all(np.isfinite(matrix).all() for matrix in parts.values()):
        raise ValueError("a matrix is not finite")
    (m, n), dt = stored["K"].shape, float(stored["dt"])
    if int(stored["format_version"]) == 1:  # what the first release left unsaid
        stored = {
            **vars(OperatingPoint.origin(n, m)),
            "omega": FIXED_BANDWIDTH / dt,
            "scale": np.ones(m),
            "integrated": np.empty(0, int),
            "q": np.ones(()),
            "noise": 0.0,
            "about": "{}",
        } | stored
    law = RobustLaw(
        name=str(stored["law"]),
        bound=float(stored["lambda"]),
        dt=dt,
        scale=stored["scale"],
        r=float(stored["r"]),
        omega=float(stored["omega"]),
        units=str(stored["units"]),
        mixing=stored.get("mixing"),
    )
    estimator, model = None, None
    if "model_A" in stored:
        held = LinearStepper(stored["model_A"], stored["model_B"])
        estimator, model = _estimator(held, stored), LinearSystem.discrete(held.A, held.B, dt)
    elif "sensors" in stored:
        pde = SpectralPDE(*(stored[f"model_{name}"] for name in _PDE_PARTS))
        estimator = _estimator(SpectralStepper(pde, dt), stored)
        model = None if "rate_A" in stored else pde.linearised().sampled(dt)
    design = Design(
        **parts,
        probes_optimal=bool(stored["probes_optimal"]),
        probes_robust=bool(stored["probes_robust"]),
        point=OperatingPoint(*(stored[name] for name in _POINT)),
        q=stored["q"],
        model=LinearSystem(stored["rate_A"], stored["rate_B"], dt) if "rate_A" in stored else model,
        integrated=stored["integrated"],
        estimator=estimator,
        plan=(int(stored["plan"][0]), int(stored["plan"][1])) if "plan" in stored else None,
        about=json.loads(str(stored["about"])),
    )
    return design, law


def _estimator(model: LinearStepper | SpectralStepper, stored: dict[str, Any]) -> Estimator:
    return Estimator(model, stored["sensors"], stored["C"], stored["L"], stored["noise"])
