"""A run's numbers, written to its folder and read back."""

import dataclasses
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.app.results.record import read_record
from robustenkf.common.arrays import Array, Validation
from robustenkf.common.atomic import write_arrays, write_text
from robustenkf.errors import InputError
from robustenkf.evaluation.course import BAND, FEW_STATES, Course, Layout
from robustenkf.evaluation.limits import LIMIT_METRICS
from robustenkf.evaluation.metrics import METRICS
from robustenkf.evaluation.tracking import TRACKING_METRICS
from robustenkf.synthesis.problem import Model
from robustenkf.systems.pde.field import Grid
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.scene import Scene

POLICIES = ("uncontrolled", "optimal", "robust")
_LIMITS = ("state_min", "state_max")


@dataclass(frozen=True)
class Results:
    cells: pd.DataFrame  # results.csv; its first rows are the policies at the run's own values
    rollouts: dict[str, Array]  # each metric, (cells, rollouts)
    courses: dict[str, Course]  # of those policies: POLICIES, and beside a planner the linear ones
    layout: Layout
    validation: Validation | None = None  # of a plant that was fitted to a log

    @property
    def headline(self) -> pd.DataFrame:
        return self.cells[self.cells["headline"]].set_index("policy")

    @property
    def has_reference(self) -> bool:
        return self.courses["robust"].reference is not None

    @property
    def trajectories(self) -> pd.DataFrame:
        columns = {"t": self.courses["robust"].times}
        for policy, course in self.courses.items():
            columns |= {f"{policy}_mean": course.norm_mean, f"{policy}_std": course.norm_std}
        return pd.DataFrame(columns)

    @property
    def forces(self) -> pd.DataFrame:
        """On a body in a flow, in the first rollout."""
        columns: dict[str, Any] = {"t": self.courses["robust"].field_times}
        for name, steady in self.layout.steady_forces.items():
            columns |= {f"{policy}_{name}": c.forces[name] for policy, c in self.courses.items()}
            columns[f"steady_{name}"] = steady
        return pd.DataFrame(columns)

    @property
    def fields(self) -> Array:
        """The first rollout under each policy, (policies, times, states)."""
        return np.stack([course.field for course in self.courses.values()])


@dataclass(frozen=True)
class Run:
    folder: Path
    record: dict[str, Any]
    results: Results

    @property
    def is_tuned(self) -> bool:
        return bool(self.record["config"]["controller"]["name"] == "tuned")

    @property
    def labels(self) -> dict[str, str]:
        """The policies that are shown, and what each is called. A tuned law is no optimum, and
        with λ = 0 its robust form only repeats it."""
        labels = {policy: policy for policy in self.results.courses}
        if self.is_tuned:
            labels["optimal"] = "tuned"
            if not self.results.headline.loc["robust", "lambda"]:
                del labels["robust"]
        return labels

    @property
    def shown_courses(self) -> dict[str, Course]:
        return {label: self.results.courses[policy] for policy, label in self.labels.items()}


def save_results(folder: Path, results: Results) -> None:
    write_csv(folder / "results.csv", results.cells)
    write_csv(folder / "trajectories.csv", results.trajectories)
    courses, robust = results.courses.values(), results.courses["robust"]
    bands = ["states", "inputs", *["outputs"] * (robust.outputs is not None)]
    arrays = {name: np.stack([getattr(c, name) for c in courses]) for name in bands}
    arrays |= {"fields": results.fields, "field_times": robust.field_times}
    arrays |= {} if robust.reference is None else {"reference": robust.reference}
    arrays |= {"grid": np.array(results.layout.grid)} if results.layout.grid else {}
    arrays |= dict(zip(_LIMITS, results.layout.state_limits or (), strict=False))
    if scene := results.layout.scene:
        arrays |= {f"scene_{name}": value for name, value in vars(scene).items()}
        arrays["fields"] = arrays["fields"].astype(np.float32)  # it keeps every sample's
        write_csv(folder / "forces.csv", results.forces)
    else:  # an earlier run in this folder may have had them
        (folder / "forces.csv").unlink(missing_ok=True)
    if fit := results.validation:
        parts = vars(fit) | {"steps": fit.steps or 0}
        arrays |= {f"fit_{name}": np.asarray(value) for name, value in parts.items()}
    write_arrays(folder / "rollouts.npz", results.rollouts | arrays | vars(results.layout.point))


def save_model(path: Path, model: Model | None, sources: list[Path], is_stale: bool) -> None:
    """A fitted model, as pde=matrices reads it. A run's own `sources` stay as they are."""
    if path.resolve() in [source.resolve() for source in sources]:
        return
    if not (model and model.fit):
        if is_stale:
            path.unlink(missing_ok=True)
    elif (linear := model.linearisation.model).dt:  # of outputs
        step = linear.held(linear.dt)
        write_arrays(path, {"A": step.A, "B": step.B, "C": model.modes.T, "dt": linear.dt})
    else:
        write_arrays(path, {"A": linear.A, "B": linear.B, "basis": model.basis})


def load_run(folder: Path) -> Run:
    """After a failed rerun, the results are still those of the run before it."""
    record = read_record(folder)
    if earlier := record.get("earlier"):
        note = f"These are the results of an earlier run. A later one failed: {record['error']}"
        record = earlier | {"warnings": [*earlier["warnings"], note]}
    if "seconds" not in record:
        raise InputError(f"The run in {folder} failed, and has no results: {record.get('error')}")
    try:
        cells, trajectories = (_read_csv(folder / n) for n in ("results.csv", "trajectories.csv"))
        with (folder / "rollouts.npz").open("rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        results = _assemble_results(record["system"], cells, trajectories, arrays)
        if "scene_places" in arrays:
            results = _with_flow(results, arrays, _read_csv(folder / "forces.csv"))
        return Run(folder, record, results)
    except Exception as error:  # pandas, zipfile and NumPy have many errors for a damaged file
        raise InputError(f"The results in {folder} are damaged ({error}). Run it again.") from None


def _assemble_results(
    system: dict[str, Any], cells: pd.DataFrame, norms: pd.DataFrame, arrays: dict[str, Array]
) -> Results:
    """The first release stored no operating point, no inputs, and only one rollout's states."""
    times, fields, headline = norms["t"].to_numpy(), arrays["fields"], cells[cells["headline"]]
    n, field_times = system["states"], arrays.get("field_times", times)
    shapes = len(cells), len(field_times), tuple(headline["policy"][: len(POLICIES)])
    if shapes != (len(arrays["ratio"]), fields.shape[1], POLICIES) or len(fields) != len(headline):
        raise ValueError("its files do not have the same rows")
    alone = np.stack([fields[:, :, : n * (n <= FEW_STATES)]] * len(BAND), axis=1)
    states, inputs = arrays.get("states", alone), arrays.get("inputs", alone[..., :0])
    if {states.shape[2], inputs.shape[2]} != {len(times)}:
        raise ValueError("its files do not have the same times")
    courses = {
        policy: Course(
            times=times,
            norm_mean=norms[f"{policy}_mean"].to_numpy(),
            norm_std=norms[f"{policy}_std"].to_numpy(),
            field_times=field_times,
            field=fields[i],
            states=states[i],
            inputs=inputs[i],
            diverged=int(diverged),
            reference=arrays.get("reference"),
            outputs=arrays["outputs"][i] if "outputs" in arrays else None,
        )
        for i, (policy, diverged) in enumerate(headline[["policy", "diverged"]].to_numpy())
    }
    origin = vars(OperatingPoint.origin(n, system["inputs"]))
    layout = Layout(
        OperatingPoint(**{name: arrays.get(name, usual) for name, usual in origin.items()}),
        state_names=tuple(system["state_names"]),
        input_names=tuple(system.get("input_names", ())),
        grid_shape=tuple(system.get("grid_shape", (n,) if system["length"] else ())),
        length=system["length"],
        actuators=tuple(system.get("actuators", ())),
        grid=Grid(*arrays["grid"]) if "grid" in arrays else None,
        state_limits=(arrays["state_min"], arrays["state_max"]) if "state_min" in arrays else None,
    )
    metrics = *METRICS, *TRACKING_METRICS, *LIMIT_METRICS
    rollouts = {name: arrays[name] for name in metrics if name in arrays}
    return Results(cells, rollouts, courses, layout, _assemble_validation(arrays))


def _with_flow(results: Results, arrays: dict[str, Array], forces: pd.DataFrame) -> Results:
    if len(forces) != len(arrays["field_times"]):
        raise ValueError("its files do not have the same times")
    names = [name.removeprefix("steady_") for name in forces if name.startswith("steady_")]
    courses = {
        policy: replace(course, forces={n: forces[f"{policy}_{n}"].to_numpy() for n in names})
        for policy, course in results.courses.items()
    }
    scene = Scene(*(arrays[f"scene_{part.name}"] for part in dataclasses.fields(Scene)))
    steady = {name: float(forces[f"steady_{name}"][0]) for name in names}
    layout = replace(results.layout, scene=scene, steady_forces=steady)
    return replace(results, courses=courses, layout=layout)


def _assemble_validation(arrays: dict[str, Array]) -> Validation | None:
    if "fit_names" not in arrays:
        return None
    names, fits, steps, *series = (
        arrays[f"fit_{part.name}"] for part in dataclasses.fields(Validation)
    )
    return Validation(tuple(names.tolist()), fits, int(steps) or None, *series)


def _read_csv(path: Path) -> pd.DataFrame:
    """Python converts the floats, since some versions of pandas get the last digit wrong."""
    floats = pd.read_csv(path).select_dtypes(float).columns
    converters: dict[str, Any] = dict.fromkeys(floats, lambda text: float(text or "nan"))
    return pd.read_csv(path, converters=converters | {"worst_state": str})


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.map(_as_text).rename(columns=_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n"))


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    is_number = is_formula and re.fullmatch(r"[+-][0-9.]+(e[+-]?[0-9]+)?", cell)
    return f"'{cell}" if is_formula and not is_number else cell
