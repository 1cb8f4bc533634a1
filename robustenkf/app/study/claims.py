"""The claims of the paper's "Discussion of results", each measured and judged by one rule.

A claim is a set of comparisons, each a ratio of means over the same rollouts. A comparison holds
if its whole 95% interval lies in the claimed range. A claim is reproduced if all of them hold, not
reproduced if none does, and otherwise partly.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from robustenkf.app.results.folder import POLICIES, Run
from robustenkf.app.study.cases import Case, cases
from robustenkf.common.arrays import Array
from robustenkf.evaluation.statistics import Estimate, paired_ratio

Runs = Mapping[Case, Run]

# What the paper's words are taken to mean.
BETTER = (1.0, math.inf)
MUCH_BETTER = (1.25, math.inf)
SIMILAR = (1 / 1.25, 1.25)
TENFOLD = (8.0, math.inf)


class Claim(NamedTuple):
    text: str
    figure: str  # a sentence, with a place for the range of the comparisons
    wanted: tuple[float, float]
    comparisons: list[Estimate]


def judge(claim: Claim) -> dict[str, object]:
    low, high = claim.wanted
    held = sum(low < c.low and c.high <= high for c in claim.comparisons)
    # Where neither policy settles, there is no ratio. Such a setting counts against the claim.
    means = sorted(c.mean for c in claim.comparisons if not math.isnan(c.mean)) or [math.nan]
    extremes = " to ".join(dict.fromkeys(map(_in_words, (means[0], means[-1]))))
    wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
    total = len(claim.comparisons)
    share = f"all {total}" if held == total else f"{held or 'none'} of the {total}"
    return {
        "claim": claim.text,
        "measured": f"{claim.figure.format(extremes)}. That is {wanted} in {share} settings.",
        "verdict": "reproduced" if held == total else "partly" if held else "not reproduced",
        "held": held,
        "comparisons": total,
        "least": means[0],
        "most": means[-1],
    }


def _in_words(factor: float) -> str:
    if not math.isfinite(factor):
        return "infinitely many" if factor > 0 else "an unknown number of"
    return f"{factor:,.0f}" if factor >= 100 else f"{factor:.3g}"


def claims_table(runs: Runs) -> pd.DataFrame:
    return pd.DataFrame(map(judge, _claims(runs)))


def _values(run: Run, policy: str, metric: str = "ratio") -> Array:
    return run.results.rollouts[metric][POLICIES.index(policy)]


def _gains(runs: Runs, families: list[str], cells: str) -> list[Estimate]:
    """Optimal over robust, in each robust cell that the query `cells` selects."""
    gains = []
    for case in cases(*families):
        table, ratios = runs[case].results.cells, runs[case].results.rollouts["ratio"]
        optimal = {d0: i for i, d0 in table.query("policy == 'optimal'")["d0"].items()}
        for i, d0 in table.query(f"policy == 'robust' and {cells}")["d0"].items():
            gains.append(paired_ratio([ratios[optimal[d0]]], [ratios[i]]))
    return gains


def _beside_full(runs: Runs, family: str) -> list[tuple[Run, Run]]:
    return [(runs[case], runs[case._replace(family="burgers_full")]) for case in cases(family)]


def _over_full(runs: Runs, family: str, policy: str, metric: str) -> list[Estimate]:
    return [
        paired_ratio([_values(reduced, policy, metric)], [_values(full, policy, metric)])
        for reduced, full in _beside_full(runs, family)
    ]


def _claims(runs: Runs) -> Iterator[Claim]:
    burgers = ["burgers_dmdc", "burgers_full"]
    gain = "Robust control ends {} times closer to zero"
    beats, tenfold = (
        "robust control beats optimal control",
        "robust ends an order of magnitude lower",
    )
    for text, families, cells, wanted in (
        (f"Heat: {beats}", ["heat"], "on_grid", BETTER),
        (f"Heat run to T=3: {beats}", ["heat_long"], "on_grid", BETTER),
        (f"Burgers: {beats}", burgers, "on_grid", BETTER),
        (f"Burgers at λ=0.2, d0=0.1: {tenfold}", burgers, "headline", TENFOLD),
        (f"Burgers with λ read literally: {tenfold}", ["burgers_literal"], "headline", TENFOLD),
        (f"Burgers at every λ > 0 and d0: {tenfold}", burgers, "on_grid", TENFOLD),
    ):
        yield Claim(text, gain, wanted, _gains(runs, families, cells))

    figures = {
        "ratio": "From DMDc it ends {} times as far out",
        "settling_time": "From DMDc it takes {} times as long",
        "cost": "From DMDc it costs {} times as much",
    }
    for policy, outcome, metric, wanted in (
        ("optimal", "ends closer to zero than", "ratio", MUCH_BETTER),
        ("optimal", "settles much faster than", "settling_time", MUCH_BETTER),
        ("robust", "has a much better transient than", "cost", MUCH_BETTER),
        ("robust", "ends at about the same level as", "ratio", SIMILAR),
    ):
        for family, model in (("burgers_dmdc", "DMDc"), ("burgers_weak", "DMDc on weak data")):
            text = f"From the full model, {policy} control {outcome} from {model}"
            comparisons = _over_full(runs, family, policy, metric)
            yield Claim(text, figures[metric], wanted, comparisons)

    narrowing = [
        paired_ratio(
            [_values(reduced, "optimal"), _values(full, "robust")],
            [_values(full, "optimal"), _values(reduced, "robust")],
        )
        for reduced, full in _beside_full(runs, "burgers_weak")
    ]
    figure = "The robust term narrows the gap to the full model by a factor of {}"
    yield Claim(
        "The robust term makes up for the mismatch of DMDc on weak data", figure, BETTER, narrowing
    )
