"""What a run's rollouts show to be wrong. A warning fires on the result, not on a setting."""

import numpy as np

from robustenkf.app.config import Settings
from robustenkf.app.results.folder import Results
from robustenkf.findings import found
from robustenkf.systems.spec import Spec

_HARM = 2.0  # how many times farther out the robust policy must end, or more it must cost
_CHATTER = 3.0  # how many times more its inputs must vary, beyond what the disturbance explains


def verdicts(settings: Settings, plant: Spec, results: Results) -> list[str]:
    warnings = _of_robust_term(settings, results) if settings["lambda"] else []
    cells, ratio = results.cells, results.headline.loc["robust", "ratio_mean"]
    lost = cells[(cells["diverged"] > 0) & cells["policy"].isin(["optimal", "robust"])]
    failures = [found("cells_diverged", count=lost["diverged"].sum(), cells=len(lost))] * bool(
        len(lost)
    )
    # Integrators move the other states on purpose, and the summary gives their own errors.
    is_explained = settings["controller.integrate"] or any("does harm" in w for w in warnings)
    if 1 < ratio < np.inf and not is_explained:
        if settings["plant.path"] or np.any(settings["disturbance.states"]):
            return [*warnings, *failures, found("ends_off", ratio=ratio)]
        failures.append(found("ends_farther", ratio=ratio))
    if failures and _could_follow_b(settings, plant):
        failures.append(found("varying_b"))
    return warnings + failures


def _of_robust_term(settings: Settings, results: Results) -> list[str]:
    optimal, robust = (results.headline.loc[policy] for policy in ("optimal", "robust"))
    warnings, bound = [], settings["lambda"]
    if not robust["within_bound"]:
        kind = "beyond_state_bound" if settings["robust.units"] == "state" else "beyond_bound"
        kind = "unbounded_disturbance" if settings["disturbance.name"] == "white" else kind
        warnings.append(found(kind, bound=bound, d0=robust["d0"]))

    # The final value alone can mislead: under a sinusoid, optimal control may be passing zero.
    norms = [results.courses[policy].norm_mean for policy in ("optimal", "robust")]
    late = [norm[len(norm) // 2 :].mean() for norm in norms]
    ends_higher = robust["ratio_ci_low"] > _HARM * optimal["ratio_ci_high"]
    is_disturbed = robust["d0"] or np.any(settings["disturbance.states"])
    if is_disturbed and ends_higher and late[1] > late[0] and np.isfinite(late[1]):
        warnings.append(found("does_harm", remedy=_remedy(settings, does_harm=True)))

    # Switching on and off takes a few times λ, and following a sinusoid takes d0 in unit time.
    inputs, end = len(results.layout.point.u_eq), results.courses["robust"].times[-1]
    follows = robust["d0"] * end * (settings["disturbance.name"] == "sinusoid")
    explained = inputs * np.mean(settings["robust.scale"]) * (8 * bound + follows)
    plain, varied = optimal["input_variation_mean"], robust["input_variation_mean"]
    if _CHATTER * plain + explained < varied < np.inf and plain > 0:
        warnings.append(found("chatters", times=varied / plain, remedy=_remedy(settings, False)))

    # Cancelling a disturbance takes input, so a higher cost is a fault only if it buys little.
    with np.errstate(all="ignore"):
        times, closer = np.divide([robust["cost_mean"], late[0]], [optimal["cost_mean"], late[1]])
    if not warnings and _HARM * max(closer, 1) < times < np.inf:
        warnings.append(found("costly_term", times=times, closer=closer))
    return warnings


def _remedy(settings: Settings, does_harm: bool) -> str:
    """Only what is not in use already."""
    law = settings["robust.name"]
    if does_harm and settings["controller.integrate"]:
        return "`bound=0`, and leave constant disturbances to `integrate`"
    key, name = ("robust.bandwidth", "bandwidth") if law == "integral" else ("robust.r", "layer")
    options = ['`robust="matched"`'] * (does_harm and law == "paper")
    options += [f'`{name}="auto"`'] * (settings[key] is not None)
    options += ["a better model"] * (does_harm and settings["simulator.name"] == "dmdc")
    return ", or ".join([*options, "a lower `bound`"])


def _could_follow_b(settings: Settings, plant: Spec) -> bool:
    is_open = (
        settings["controller.known_b"]
        and settings["controller.name"] != "mpc"
        and settings["simulator.name"] == "full"
        and not (settings["controller.sampled"] or plant.system.dt)
    )
    return is_open and plant.input_effect == "varying"
