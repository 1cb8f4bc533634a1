"""Every cell of a run, taken from the cache or rolled out, and gathered into tables."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from robustenkf.app.config import Settings
from robustenkf.app.grid import Position, disturbance_at, positions
from robustenkf.app.problem import Problem
from robustenkf.app.results.cache import Cache
from robustenkf.app.results.folder import POLICIES, Results
from robustenkf.arrays import Array
from robustenkf.control.controller import Design
from robustenkf.control.robust import RobustLaw
from robustenkf.evaluation.disturbances import SensorNoise
from robustenkf.evaluation.rollouts import Cell, roll_out
from robustenkf.evaluation.statistics import summarise
from robustenkf.evaluation.tally import METRICS, sample_steps
from robustenkf.progress import progress_bar
from robustenkf.seeds import Stream, generator


def evaluate(
    settings: Settings, problem: Problem, design: Design, law: RobustLaw, cache: Cache
) -> tuple[Results, list[str]]:
    """The results, and warnings about them."""
    plant, grid = problem.plant, positions(settings)
    initial = plant.initial_states(
        generator(settings.seed, Stream.INITIAL_STATES), settings.rollouts
    )
    outcomes: list[dict[str, Array]] = []
    rows = []
    with progress_bar("rollouts", " rollouts", len(grid) * settings.rollouts) as bar:
        for done, position in enumerate(grid, 1):
            cell = make_cell(settings, problem, design, law, position, initial)
            outcome = cache.fetch(
                "cell",
                (cell, plant.system, settings.plant),
                functools.partial(roll_out, cell, problem.step, plant.system.rhs, bar.update),
            )
            bar.update(done * settings.rollouts - bar.n)
            rows.append(_row(position, cell, outcome, law, plant.system.B))
            outcomes.append(outcome if position.headline else outcome | {"field": np.empty(0)})

    times = problem.dt * sample_steps(problem.steps)
    trajectories = {"t": times}
    for policy, outcome in zip(POLICIES, outcomes, strict=False):
        for moment in ("mean", "std"):
            trajectories[f"{policy}_{moment}"] = plant.norm_scale * outcome[f"norm_{moment}"]
    results = Results(
        cells=pd.DataFrame(rows),
        trajectories=pd.DataFrame(trajectories),
        fields=np.stack([outcome["field"] for outcome in outcomes[: len(POLICIES)]]),
        rollouts={name: np.stack([outcome[name] for outcome in outcomes]) for name in METRICS},
    )
    return results, _notes(settings, rows, results.trajectories)


def make_cell(
    settings: Settings,
    problem: Problem,
    design: Design,
    law: RobustLaw,
    position: Position,
    initial: Array,
) -> Cell:
    """What has no effect on a cell is left out of it, so that more runs can share it."""
    controlled, sensors = position.policy != "uncontrolled", settings.sensors
    sensed = controlled and design.estimator is not None
    no_law = RobustLaw("matched", 0.0, 1.0, "input", law.dt)
    return Cell(
        design=design if controlled else None,
        law=dataclasses.replace(law, bound=position.bound) if position.bound else no_law,
        disturbance=disturbance_at(settings, position.d0, problem.plant.n_inputs),
        noise=SensorNoise(sensors.number, sensors.noise) if sensed else SensorNoise(),
        weights=problem.weights,
        initial=initial,
        steps=problem.steps,
        seed=settings.seed,
    )


def _row(
    position: Position, cell: Cell, outcome: dict[str, Array], law: RobustLaw, B: Array
) -> dict[str, Any]:
    unbounded = cell.disturbance.name == "white" and position.d0 > 0
    law = dataclasses.replace(law, bound=position.bound)
    return {
        "policy": position.policy,
        "disturbance": cell.disturbance.name,
        "d0": position.d0,
        "lambda": position.bound,
        **summarise(outcome),
        "within_bound": not unbounded and law.covers(B, cell.disturbance.amplitudes),
        "headline": position.headline,
        "on_grid": position.on_grid,
    }


def _notes(settings: Settings, rows: list[dict[str, Any]], trajectories: pd.DataFrame) -> list[str]:
    notes, robust = [], rows[POLICIES.index("robust")]
    if not robust["within_bound"]:
        if settings.disturbance.name == "white":
            reason = "white noise has no bound"
        elif settings.robust.units == "state":
            reason = "with robust.units=state, lambda must bound |B d|. Raise lambda"
        else:
            reason = f"d0 reaches {robust['d0']:g}. Raise lambda above that"
        bound = f"lambda={settings.lambda_:g}"
        notes.append(f"The disturbance exceeds what {bound} guarantees against: {reason}.")
    optimal = rows[POLICIES.index("optimal")]
    # The final value alone can mislead: under a sinusoid, optimal control may be passing zero.
    late = trajectories.tail(len(trajectories) // 2).mean()
    ends_higher = robust["ratio_ci_low"] > 2 * optimal["ratio_ci_high"]
    if robust["d0"] and ends_higher and late["robust_mean"] > late["optimal_mean"]:
        notes.append(
            "The robust term does harm here: it ends farther from the origin than optimal control. "
            "Try robust=matched, a lower lambda, or a better model."
        )
    elif 1 < robust["ratio_mean"] < np.inf:
        notes.append(
            f"Under robust control the rollouts end {robust['ratio_mean']:.3g} times as far from "
            "the origin as they began. They may start too far out for a linear feedback, end too "
            "soon, or be pushed too hard: see pde.initial_spread, pde.horizon and disturbance.d0."
        )
    if lost := [row for row in rows if row["diverged"] and row["policy"] != "uncontrolled"]:
        notes.append(
            f"{sum(row['diverged'] for row in lost)} controlled rollouts diverged, in {len(lost)} "
            "cells, whose means are therefore infinite. They may start too far out for a linear "
            "feedback, or need more actuators, a smaller pde.dt or a smaller disturbance."
        )
    return notes
