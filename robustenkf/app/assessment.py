"""How good a design is, on the linearisation: its distance from the baseline, and its stability."""

import math
from typing import Any

import numpy as np

from robustenkf.app.problem import Problem
from robustenkf.arrays import Array
from robustenkf.control.controller import Design
from robustenkf.control.robust import RobustLaw
from robustenkf.learning.diagnostics import cost_ratio, growth_rates, unreached_pole
from robustenkf.learning.lqr import riccati_over, steady_riccati
from robustenkf.learning.weights import Weights, relative_error
from robustenkf.plants.base import System, linearise
from robustenkf.plants.linear import LinearSystem

_POOR_COST = 1.01
_POOR_GAIN = 0.1
_BETTER_DMDC = (
    "Raise simulator.trajectories or simulator.rank. A nonlinear plant must also stay near the "
    "origin while it is recorded: lower simulator.duration and simulator.amplitude."
)


def gain_quality(
    system: System, weights: Weights, gain: Array, horizon: float | None
) -> dict[str, Any]:
    """Against the steady Riccati solution, and against that of a finite horizon if one is set."""
    model = LinearSystem(linearise(system), system.B)
    figures: dict[str, Any] = dict.fromkeys(("gain_error", "cost_ratio", "horizon_gain_error"))
    if (P := steady_riccati(model.A, model.B, weights)) is not None:
        figures["gain_error"] = relative_error(gain, weights.gain(model.B, P))
        figures["cost_ratio"] = cost_ratio(model, weights, gain, P)
    if horizon is not None:
        P = riccati_over(model.A, model.B, weights, horizon)
        figures["horizon_gain_error"] = relative_error(gain, weights.gain(model.B, P))
    return figures


def quality_notes(figures: dict[str, Any], horizon: float | None) -> list[str]:
    notes, remedy = [], "Try enkf=sqrt, more enkf.particles, or a smaller enkf.step."
    if horizon is not None:
        if (error := figures["horizon_gain_error"]) > _POOR_GAIN and figures.get("converged"):
            notes.append(f"The learned gain is {error:.0%} off that of its horizon. {remedy}")
    elif (ratio := figures["cost_ratio"]) is None:
        notes.append("The Riccati solver found no baseline, so the learned gain is unchecked.")
    elif ratio == math.inf:
        notes.append(f"The learned gain does not stabilise the simulator. {remedy}")
    elif ratio > _POOR_COST:
        notes.append(f"The learned gain costs {ratio:.3g} times the optimum. {remedy}")
    return notes


def fit_notes(fit: dict[str, float], is_the_plant: bool) -> list[str]:
    """A model that the rollouts run on must be better than one that they put to the test."""
    if (error := fit.get("held_out_error", 0.0)) <= (0.1 if is_the_plant else 0.5):
        return []
    remedy = (
        "The rollouts run on it, so treat them with care. Change simulator.rank, or use cleaner "
        "data from closer to the target."
    )
    return [
        f"The DMDc model forecasts held-out data with an error of {error:.0%}. "
        + (remedy if is_the_plant else _BETTER_DMDC)
    ]


def sensor_notes(system: System, C: Array, positions: Array) -> list[str]:
    if unreached_pole(LinearSystem(linearise(system).T, C.T), undamped_is_fine=False) is None:
        return []
    return [
        f"The sensors, at the states {positions.tolist()}, miss a mode that does not decay. "
        "Choose others, with sensors.positions."
    ]


def stability_notes(problem: Problem, design: Design, law: RobustLaw, dmdc: bool) -> list[str]:
    """Of the loop around the plant near the origin, with the state known."""
    plant, dt = problem.plant.system, problem.dt
    linear, K = LinearSystem(linearise(plant), plant.B), design.gain @ design.basis
    rounding = 1e-11 * max(float(np.linalg.norm(linear.A, 1)), 1 / dt)
    noticeable = 0.01 / (dt * problem.steps)  # a hold always disturbs undamped modes a little
    continuous, sampled = growth_rates(linear, K, dt)
    if continuous > rounding:
        remedy = _BETTER_DMDC if dmdc else "Use enkf=sqrt with enkf.horizon=auto, or check cost.q."
        return [
            "The optimal control does not stabilise the plant: a mode grows at the rate "
            f"{continuous:.3g}. {remedy}"
        ]
    if sampled > noticeable:
        return [
            f"Held for pde.dt={dt:g}, the optimal control makes a mode grow at the rate "
            f"{sampled:.3g}. Lower pde.dt, or raise cost.r."
        ]
    if law.name == "integral" or not law.bound:
        return []
    layer = law.amplitude(design.B) / law.r * law.readout(design.B, design.P) @ design.P
    continuous, sampled = growth_rates(linear, K + layer @ design.basis, dt)
    if continuous > max(rounding, noticeable):
        return [
            "Near the origin the robust term works against the plant, and a mode grows at the rate "
            f"{continuous:.3g}. Try robust=matched, or a better model."
        ]
    if sampled > 1 / (dt * problem.steps):
        return [
            f"The robust term chatters, or excites a fast mode: robust.r={law.r:g} is too thin "
            f"for pde.dt={dt:g}. Raise robust.r, lower pde.dt, or try robust=integral."
        ]
    return []
