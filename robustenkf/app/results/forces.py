"""The forces on a body in a flow, in a few lines of text."""

import numpy as np

from robustenkf.app.results.folder import Run

_LATE = 1 / 3  # the share of a rollout, at its end, that is summed up


def force_lines(run: Run) -> list[str]:
    """None for a plant that has no forces."""
    results = run.results
    if not (steady := results.layout.steady_forces):
        return []
    times = results.courses["robust"].field_times
    is_late = times >= (start := (1 - _LATE) * times[-1])
    lines = [f"Forces on the body from t={start:.4g} on, in the first rollout, as mean ± swing:"]
    for policy, course in run.shown_courses.items():
        late = {name: values[is_late] for name, values in course.forces.items()}
        parts = [f"{name} {_fixed(v.mean())} ± {_fixed(np.ptp(v) / 2)}" for name, v in late.items()]
        if peak := abs(course.inputs[:, is_late] - results.layout.point.u_eq).max():
            parts.append(f"with inputs of up to {peak:.2g}")
        is_lost = np.isnan(list(late.values())).any()
        lines.append(f"  {policy}: {'diverged' if is_lost else ', '.join(parts)}")
    at_rest = ", ".join(f"{name} {_fixed(value)}" for name, value in steady.items())
    return [
        *lines,
        f"  the steady flow: {at_rest}",
        "  They are the wall's pressure and friction, without the reaction on the actuators.",
    ]


def _fixed(value: float) -> str:
    return f"{value:z.4f}"
