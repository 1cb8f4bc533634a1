"""How good a design is, on the linearisation: its distance from the baseline, and its stability."""

import math
from typing import Any

import numpy as np

from robustenkf.control.controller import Design
from robustenkf.learning.diagnostics import cost_ratio, growth_rates
from robustenkf.learning.lqr import riccati_over, steady_riccati
from robustenkf.learning.weights import Weights, relative_error
from robustenkf.systems.base import Surrogate, System, linearise
from robustenkf.systems.linear import LinearSystem

_POOR_COST = 1.01
_POOR_FORECAST = 0.5


def assess(
    plant: System,
    surrogate: Surrogate,
    weights: Weights,
    design: Design,
    dt: float,
    horizon: float | None,
) -> dict[str, Any]:
    """Figures for run.json, and under "notes" a warning for each that is poor."""
    model = LinearSystem(linearise(surrogate.system), surrogate.system.B)
    figures: dict[str, Any] = {"gain_error": None, "cost_ratio": None}
    notes = []
    if (best := steady_riccati(model.A, model.B, weights)) is not None:
        figures["gain_error"] = relative_error(design.gain, weights.gain(model.B, best))
        figures["cost_ratio"] = ratio = cost_ratio(model, weights, design.gain, best)
        if _POOR_COST < ratio < math.inf:
            notes.append(
                f"The learned gain costs {ratio:.3g} times the optimum. Try enkf=sqrt, more "
                "enkf.particles, a longer enkf.horizon or a smaller enkf.step."
            )
    elif horizon is not None:
        best = riccati_over(model.A, model.B, weights, horizon)
        figures["gain_error"] = relative_error(design.gain, weights.gain(model.B, best))
    else:
        notes.append("The Riccati solver found no baseline, so the learned gain is unchecked.")
    if (error := surrogate.fit.get("held_out_error", 0.0)) > _POOR_FORECAST:
        notes.append(
            f"The DMDc model forecasts held-out data with an error of {error:.0%}. Change "
            "simulator.rank, or use data from closer to the target."
        )
    return figures | {"notes": notes + _stability(plant, design, dt)}


def _stability(plant: System, design: Design, dt: float) -> list[str]:
    linear = LinearSystem(linearise(plant), plant.B)
    continuous, sampled = growth_rates(linear, design.gain @ design.basis, dt)
    margin = 1e-11 * max(float(np.linalg.norm(linear.A, 1)), 1 / dt)  # for undamped modes
    if continuous > margin:
        return [
            f"The optimal control does not stabilise the plant: a mode grows at the rate "
            f"{continuous:.3g}. Learn from simulator=full with enkf=sqrt, or check cost.q."
        ]
    if sampled > margin:
        return [
            f"Held for pde.dt={dt:g}, the optimal control makes a mode grow at the rate "
            f"{sampled:.3g}. Lower pde.dt, or raise cost.r."
        ]
    return []
