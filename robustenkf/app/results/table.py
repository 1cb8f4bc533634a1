"""A run in a few lines of text, for the terminal and the report."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from robustenkf.app.results.folder import Run
from robustenkf.app.results.forces import force_lines
from robustenkf.control.summary import summary_lines
from robustenkf.systems.compiling import compilation_lines

_HEADER = ("policy", "final ratio [95%]", "cost", "effort", "peak u", "variation", "settling")
_OF_TRACKING = {
    "rms_error_mean": ("rms error", "{:.3g}"),
    "overshoot_mean": ("overshoot", "{:.1%}"),
    "rise_time_mean": ("rise time", "{:.3g}"),
}


def ratio_words(*runs: Run) -> str:
    """What the final ratio of these runs is."""
    if any(run.results.has_reference for run in runs):
        return "final error / largest distance to go"
    return "‖z(T)‖ / ‖z(0)‖"


def title(record: dict[str, Any]) -> str:
    config, system = record["config"], record["system"]
    pde = config["pde"]
    file = str(pde.get("path", pde["name"])).rstrip("/").rpartition("/")[2]
    name = pde.get("system") or pde.get("id") or file
    parts = [name, f"ν={float(pde['nu']):g}" if "nu" in pde else "", f"T={system['horizon']:g}"]
    disturbance = config["disturbance"]["name"]
    is_calm = disturbance == "none" or not (
        np.any(config["disturbance"]["d0"]) or config["sweep"]["d0s"]
    )
    parts.append("no disturbance" if is_calm else f"{disturbance} disturbance")
    if (reference := config.get("reference", {}).get("name", "none")) != "none":
        parts.append(f"{reference} reference".replace("file", "tabulated"))
    return ", ".join(filter(None, parts))


def with_interval(row: Any, metric: str) -> str:
    mean, low, high = (row[f"{metric}_{part}"] for part in ("mean", "ci_low", "ci_high"))
    if row["diverged"]:
        return f"{row['diverged']} of {row['rollouts']} diverged"
    return f"{mean:.3g}" if math.isnan(low) else f"{mean:.3g} [{low:.3g}, {high:.3g}]"


def policy_table(run: Run) -> tuple[list[str], list[list[str]]]:
    """A header, and a row for each policy."""
    is_limited, rows = run.results.layout.point.is_limited, []
    has_bounds = run.results.layout.state_limits is not None
    tracked = {key: how for key, how in _OF_TRACKING.items() if key in run.results.cells}
    for policy, label in run.labels.items():
        row = run.results.headline.loc[policy]
        prices = [
            f"{row[f'{n}_mean']:.4g}" for n in ("cost", "effort", "peak_input", "input_variation")
        ]
        settling = f"{row['settled']} of {row['rollouts']}" if row["settled"] else "never"
        if row["settled"] == row["rollouts"]:
            settling = f"{row['settling_time_mean']:.3g}"
        rows.append([label, with_interval(row, "ratio"), *prices, settling])
        rows[-1] += [_tracked_cell(row, key, form) for key, (_, form) in tracked.items()]
        if is_limited:
            rows[-1].append("" if row["diverged"] else f"{row['at_limit_mean']:.1%}")
        if has_bounds:
            rows[-1].append(broken_limits(row))
    header = [*_HEADER, *(words for words, _ in tracked.values())]
    return header + ["at a limit"] * is_limited + ["broke a state limit"] * has_bounds, rows


def _tracked_cell(row: Any, key: str, form: str) -> str:
    if row["diverged"] or math.isnan(row[key]):
        return ""
    return form.format(row[key]) if row[key] < math.inf else "not all rise"


def broken_limits(row: Any) -> str:
    """The share of the rollouts, and the worst excess, which may be too small to count."""
    share, excess = f"{100 * row['broke_limit']:.3g}%", row["worst_excess"]
    return f"{share}, {row['worst_state']} by {excess:.3g}" if 0 < excess < math.inf else share


def remarks(run: Run) -> list[str]:
    """What the plant was, how the controller was trained, and how far it can be trusted."""
    record = run.record
    config, system = record["config"], record["system"]
    n = (record.get("fit") or {}).get("order", system["states"])
    lines = [f"System: n={n}, m={system['inputs']}, dt={system['dt']:g}"]
    if sensors := system.get("sensors"):
        lines[0] += f", sensors at {_as_list(sensors)}"
    elif record.get("estimator") or system.get("readings", n) != system["states"]:
        lines[0] += f", {system['readings']} readings"
    if delay := system.get("delay"):
        lines[0] += f", designed for a delay of {delay} samples"
    if columns := system.get("columns"):
        parts = (f"{key.replace('_', ' ')} {_as_list(v)}" for key, v in columns.items() if v)
        lines.append(f"Log: {', '.join(parts)}")
    point = run.results.layout.point
    if point.x_eq.any() or point.u_eq.any():
        lines.append(f"Operating point: x_eq={_as_list(point.x_eq)}, u_eq={_as_list(point.u_eq)}")
    method = "lqr" if config["controller"]["name"] == "lqr" else config["enkf"]["name"]
    lines += summary_lines(record | {"diagnostics": {"method": method} | record["enkf"]})
    if planner := record.get("planner"):
        pace = planner["seconds"] / system["dt"]
        used = "the rollouts stayed so near rest that the linear law acted alone"
        if planner["decisions"]:
            used = f"{planner['fallbacks']} of {planner['decisions']:,} fell back to the linear law"
        lines.append(
            f"Planner: {planner['knots']} intervals over {planner['lookahead']:g}; one decision "
            f"takes {planner['seconds']:.2g} s, which is {pace:.2g} × dt; {used}"
        )
    if reference := record.get("reference"):
        given = {key: np.ravel(v).tolist() for key, v in reference.items() if key != "name"}
        parts = (
            f"{k}={_as_list(v if len(set(v)) > 1 else v[0])}"
            for k, v in given.items()
            if v != [None]
        )
        lines.append(f"Reference: {', '.join([reference['name'], *parts])}")
    elif (integrated := config["controller"].get("integrate")) not in (None, []):
        states = np.ravel(integrated).astype(int)
        errors = run.results.courses["robust"].field[-1, states] - point.x_eq[states]
        left = ", ".join(f"{error:.2g}" for error in errors)
        lines.append(
            f"Integrated states {_as_list(states)}: the first robust rollout ends off by {left}"
        )
    lines += compilation_lines(record.get("compilation") or {})
    if changes := trial_changes(record):
        lines.append(f"Tried with: {changes}")
    return lines + force_lines(run)


def trial_changes(record: dict[str, Any]) -> str:
    """How the trial differs from the plant that was learned on."""
    plant, on_states = record["config"]["plant"], record["config"]["disturbance"].get("states")
    expected = record["config"]["controller"].get("delay", 0)
    parts = [
        plant.get("path") and f"plant.path={plant['path']}",
        "" if plant.get("delay") in (None, expected) else f"plant.delay={plant['delay']}",
        on_states and f"disturbance.states={_as_list(on_states)}",
    ]
    return ", ".join(filter(None, parts))


def _as_list(values: Any) -> str:
    if isinstance(values, str | int | float):
        return f"{values:.6g}" if isinstance(values, float) else str(values)
    items = (f"{v:.6g}" if isinstance(v, float) else str(v) for v in values[:40])
    return textwrap.shorten(f"[{', '.join(items)}]", 70, placeholder=" …]")


def align_columns(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_text(run: Run) -> str:
    robust = run.results.headline.loc["robust"]
    heading = (
        f"{title(run.record)}, d0={robust['d0']:g}, λ={robust['lambda']:g}, "
        f"{robust['rollouts']} rollouts"
    )
    header, rows = policy_table(run)
    return "\n".join([heading, "", align_columns([header, *rows]), "", *remarks(run)])
