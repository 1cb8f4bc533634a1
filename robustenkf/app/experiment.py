"""One run, from its settings to its folder."""

import time
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from robustenkf.app.assessment import stability_notes
from robustenkf.app.config import Settings
from robustenkf.app.montecarlo import evaluate
from robustenkf.app.problem import Problem, build_problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.results.folder import Results, save_results
from robustenkf.app.results.record import Record
from robustenkf.app.training import train
from robustenkf.control.estimator import Estimator
from robustenkf.control.robust import RobustLaw
from robustenkf.files.controller_file import save_controller, save_model


def run_experiment(settings: Settings, record: Record) -> Results:
    """Write the numbers to the record's folder, and their description to the record."""
    cache, robust = Cache(settings.cache), settings.robust
    # Sums split over threads round differently, and every launcher must give the same numbers.
    with threadpool_limits(1):
        problem = build_problem(settings)
        law = RobustLaw(robust.name, settings.lambda_, robust.r, robust.units, problem.dt)
        start = time.perf_counter()
        training = train(settings, problem, cache)
        trained = time.perf_counter()
        results, notes = evaluate(settings, problem, training.design, law, cache)
        finished = time.perf_counter()
        from_dmdc = settings.simulator.name == "dmdc"
        notes = stability_notes(problem, training.design, law, from_dmdc) + notes

    had_model = bool(record.stored().get("dmdc"))
    record.mark_unfinished()
    source = Path(getattr(settings.pde, "path", "")).expanduser()
    save_model(record.folder / "model.npz", training.surrogate, source, had_model)
    save_controller(record.folder / "controller.npz", training.design, law)
    save_results(record.folder, results)
    record.update(
        system=_describe(problem, training.design.estimator),
        enkf=training.diagnostics,
        dmdc=training.surrogate.fit or None,
        warnings=[*problem.notes, *training.notes, *notes, *cache.notes],
        cache=cache.counts,
        seconds={"train": trained - start, "rollouts": finished - trained},
    )
    return results


def _describe(problem: Problem, estimator: Estimator | None) -> dict[str, Any]:
    plant = problem.plant
    return {
        "states": plant.n_states,
        "inputs": plant.n_inputs,
        "state_names": plant.state_names,
        "sensors": estimator.positions.tolist() if estimator else None,
        "length": plant.length,
        "dt": problem.dt,
        "horizon": problem.dt * problem.steps,
    }
