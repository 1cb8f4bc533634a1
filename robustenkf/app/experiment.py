"""One run, from its settings to its folder: learn, and then try the law in every cell."""

import contextlib
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from robustenkf.app.config import Settings
from robustenkf.app.grid import roll_out_cells
from robustenkf.app.names import in_keys
from robustenkf.app.plants import nominal_plant, trial_plant
from robustenkf.app.references import describe_reference, make_reference
from robustenkf.app.results.cache import Cache
from robustenkf.app.results.folder import Results, save_model, save_results
from robustenkf.app.results.record import Record
from robustenkf.app.unused import unused_key_notes
from robustenkf.app.verdicts import verdicts
from robustenkf.common.arguments import LEARN
from robustenkf.common.atomic import snapshot
from robustenkf.common.memo import storing_in
from robustenkf.common.progress import progress_bar
from robustenkf.control.law import Law
from robustenkf.control.reference import Reference
from robustenkf.control.tuned.tuner import NO_ROBUST_TERM
from robustenkf.errors import InputError, RobustEnKFWarning
from robustenkf.evaluation.scenario import check_disturbances, require_memory_for, step_count
from robustenkf.export.npz import format_version, save_law
from robustenkf.learning import Design, design
from robustenkf.options import make_options
from robustenkf.systems.sensors import sensor_positions
from robustenkf.systems.spec import Spec

_SENSORS = 10
_LISTED_STATES = 100  # run.json gives the x_eq of a plant with no more


def run_experiment(settings: Settings, record: Record, overrides: Sequence[str] = ()) -> Results:
    """Write the numbers to the record's folder, and their description to the record.

    Those of the `overrides` that have no effect get a warning.
    """
    cache = Cache(settings["cache"])
    # Sums split over threads round differently, and every launcher must give the same numbers.
    with threadpool_limits(1), _collect_warnings() as issued:
        with progress_bar("preparing the plant"), storing_in(cache.fetch):
            plant = replace(nominal_plant(settings), compiles=settings["compile"])
            tried = trial_plant(settings, plant)
        _check_trial(settings, tried)
        reference, of_reference = make_reference(settings, plant)
        start = time.perf_counter()
        with storing_in(cache.fetch):
            law, model, of_learning = train(settings, plant)
            trained = time.perf_counter()
            with _keeping_controller(law, record):
                running = law if reference is None else _following(law, reference, plant)
                results, headline, of_trials = roll_out_cells(settings, tried, running)
        finished = time.perf_counter()
    results = replace(results, validation=plant.validation)
    of_run = [*plant.warnings, *tried.warnings, *of_reference, *issued, *of_learning, *of_trials]
    has_sensors = law.sensors is not None
    of_run += verdicts(settings, plant, results, has_sensors)
    of_run += unused_key_notes(settings, overrides, has_sensors)

    had_model = any(map(record.earlier().get, ("dmdc", "fit")))
    record.mark_unfinished()
    sources = [Path(settings.values.get(k) or "").expanduser() for k in ("pde.path", "plant.path")]
    save_model(record.folder / "model.npz", model, sources, had_model)
    save_results(record.folder, results)
    record.update(
        system=_describe(plant, law, results),
        enkf=law.about["diagnostics"],
        dmdc=law.about.get("dmdc"),
        fit=law.about.get("fit"),
        fitted_to=law.about["fitted_to"],
        estimator=law.about.get("estimator"),
        margins=law.about["margins"],
        planner=_planner(law, headline.planning.get("robust")),
        compilation=headline.compilation,
        warnings=[*dict.fromkeys(map(in_keys, of_run)), *cache.notes],
        cache=cache.counts,
        seconds={"train": trained - start, "rollouts": finished - trained},
    )
    if results.has_reference:
        record.update(reference=describe_reference(settings, reference))
    # An older reader would show errors as distances from x_eq, and draw a flow as a line.
    if results.has_reference or results.layout.scene:
        record.update(format_version=max(3, format_version(law)))
    elif _is_newer(settings, law, results):
        record.update(format_version=max(2, format_version(law)))
    return results


@contextlib.contextmanager
def _keeping_controller(law: Law, record: Record) -> Iterator[None]:
    """Save it before the rollouts. Bad input puts the folder back as it was, unless it is an error
    in the user's own code and there is no earlier controller to lose."""
    is_first = not (file := record.folder / "controller.npz").exists()
    restore = snapshot(file, record.folder / "run.json")
    record.mark_untried()
    save_law(law, file)
    try:
        yield
    except BaseException as error:
        if isinstance(error, InputError) and not (is_first and error.__cause__):
            restore()
        else:
            error.add_note(f"The controller is kept in {file}.")
        raise


def _following(law: Law, reference: Any, plant: Spec) -> Law:
    """One for all cells, which then share its path. An automatic horizon outlasts the moves."""
    law = law.following(Reference(reference, *law.followed), plant)
    horizon = law.about["horizon"] + (reference.duration if callable(reference) else 0.0)
    return replace(law, about=law.about | {"horizon": horizon})


def _check_trial(settings: Settings, tried: Spec) -> None:
    """What `evaluate` would refuse, before the time for training is spent."""
    check_disturbances(settings["disturbance.d0"], settings["disturbance.states"], tried)
    require_memory_for(settings["rollouts"], tried)
    if settings["pde.horizon"] and settings["pde.dt"]:
        step_count(settings["pde.horizon"], settings["pde.dt"])


def train(settings: Settings, plant: Spec) -> Design:
    controller, enkf = settings["controller.name"], settings["enkf.name"]
    options = make_options(
        plant,
        method=enkf if controller == "enkf" else controller,
        terminal=enkf,
        simulator=settings["simulator.name"],
        robust=settings["robust.name"],
        sensors=_sensors(settings, plant),
        progress=True,
        **settings.arguments(LEARN),
    )
    if settings["reference.name"] != "none":
        options.check_target()
    if options.tuner and options.problem.sensors and any(settings["sweep.lambdas"]):
        raise InputError(f"{NO_ROBUST_TERM} Set sweep.lambdas=[0], or sweep=none.")
    learned = design(options)
    return learned._replace(warnings=options.warnings + learned.warnings)


def _sensors(settings: Settings, plant: Spec) -> Any:
    n = plant.n_states
    count = settings["sensors.count"] or min(_SENSORS, n)
    if settings["sensors.name"] == "state":
        return None
    if settings["sensors.positions"] is None and count > n:
        raise InputError(
            f"sensors.count={count} is more than the {n} states. Lower it, or list the states to "
            "read in sensors.positions."
        )
    return settings["sensors.positions"] or sensor_positions(n, count, plant.grid_shape)


@contextlib.contextmanager
def _collect_warnings() -> Iterator[list[str]]:
    """The warnings that the library issues, which a run stores. Any other is shown as usual."""
    issued: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", RobustEnKFWarning)
        show = warnings.showwarning

        def collect(message: Any, *rest: Any) -> None:
            if isinstance(message, RobustEnKFWarning):
                issued.append(str(message))
            else:
                show(message, *rest)

        warnings.showwarning = collect  # type: ignore[assignment]
        yield issued


def _describe(plant: Spec, law: Law, results: Results) -> dict[str, Any]:
    layout = results.layout
    return {
        "states": plant.n_states,
        "inputs": plant.n_inputs,
        "state_names": plant.state_names,
        "input_names": plant.input_names,
        "x_eq": law.point.x_eq.tolist() if plant.n_states <= _LISTED_STATES else None,
        "u_eq": law.point.u_eq.tolist(),
        "columns": plant.columns,
        "sensors": None
        if law.sensors is None or law.is_measured or plant.system.hides_state
        else law.sensors.tolist(),
        "readings": len(law.y_eq),
        "delay": law.delay,
        "length": plant.length,
        "grid_shape": plant.grid_shape,
        "actuators": layout.actuators,
        "dt": law.dt,
        "horizon": float(results.courses["robust"].times[-1]),
    }


def _planner(law: Law, planning: dict[str, float] | None) -> dict[str, Any] | None:
    if not (planning and (plan := law.nominal.prediction(law))):
        return None
    return {"knots": plan.knots, "lookahead": plan.knots * plan.samples * law.dt} | planning


def _is_newer(settings: Settings, law: Law, results: Results) -> bool:
    """Whether the reader of the first format would misread this run, or leave something out."""
    course = results.courses["robust"]
    return bool(
        format_version(law) > 1
        or law.about["diagnostics"]["method"] not in ("paper", "sqrt", "lqr")
        or len(course.field_times) < len(course.times)
        or len(results.layout.grid_shape) > 1
        or results.layout.grid
        or any(settings[key] for key in ("plant.path", "plant.delay", "disturbance.states"))
    )
