"""From the raw outcomes of a trial to what its user gets: rows and courses."""

from typing import Any

import numpy as np

from robustenkf.control.law import Law
from robustenkf.evaluation import course
from robustenkf.evaluation.course import Course, Layout
from robustenkf.evaluation.rollouts import Outcome
from robustenkf.evaluation.scenario import Scenario
from robustenkf.evaluation.statistics import summarise
from robustenkf.systems.spec import Spec


def table_row(name: str, law: Law | None, scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    kind, amplitudes = scenario.disturbance.name, scenario.disturbance.amplitudes
    bound, covered = 0.0, False
    if law:
        bound = law.robust.bound
        covered = kind != "white" and law.robust.covers(law.regulator.B, amplitudes)
    return {
        "policy": name,
        "disturbance": kind,
        "d0": float(abs(amplitudes).max()),
        "lambda": bound,
        **summarise(outcome),
        "within_bound": covered or kind == "none",
        "headline": True,
        "on_grid": False,
    }


def physical_course(spec: Spec, scenario: Scenario, outcome: Outcome) -> Course:
    x_eq, steps = spec.point.x_eq, scenario.steps
    return Course(
        times=scenario.dt * course.sample_steps(steps),
        norm_mean=spec.norm_scale * outcome["norm_mean"],
        norm_std=spec.norm_scale * outcome["norm_std"],
        field_times=scenario.dt * course.snapshot_steps(steps, spec.n_states),
        field=x_eq + outcome["field"],
        states=x_eq[: outcome["states"].shape[2]] + outcome["states"],
        inputs=spec.point.u_eq + outcome["inputs"],
        diverged=int(np.isinf(outcome["ratio"]).sum()),
    )


def layout_of(spec: Spec) -> Layout:
    actuators: tuple[int, ...] = ()
    if spec.grid_shape:
        rest, nudges = np.zeros((spec.n_inputs, spec.n_states)), np.diag(spec.point.input_sizes)
        effects = spec.system.rhs(rest, nudges / 8) - spec.system.rhs(rest, -nudges / 8)
        # The middle one of the states that feel it most, for an actuator that acts evenly.
        strongest = (
            np.flatnonzero(row >= 0.999 * row.max()) for row in abs(np.nan_to_num(effects))
        )
        actuators = tuple(int(states[len(states) // 2]) for states in strongest)
    names = spec.state_names, spec.input_names
    return Layout(spec.point, *names, spec.grid_shape, spec.length, actuators, spec.grid)
