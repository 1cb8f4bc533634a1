"""A run in a few lines of text, for the terminal and the report."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

from robustenkf.app.results.folder import Run

HEADER = ("policy", "final ratio [95%]", "cost", "effort", "peak u", "variation", "settling")


def title(record: dict[str, Any]) -> str:
    config, system = record["config"], record["system"]
    pde = config["pde"]
    name = pde.get("system") or str(pde.get("path", pde["name"])).rstrip("/").rpartition("/")[2]
    parts = [name, f"ν={float(pde['nu']):g}" if "nu" in pde else "", f"T={system['horizon']:g}"]
    disturbance = config["disturbance"]["name"]
    parts.append("no disturbance" if disturbance == "none" else f"{disturbance} disturbance")
    return ", ".join(filter(None, parts))


def with_interval(row: Any, metric: str) -> str:
    mean, low, high = (row[f"{metric}_{part}"] for part in ("mean", "ci_low", "ci_high"))
    if row["diverged"]:
        return f"{row['diverged']} of {row['rollouts']} diverged"
    return f"{mean:.3g}" if math.isnan(low) else f"{mean:.3g} [{low:.3g}, {high:.3g}]"


def policy_rows(run: Run) -> list[list[str]]:
    rows = []
    for policy, row in run.results.headline.iterrows():
        prices = [
            f"{row[f'{n}_mean']:.4g}" for n in ("cost", "effort", "peak_input", "input_variation")
        ]
        settling = f"{row['settled']} of {row['rollouts']}" if row["settled"] else "never"
        if row["settled"] == row["rollouts"]:
            settling = f"{row['settling_time_mean']:.3g}"
        rows.append([str(policy), with_interval(row, "ratio"), *prices, settling])
    return rows


def remarks(run: Run) -> list[str]:
    """How the controller was trained, and how far it is from the baseline."""
    config, enkf, fit = run.record["config"], run.record["enkf"], run.record["dmdc"]
    system = run.record["system"]
    lines = [f"System: n={system['states']}, m={system['inputs']}, dt={system['dt']:g}"]
    if sensors := system.get("sensors"):
        lines[0] += f", sensors at {textwrap.shorten(str(sensors), 70, placeholder=' …]')}"
    if fit:
        lines.append(
            f"DMDc: rank {fit['rank']}, held-out error {float(fit['held_out_error']):.2%} over "
            f"forecasts and {fit['held_out_one_step_error']:.2%} over one step"
        )
    finite = enkf["horizon_gain_error"] is not None
    if config["controller"]["name"] == "lqr":
        return [*lines, "Controller: the LQR baseline" + ", over a finite horizon" * finite]
    state = "converged" if enkf["converged"] else "NOT converged"
    lines.append(
        f"Dual EnKF ({config['enkf']['name']}): {state}, step {enkf['step']:.2g}, "
        f"{'finite ' * finite}horizon {enkf['horizon']:.3g}, "
        f"{enkf['simulator_calls']:,} simulator calls"
    )
    if enkf["gain_error"] is not None:
        cost = f"cost {float(enkf['cost_ratio']):.4f} × optimal"
        baseline = "infinite-horizon " * finite + "LQR"
        lines.append(f"Distance from {baseline}: gain error {enkf['gain_error']:.2%}, {cost}")
    if finite:
        error = enkf["horizon_gain_error"]
        lines.append(f"Distance from LQR over the same horizon: gain error {error:.2%}")
    return lines


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_text(run: Run) -> str:
    robust = run.results.headline.loc["robust"]
    heading = (
        f"{title(run.record)}, d0={robust['d0']:g}, λ={robust['lambda']:g}, "
        f"{robust['rollouts']} rollouts"
    )
    return "\n".join([heading, "", aligned([HEADER, *policy_rows(run)]), "", *remarks(run)])
