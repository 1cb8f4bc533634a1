import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from robustenkf.app.study.claims import TENFOLD, Claim, judge
from robustenkf.evaluation.statistics import Estimate


def test_the_quick_study_judges_the_claims_from_its_own_runs(root, monkeypatch, blank_figures):
    monkeypatch.setattr(sys, "argv", ["reproduce_paper.py", "--quick", "--out", "r"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_path(str(root / "scripts" / "reproduce_paper.py"), run_name="__main__")
    claims, summary = pd.read_csv("r/claims.csv"), pd.read_csv("r/summary.csv")
    assert len(claims) >= 6
    assert set(claims["verdict"]) == {"reproduced", "partly", "not reproduced"}
    for name in ("heat", "burgers_dmdc", "burgers_full"):
        assert Path(f"r/figure_{name}.pdf").exists()

    literal = summary[summary["job"].str.contains("literal") & summary["headline"]]
    ratios = literal.pivot(index="job", columns="policy", values="ratio_mean")
    gains = ratios["optimal"] / ratios["robust"]
    [claim] = claims[claims["claim"].str.contains("literally")].itertuples()
    assert (claim.least, claim.most) == pytest.approx((gains.min(), gains.max()))


@pytest.mark.parametrize(
    ("lows", "verdict"),
    [((9, 8.1), "reproduced"), ((9, 7.9), "partly"), ((7, float("nan")), "not reproduced")],
)
def test_a_verdict_needs_the_whole_interval(lows, verdict):
    comparisons = [Estimate(10, low, 11) for low in lows]
    assert judge(Claim("", "", TENFOLD, comparisons))["verdict"] == verdict
