"""How a sweep's controllers fare on other plants, and the margins that they were left with."""

from typing import Any

from robustenkf.app.results.jobs import Sweep
from robustenkf.app.results.table import broken_limits, title, trial_changes

Table = tuple[list[str], list[list[str]]]
"""A header, and rows."""

_TRIAL_KEYS = ("plant.path", "plant.delay", "disturbance.states")


def robustness_table(sweep: Sweep) -> Table | None:
    """Plants against policies, if the sweep changes the plant that is tried."""
    others = [key for key in sweep.swept if key.lstrip("+") not in _TRIAL_KEYS]
    if others == sweep.swept or not sweep.finished:
        return None
    rows, policies = [], sweep.policies
    for job, run in sweep.finished:
        settings = sweep.label({k: v for k, v in job.overrides.items() if k in others})
        plant = trial_changes(run.record) or "the plant that was learned on"
        is_limited = run.results.layout.point.is_limited
        own = {name: _outcome(row, is_limited) for name, row in run.results.headline.iterrows()}
        described = "\n".join(filter(None, [plant, settings]))
        rows.append([job.name, described, *(own.get(policy, "") for policy in policies)])
    return ["job", "tried on", *policies], rows


def _outcome(row: Any, is_limited: bool) -> str:
    diverged = f"{row['diverged']} of {row['rollouts']} diverged"
    if row["diverged"]:  # the means are then infinite
        return diverged
    lines = [f"final ratio {row['ratio_mean']:.3g}", f"cost {row['cost_mean']:.4g}", diverged]
    if "rms_error_mean" in row:
        lines.insert(1, f"rms error {row['rms_error_mean']:.3g}")
    if is_limited:
        lines.append(f"{row['at_limit_mean']:.1%} at a limit")
    if "broke_limit" in row:
        lines.append(f"broke a state limit: {broken_limits(row)}")
    return "\n".join(lines)


def margins_table(sweep: Sweep) -> Table | None:
    """A row for each job that has margins. Those of the first release have none."""
    rows = []
    for job, run in sweep.finished:
        if margins := run.record.get("margins"):
            low, high, phase, delay = (
                float(margins[name]) for name in ("gain_low", "gain_high", "phase", "delay")
            )
            cells = [f"{low:.3g} to {high:.3g}", f"{phase:.3g}°", f"{delay:.3g}"]
            settings = sweep.label(job.overrides) or title(run.record)
            rows.append([job.name, settings, *(cells if phase else ["unstable", "", ""])])
    return (["job", "settings", "gain", "phase", "delay"], rows) if rows else None
