"""What a run's rollouts show to be wrong. A warning fires on the result, not on a setting."""

import numpy as np

from robustenkf.app.config import Settings
from robustenkf.app.results.folder import Results
from robustenkf.common.arguments import LEARN
from robustenkf.control.robust import LAWS
from robustenkf.systems.spec import Spec
from robustenkf.trial import WHY_DIVERGED

_HARM = 2.0  # how many times farther out the robust policy must end, or more it must cost
_CHATTER = 3.0  # how many times more its inputs must vary, beyond what the disturbance explains
_OFFSET = (
    "Another plant or a state disturbance can leave an offset, which `integrate` removes from the "
    "states that it lists. If they are still moving away, see the margins."
)
_NOISE = "Or noise may keep them that far out: compare the policies by their cost."
_VARYING_B = (
    "b(x) depends on the state, and the law uses its value at the operating point. To follow it "
    "through simulator calls, set `known_b=False` and `robust_known_b=False`."
)


def verdicts(settings: Settings, plant: Spec, results: Results, has_sensors: bool) -> list[str]:
    of_term, does_harm = _of_robust_term(settings, results) if settings["lambda"] else ([], False)
    cells, ratio = results.cells, results.headline.loc["robust", "ratio_mean"]
    lost = cells[(cells["diverged"] > 0) & cells["policy"].isin(["optimal", "robust"])]
    lost = lost.drop_duplicates(["lambda", "d0"])  # with λ = 0 those two are one
    law = "the tuned law" if settings["controller.name"] == "tuned" else "robust control"
    failures = []
    if len(lost):
        failures.append(
            f"{lost['diverged'].sum()} controlled rollouts diverged, in {len(lost)} cells, whose "
            f"means are therefore infinite. {WHY_DIVERGED}"
        )
    if 1 < ratio < np.inf and results.has_reference:
        failures.append(
            f"Under {law} the rollouts end {ratio:.3g} times as far from the reference as "
            "it ever is from where they start. A disturbance, noise, a limit or another plant may "
            "keep them off it, or `horizon` may be too short."
        )
    # Integrators move the other states on purpose, and the summary gives their own errors.
    elif 1 < ratio < np.inf and not (settings["controller.integrate"] or does_harm):
        ends = (
            f"Under {law} the rollouts end {ratio:.3g} times as far from the operating "
            "point as they began."
        )
        if settings["plant.path"] or np.any(settings["disturbance.states"]):
            return [*of_term, *failures, f"{ends} {_OFFSET}"]
        is_noisy = has_sensors or plant.system.process_noise is not None
        cause = _NOISE if is_noisy else "Or `horizon` may be too short."
        failures.append(f"{ends} {WHY_DIVERGED} {cause}")
    if failures and not results.has_reference and _could_follow_b(settings, plant):
        failures.append(_VARYING_B)
    return of_term + failures


def _of_robust_term(settings: Settings, results: Results) -> tuple[list[str], bool]:
    """The warnings, and whether the term does harm."""
    optimal, robust = (results.headline.loc[policy] for policy in ("optimal", "robust"))
    warnings = [] if robust["within_bound"] else [_beyond_bound(settings, robust["d0"])]

    # The final value alone can mislead: under a sinusoid, optimal control may be passing zero.
    norms = [results.courses[policy].norm_mean for policy in ("optimal", "robust")]
    late = [norm[len(norm) // 2 :].mean() for norm in norms]
    ends_higher = robust["ratio_ci_low"] > _HARM * optimal["ratio_ci_high"]
    is_disturbed = robust["d0"] or np.any(settings["disturbance.states"])
    if does_harm := bool(is_disturbed and ends_higher and late[0] < late[1] < np.inf):
        aim = "reference" if results.has_reference else "operating point"
        warnings.append(
            f"The robust term does harm here: it ends farther from the {aim} than "
            f"optimal control. Try {_remedy(settings, does_harm=True)}."
        )

    # Switching on and off takes a few times λ, and following a sinusoid takes d0 in unit time.
    inputs, end = len(results.layout.point.u_eq), results.courses["robust"].times[-1]
    follows = robust["d0"] * end * (settings["disturbance.name"] == "sinusoid")
    explained = inputs * np.mean(settings["robust.scale"]) * (8 * settings["lambda"] + follows)
    plain, varied = optimal["input_variation_mean"], robust["input_variation_mean"]
    if _CHATTER * plain + explained < varied < np.inf and plain > 0:
        warnings.append(
            f"The robust term chatters: the inputs vary {varied / plain:.3g} times as much as "
            f"under optimal control. Try {_remedy(settings, does_harm=False)}."
        )

    # Cancelling a disturbance takes input, so a higher cost is a fault only if it buys little.
    with np.errstate(all="ignore"):
        times, closer = np.divide([robust["cost_mean"], late[0]], [optimal["cost_mean"], late[1]])
    if not warnings and _HARM * max(closer, 1) < times < np.inf:
        warnings.append(
            f"The robust term costs {times:.3g} times as much as optimal control, to stay "
            f"{closer:.3g} times closer. It spends input whatever `r` is. If that is too dear, "
            "lower `bound`."
        )
    return warnings, does_harm


def _beyond_bound(settings: Settings, d0: float) -> str:
    if settings["disturbance.name"] == "white":
        reason = "white noise has no bound."
    elif settings["robust.units"] == "state":
        reason = 'with `units="state"`, `bound` must bound |B d|. Raise it.'
    else:
        reason = f"d0 reaches {d0:g}. Raise `bound` above that."
    return (
        f"The disturbance exceeds what `bound={settings['lambda']:g}` guarantees against: {reason}"
    )


def _remedy(settings: Settings, does_harm: bool) -> str:
    """Only what is not in use already."""
    if does_harm and settings["controller.integrate"]:
        return "`bound=0`, and leave constant disturbances to `integrate`"
    law, options = LAWS[settings["robust.name"]], []
    if does_harm and law.name == "paper":
        options.append('`robust="matched"`')
    if settings[LEARN[law.setting].key] is not None:
        options.append(f'`{law.setting}="auto"`')
    if does_harm and settings["simulator.name"] == "dmdc":
        options.append("a better model")
    return ", or ".join([*options, "a lower `bound`"])


def _could_follow_b(settings: Settings, plant: Spec) -> bool:
    is_open = (
        settings["controller.known_b"]
        and settings["controller.name"] not in ("mpc", "tuned")
        and settings["simulator.name"] == "full"
        and not (settings["controller.sampled"] or settings["controller.delay"] or plant.system.dt)
    )
    return is_open and plant.input_effect == "varying"
