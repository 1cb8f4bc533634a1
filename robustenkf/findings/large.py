"""The words for findings about large plants, which are learned in a subspace."""

_FULL = "On the full plant, sampled at `dt={dt:g}`, a mode grows at the rate {rate:.3g}"

WORDS: dict[str, str] = {
    "subspace_short": (
        "The subspace stopped growing at rank {rank}, before the gain had settled. At least "
        "{share:.2%} of the cost may still be gained. Plants with many lightly damped modes, or "
        "with little diffusion, need more directions than that. Judge the gain by its rollouts."
    ),
    "subspace_unsettled": (
        "The subspace stopped growing at rank {rank}, and the gain was not seen to stabilise the "
        "full plant: some of its modes grow, or barely decay. Add an input that reaches them, or "
        "judge the gain by its rollouts."
    ),
    "whole_space_fits": 'With {states} states, `method="lqr"` can still solve the whole problem.',
    "spillover_estimator": (
        f"{_FULL}, though the loop is stable in the subspace: the sensors miss that mode, or "
        "read modes that the subspace leaves out. Choose other `sensors`, or else raise `noise` or "
        "`r`."
    ),
    "spillover_term": (
        f"{_FULL}, though the loop is stable in the subspace and without the robust term. Lower "
        "`bound` or `dt`, or use another `robust` law."
    ),
    "spillover": (
        f"{_FULL}, though the loop is stable in the subspace. Raise `r`, or add an input that "
        "reaches that mode."
    ),
}
