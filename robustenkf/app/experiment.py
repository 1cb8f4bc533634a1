"""One run, from its settings to its folder: `learn`, then `evaluate` for each disturbance."""

import contextlib
import time
import warnings as python_warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from robustenkf.app.config import Settings
from robustenkf.app.grid import roll_out_cells
from robustenkf.app.names import in_keys
from robustenkf.app.problem import nominal_plant, trial_plant
from robustenkf.app.results.cache import Cache
from robustenkf.app.results.folder import Results, save_model, save_results
from robustenkf.app.results.record import NEWEST_FORMAT, Record
from robustenkf.app.verdicts import verdicts
from robustenkf.common.arguments import LEARN
from robustenkf.common.memo import Memo
from robustenkf.control.estimator import sensor_positions
from robustenkf.controller import Controller
from robustenkf.errors import InputError, RobustEnKFWarning
from robustenkf.evaluation.scenario import checked_disturbances, require_room, step_count
from robustenkf.export.npz import format_version
from robustenkf.learning import learn
from robustenkf.systems.spec import Spec

_SENSORS = 10
_LISTED_STATES = 100  # run.json gives the x_eq of a plant with no more
_SAID_ELSEWHERE = ("policy_diverged", "idle")  # by `verdicts`, and by `config.idle_key_notes`


def run_experiment(settings: Settings, record: Record) -> Results:
    """Write the numbers to the record's folder, and their description to the record."""
    cache = Cache(settings["cache"])
    # Sums split over threads round differently, and every launcher must give the same numbers.
    with threadpool_limits(1), _collected() as warnings:
        plant = nominal_plant(settings)
        tried = trial_plant(settings, plant)
        _check_trial(settings, tried)
        start = time.perf_counter()
        controller = train(settings, plant, cache.fetch)
        trained = time.perf_counter()
        results, trial = roll_out_cells(settings, tried, controller, cache.fetch)
        finished = time.perf_counter()
    warnings = [f for f in warnings if getattr(f, "kind", "") not in _SAID_ELSEWHERE]
    warnings = [*plant.warnings, *tried.warnings, *warnings, *verdicts(settings, plant, results)]

    had_model, about = bool(record.stored().get("dmdc")), controller._feedback.design.about
    record.mark_unfinished()
    sources = [Path(settings.values.get(k) or "").expanduser() for k in ("pde.path", "plant.path")]
    save_model(record.folder / "model.npz", controller._surrogate, sources, had_model)
    controller.save(record.folder)
    save_results(record.folder, results)
    record.update(
        system=_describe(plant, controller, results),
        enkf=about["diagnostics"],
        dmdc=about["dmdc"],
        margins=about["margins"],
        planner=_planner(controller, trial.planning),
        warnings=[*dict.fromkeys(in_keys(str(warning)) for warning in warnings), *cache.notes],
        cache=cache.counts,
        seconds={"train": trained - start, "rollouts": finished - trained},
    )
    if _is_newer(settings, controller, results):
        record.update(format_version=NEWEST_FORMAT)
    return results


def _check_trial(settings: Settings, tried: Spec) -> None:
    """What `evaluate` would refuse, before the time for training is spent."""
    checked_disturbances(settings["disturbance.d0"], settings["disturbance.states"], tried)
    require_room(settings["rollouts"], tried)
    if settings["pde.horizon"] and settings["pde.dt"]:
        step_count(settings["pde.horizon"], settings["pde.dt"])


def train(settings: Settings, plant: Spec, memo: Memo) -> Controller:
    controller, enkf = settings["controller.name"], settings["enkf.name"]
    return learn(
        plant,
        method=enkf if controller == "enkf" else controller,
        terminal=enkf,
        simulator=settings["simulator.name"],
        robust=settings["robust.name"],
        sensors=_sensors(settings, plant),
        _memo=memo,
        **settings.arguments(LEARN),
    )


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
def _collected() -> Iterator[list[str]]:
    """The library's warnings, which a run stores. Any other is shown as usual."""
    warnings: list[str] = []
    with python_warnings.catch_warnings():
        python_warnings.simplefilter("always", RobustEnKFWarning)
        show = python_warnings.showwarning

        def collect(message: Any, *rest: Any) -> None:
            if isinstance(message, RobustEnKFWarning):
                warnings.append(message.args[0])
            else:
                show(message, *rest)

        python_warnings.showwarning = collect  # type: ignore[assignment]
        yield warnings


def _describe(plant: Spec, controller: Controller, results: Results) -> dict[str, Any]:
    layout = results.layout
    return {
        "states": plant.n_states,
        "inputs": plant.n_inputs,
        "state_names": plant.state_names,
        "input_names": plant.input_names,
        "x_eq": controller.x_eq.tolist() if plant.n_states <= _LISTED_STATES else None,
        "u_eq": controller.u_eq.tolist(),
        "columns": plant.columns,
        "sensors": None if controller.sensors is None else controller.sensors.tolist(),
        "length": plant.length,
        "grid_shape": plant.grid_shape,
        "actuators": layout.actuators,
        "dt": controller.dt,
        "horizon": float(results.courses["robust"].times[-1]),
    }


def _planner(
    controller: Controller, planning: dict[str, dict[str, float]]
) -> dict[str, Any] | None:
    if not (plan := controller._feedback.design.plan):
        return None
    return {"knots": plan[0], "lookahead": plan[0] * plan[1] * controller.dt} | planning["robust"]


def _is_newer(settings: Settings, controller: Controller, results: Results) -> bool:
    """Whether the reader of the first format would misread this run, or leave something out."""
    course, feedback = results.courses["robust"], controller._feedback
    return bool(
        format_version(feedback.design, feedback.law) > 1
        or controller.diagnostics["method"] == "subspace"
        or len(course.field_times) < len(course.times)
        or len(results.layout.grid_shape) > 1
        or results.layout.grid
        or any(settings[key] for key in ("plant.path", "plant.delay", "disturbance.states"))
    )
