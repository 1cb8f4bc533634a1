"""The cells of a run, its policies and then the rest of the heatmap, rolled out and tabulated."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robustenkf.app.config import Settings
from robustenkf.app.names import in_keys
from robustenkf.app.results.folder import Results
from robustenkf.common.arguments import EVALUATE
from robustenkf.common.progress import progress_bar, say
from robustenkf.control.law import Law
from robustenkf.control.nominal import LinearGain
from robustenkf.evaluation.countdown import Countdown
from robustenkf.evaluation.course import layout_of
from robustenkf.evaluation.setup import set_up
from robustenkf.systems.spec import Spec
from robustenkf.trial import Trial, limit_warnings, tabulate


class Cell(NamedTuple):
    policy: str
    bound: float  # λ
    d0: float  # the largest amplitude on any input, in units of robust.scale
    headline: bool  # one of the policies at the run's own values
    on_grid: bool  # shown in the heatmap


def cells(settings: Settings) -> list[Cell]:
    bound, d0 = settings["lambda"], _own_d0(settings)
    d0s = () if settings["disturbance.name"] == "none" else settings["sweep.d0s"]
    bounds = settings["sweep.lambdas"] or (0.0, bound)
    grid = [(b, d) for d in sorted(set(d0s or (d0,))) for b in sorted(set(bounds))]
    own = [
        Cell("uncontrolled", 0.0, d0, True, False),
        Cell("optimal", 0.0, d0, True, (0.0, d0) in grid),
        Cell("robust", bound, d0, True, bound > 0 and (bound, d0) in grid),
    ]
    if settings["controller.name"] == "mpc":  # the same two with no planner, to show what it buys
        own += [Cell("linear", 0.0, d0, True, False), Cell("linear_robust", bound, d0, True, False)]
    rest = [(b, d) for b, d in grid if (b, d) not in ((0.0, d0), (bound, d0))]
    return own + [Cell("robust" if b else "optimal", b, d, False, True) for b, d in rest]


def roll_out_cells(settings: Settings, plant: Spec, law: Law) -> tuple[Results, Trial, list[str]]:
    """The results, the trial at the run's own d0, and the warnings."""
    planned = cells(settings)
    options: dict[str, Any] = settings.arguments(EVALUATE) | {"dt": law.dt}
    trials: dict[float, Trial] = {}
    warnings: list[str] = []
    with progress_bar("rollouts", " rollouts", len(planned) * settings["rollouts"]) as bar:
        countdown = Countdown(bar, partial(_announce, not planned[-1].headline))
        for d0 in dict.fromkeys(cell.d0 for cell in planned):
            policies = {_name(cell): _policy(cell, law) for cell in planned if cell.d0 == d0}
            options["d0"] = _amplitudes(settings, d0)
            setup = set_up(plant, policies, **options)
            trial, of_trial = tabulate(setup, setup.roll_out(countdown))
            if not trials:  # the heatmap's cells, and the linear rows beside a planner, are no news
                warnings += limit_warnings(setup, trial, ["optimal", "robust"])
                law = replace(law, path=setup.laws["robust"].path)  # which has now been walked
            trials[d0] = replace(trial, courses={}) if trials else trial  # only the first is drawn
            warnings += setup.warnings + of_trial
    table = pd.DataFrame([trials[c.d0].table.loc[_name(c)] for c in planned]).reset_index(drop=True)
    own = pd.DataFrame(planned).rename(columns={"bound": "lambda"})
    table[own.columns], table["disturbance"] = own, settings["disturbance.name"]
    first = trials[planned[0].d0]
    results = Results(
        cells=table,
        rollouts={
            metric: np.stack([trials[c.d0].rollouts[_name(c)][metric] for c in planned])
            for metric in first.rollouts["robust"]
        },
        courses={c.policy: first.courses[c.policy] for c in planned if c.headline},
        layout=layout_of(setup.plant),
    )
    return results, first, warnings


def _announce(has_heatmap: bool, text: str) -> None:
    """At once, since a run's warnings wait for its end."""
    say(f"Note: {in_keys(text)}" + " With sweep=none there is no heatmap to fill." * has_heatmap)


def _name(cell: Cell) -> str:
    return cell.policy if cell.headline else f"{cell.policy}, λ={cell.bound!r}, d0={cell.d0!r}"


def _policy(cell: Cell, law: Law) -> Law | None:
    if cell.policy == "uncontrolled":
        return None
    law = law.at_bound(cell.bound)
    return law if cell.policy in ("optimal", "robust") else replace(law, nominal=LinearGain())


def _own_d0(settings: Settings) -> float:
    is_none = settings["disturbance.name"] == "none"
    return 0.0 if is_none else max(map(abs, settings["disturbance.d0"]))


def _amplitudes(settings: Settings, d0: float) -> list[float]:
    """Physical ones. A list keeps its pattern across the grid, scaled to the largest entry d0."""
    listed, own = np.array(settings["disturbance.d0"]), _own_d0(settings)
    pattern = listed if d0 == own > 0 else d0 * (listed / own if own else np.ones(1))
    return list(pattern * settings["robust.scale"])
