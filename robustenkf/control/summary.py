"""How a controller was learned and how far it can be trusted, in a few lines."""

from collections.abc import Mapping
from typing import Any

_TITLES = {"lqr": "The LQR baseline", "subspace": "Subspace filter"}
_OF_THE_MODEL = {
    "log": "The margins, and trials on the plant from the log, are the fitted model's.",
    "environment": "The margins are the fitted model's. Trials run on the environment itself.",
}


def summary_lines(about: Mapping[str, Any]) -> list[str]:
    """From the sections "dmdc", "diagnostics" and "margins", any of which may be missing."""
    lines = []
    if fit := about.get("dmdc"):
        lines.append(
            f"DMDc: rank {fit['rank']}, held-out error {float(fit['held_out_error']):.2%} over "
            f"forecasts and {fit['held_out_one_step_error']:.2%} over one step"
        )
    if (fit := about.get("fit") or fit) and "held_out_fit" in fit:
        lines.append(_held_out_fit(fit))
    if fit and "episodes" in fit:
        flat = f"; left out as flat: {', '.join(fit['left_out'])}" * bool(fit["left_out"])
        lines.append(f"Explored for {fit['steps']:,} steps in {fit['episodes']} episodes{flat}")
    if report := about.get("diagnostics"):
        if tuning := report.get("tuning"):
            report = {**report, "simulator_calls": report["simulator_calls"] - tuning["calls"]}
        if report["method"] != "tuned":
            lines += _filter(report) if report.get("step") else _doubling(report)
        lines += _tuning(tuning) if tuning else []
        if report.get("repeats"):
            error = float(report["gain_uncertainty"])
            lines.append(
                f"The simulator's noise leaves a standard error of {error:.2%} in the gain"
            )
    if estimator := about.get("estimator"):
        drift, jitter = (float(f"{max(estimator[key]):.2g}") for key in ("drift", "jitter"))
        lines.append(
            f"Estimator ({estimator['name']}): drift {drift:g}, and the sensors' noise moves an "
            f"input by {jitter:.2g} from sample to sample"
        )
    if margins := about.get("margins"):
        low, high, phase, delay = (
            float(margins[k]) for k in ("gain_low", "gain_high", "phase", "delay")
        )
        allowed = f"gain {low:.3g} to {high:.3g}, phase {phase:.3g}°, delay {delay:.3g}"
        lines.append(f"Margins: {allowed if phase else 'none, the linear loop is unstable'}")
    if source := about.get("fitted_to"):
        lines.append(_OF_THE_MODEL[source])
    return lines


def _held_out_fit(fit: Mapping[str, Any]) -> str:
    parts = [f"order {fit['order']}"] if "order" in fit else []
    if any(delays := fit.get("delays", ())):
        parts.append(f"dead time in samples {', '.join(map(str, delays))}")
    scores = ", ".join(f"{name} {float(score):.1f}%" for name, score in fit["held_out_fit"].items())
    ahead = f"up to {steps} steps ahead" if (steps := fit["forecast_steps"]) else "from the inputs"
    return f"Fit: {'; '.join([*parts, f'held-out data simulated {ahead}: {scores}'])}"


def _state(report: Mapping[str, Any]) -> str:
    return "converged" if report["converged"] else "NOT converged"


def _tuning(report: Mapping[str, Any]) -> list[str]:
    before, cost = report["compared_with"], report["cost_ratio"]
    point = "stable" if report["stable"] else "neutral in its linearisation"
    if report["growth"]:
        point = f"UNSTABLE, at the rate {report['growth']:.3g}"
    judged = f"{report['fresh']} fresh" if report["fresh"] else "its own"
    return [
        f"Tuned law: {_state(report)}, degree {report['degree']}, {report['coefficients']} "
        f"coefficients, {report['updates']} updates on {report['rollouts']} rollouts of "
        f"{report['lookahead']:g}, {report['calls']:,} simulator calls",
        f"On {judged} initial states it loses {report['lost']}, against "
        f"{report['lost_before']} under {before}; median final ratio "
        f"{float(report['final_ratio']):.2g}"
        + (f", and {cost:.3g} times the cost" if cost else ""),
        f"Operating point under the tuned law: {point}",
    ]


def _filter(report: Mapping[str, Any]) -> list[str]:
    finite = report["horizon_gain_error"] is not None
    lines = [
        f"Dual EnKF ({report['method']}): {_state(report)}, step {report['step']:.2g}, "
        f"{'finite ' * finite}horizon {report['horizon']:.3g}, "
        f"{report['simulator_calls']:,} simulator calls"
    ]
    if report["gain_error"] is not None:
        cost = f"cost {float(report['cost_ratio']):.4f} × optimal"
        baseline = "infinite-horizon " * finite + "LQR"
        lines.append(f"Distance from {baseline}: gain error {report['gain_error']:.2%}, {cost}")
    if finite:
        error = report["horizon_gain_error"]
        lines.append(f"Distance from LQR over the same horizon: gain error {error:.2%}")
    return lines


def _doubling(report: Mapping[str, Any]) -> list[str]:
    name = _TITLES.get(report["method"], f"Method {report['method']}")
    parts = [_state(report)] if "converged" in report else []
    is_rough = float(report.get("gain_uncertainty") or 0) > 1e-6 and not report.get("repeats")
    for key, text in (
        ("rank", "rank {:d}"),
        ("horizon", "finite horizon {:g}"),
        ("simulator_calls", "{:,} simulator calls"),
        ("residual", "Riccati residual {:.0e}"),
        ("gain_uncertainty", "gain uncertain by {:.1g} from its finite differences"),
        ("cost_to_gain", "about {:.2g} of the cost still to be gained from fresh initial states"),
    ):
        if (value := report.get(key)) and (key != "gain_uncertainty" or is_rough):
            parts.append(text.format(value if isinstance(value, int) else float(value)))
    return [f"{name}: {', '.join(parts)}" if parts else name]
