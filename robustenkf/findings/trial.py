"""The words for findings about rollouts."""

_FAR = (
    "They may start too far out for a linear feedback, or meet too large a disturbance, a delay "
    "or an input limit."
)
_ENDS = (
    "Under robust control the rollouts end {ratio:.3g} times as far from the operating point as "
    "they began."
)

WORDS: dict[str, str] = {
    "uneven_horizon": "`horizon` is no multiple of `dt`: rollouts end at t={end:g}.",
    "short_horizon": (
        "Rollouts end at t={end:g}, before the slowest mode has decayed, since the loop needs "
        "`dt={dt:g}`. Set `horizon` to see more."
    ),
    "shared_memory": (
        "The policy {name!r} is random, or can be neither copied nor reset, so one rollout may "
        "affect the next. If it has memory, give it a reset() method."
    ),
    "policy_diverged": (
        "Under {name!r}, {count} of {rollouts} rollouts diverged, so its means are infinite. "
        + _FAR
    ),
    "unconfirmed": (
        "Under {names}, a finer integration could not confirm the end of {count} rollouts to "
        "{error:g}. They are that sensitive if the plant is chaotic or the policy is random. "
        "Rely on the means over many rollouts, or shorten `horizon`."
    ),
    "fell_back": (
        "Under {name!r} the planner found no finite plan in {fallbacks} of {decisions} decisions, "
        "and used the linear law there."
    ),
    "long_planning": (
        "Planning may take about {duration} on this machine, or less if the rollouts soon come "
        "near rest. To shorten it, lower `rollouts`, `horizon` or `knots`."
    ),
    "cells_diverged": (
        "{count} controlled rollouts diverged, in {cells} cells, whose means are therefore "
        "infinite. " + _FAR
    ),
    "ends_farther": f"{_ENDS} {_FAR} Or `horizon` may be too short.",
    "ends_off": (
        f"{_ENDS} Another plant or a push can leave an offset, which `integrate` removes from the "
        "states that it lists. If they are still moving away, see the margins."
    ),
    "beyond_delay": (
        "The delay of {delay:g} exceeds the controller's delay margin of {margin:.3g}, so its "
        "linear loop may be unstable. Raise `r` for a slower one."
    ),
    "varying_b": (
        "b(x) depends on the state, and the law uses its value at the operating point. To follow "
        "it through simulator calls, set `known_b=False` and `robust_known_b=False`."
    ),
    "unbounded_disturbance": (
        "The disturbance exceeds what `bound={bound:g}` guarantees against: "
        "white noise has no bound."
    ),
    "beyond_state_bound": (
        "The disturbance exceeds what `bound={bound:g}` guarantees against: with "
        '`units="state"`, `bound` must bound |B d|. Raise it.'
    ),
    "beyond_bound": (
        "The disturbance exceeds what `bound={bound:g}` guarantees against: d0 reaches {d0:g}. "
        "Raise `bound` above that."
    ),
    "does_harm": (
        "The robust term does harm here: it ends farther from the operating point than optimal "
        "control. Try {remedy}."
    ),
    "costly_term": (
        "The robust term costs {times:.3g} times as much as optimal control, to stay {closer:.3g} "
        "times closer. It spends input whatever `r` is. If that is too dear, lower `bound`."
    ),
    "fixed_steps": (
        "The integrator could not keep its tolerance, as happens where `rhs` jumps. Some rollouts "
        "took {count} fixed substeps in each sample instead, and their error is unknown. Smooth "
        "the jump, with np.tanh(v / 1e-3) for np.sign(v)."
    ),
    "bare_controller": (
        "This controller was stored without its `q` and its sensors' `noise`, so the trial takes 1 "
        "and 0. Give them if they were otherwise."
    ),
    "undefined": (
        "Under {name!r}, {function} returned a NaN from x = {x}, or refused that state, and such "
        "rollouts count as diverged. That may be no fault of the policy. Make it defined there, "
        "for example with np.maximum(level, 0) under a root.{error}"
    ),
    "chatters": (
        "The robust term chatters: the inputs vary {times:.3g} times as much as under optimal "
        "control. Try {remedy}."
    ),
}
