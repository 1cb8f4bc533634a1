"""`evaluate`: any policies, tried on one plant from the same states and with the same noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array
from robustenkf.common.progress import progress_bar
from robustenkf.control.law import Law
from robustenkf.controller import Controller, law_of
from robustenkf.errors import InputError, warn
from robustenkf.evaluation.accuracy import accuracy_warnings, grid_warnings
from robustenkf.evaluation.countdown import Countdown
from robustenkf.evaluation.course import Course, Layout, layout_of
from robustenkf.evaluation.limits import ignored_limits, limit_columns, violation_warnings
from robustenkf.evaluation.metrics import METRICS
from robustenkf.evaluation.outcome import Outcome
from robustenkf.evaluation.planning import planning_warnings
from robustenkf.evaluation.setup import Setup, set_up
from robustenkf.evaluation.statistics import mean_columns
from robustenkf.evaluation.tracking import TRACKING_METRICS
from robustenkf.plant import spec_of
from robustenkf.systems.compiling import compilation_lines, merge_reports
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHY_DIVERGED = (
    "They may start too far out for this feedback, or meet too large a disturbance, a delay "
    "or an input limit."
)


@dataclass(frozen=True, repr=False, eq=False)
class Trial:
    """The result of `evaluate`. Printing it shows each metric's mean, and docs/reference/results.md
    defines them.

    Attributes:
        table: A DataFrame with a row for each policy, and the columns of results.csv.
        rollouts: `rollouts[name][metric]` has that metric's value in every rollout of a policy.
        courses: `courses[name]` has a policy's trajectories. Its `field` is the first rollout's
            state at the `field_times`. At the `times`, `norm_mean` and `norm_std` describe the
            distance from the target, and `states`, `inputs`, `outputs` and `reference` are as in
            rollouts.npz. For a flow, `forces` has the `"drag"` and the `"lift"`.
        planning: For each planner, its number of `decisions`, its `fallbacks` to the linear law,
            `unheld`, which is true if some target had no steady state within the limits, and the
            time of its first decision (`first_seconds`) and of a later one (`seconds`).
        compilation: For each function of the plant, `"compiled"`, or else the reason why not.
    """

    table: pd.DataFrame
    rollouts: dict[str, dict[str, Array]]
    courses: dict[str, Course]
    planning: dict[str, dict[str, float]]
    compilation: dict[str, str] = field(default_factory=dict, kw_only=True)
    _layout: Layout = field(kw_only=True)
    _is_on_fit: bool = field(default=False, kw_only=True)

    def plot(self) -> "Figure":
        """A figure of the distance from the target, the states and the inputs, for each policy."""
        from robustenkf.plots.trial import trial_figure

        return trial_figure(self.courses, self._layout)

    def __repr__(self) -> str:
        names = [name for name in (*METRICS, *TRACKING_METRICS) if f"{name}_mean" in self.table]
        means = {f"{name}_mean": name for name in names}
        if not self._layout.point.is_limited:
            del means["at_limit_mean"]
        of_limits = ["broke_limit", "worst_excess", "worst_state"] * ("broke_limit" in self.table)
        shown = self.table[[*means, *of_limits, "diverged"]].rename(columns=means)
        note = "\nThese are trials of the model that was fitted to the log, not of the real plant."
        lines = [
            shown.to_string(float_format="{:.4g}".format),
            *compilation_lines(self.compilation),
        ]
        return "\n".join(lines) + note * self._is_on_fit


def evaluate(
    plant: Any,
    policies: Mapping[str, Any] | Callable[..., ArrayLike],
    *,
    horizon: float | None = None,
    dt: float | None = None,
    rollouts: int | None = None,
    initial: ArrayLike | None = None,
    reference: ArrayLike | Callable[[float], ArrayLike] | None = None,
    d0: ArrayLike = 0.0,
    disturbance: str | None = None,
    push: ArrayLike | None = None,
    delay: int | None = None,
    noise: ArrayLike | None = None,
    q: ArrayLike | None = None,
    r: ArrayLike | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool | Callable[[float], object] = True,
) -> Trial:
    """Roll out each policy from the same initial states and with the same noise, and return a
    `Trial`.

    Each input is held for one sample and clipped to the plant's limits. Each learned controller
    runs at its own `dt`. The first one supplies the operating point, the `dt` of your own policies,
    and the defaults of `horizon`, `q`, `r`, `delay` and `reference`. Without one, the plant
    supplies them. Policies with different `dt` get different noise.

    A policy of your own is any callable from a state, or a batch of them, to the input. On a plant
    with a `measurement` or `outputs`, it gets those readings, or with a warning the state if it
    cannot take the measurement. If it has a parameter named `reference`, it gets the present value
    there, as an array. It may have memory, as a PID controller does: each rollout gets a deep copy,
    and calls its `reset()` if there is one. One that cannot be copied is run one rollout after
    another.

    Args:
        plant: A `Plant`, or a state-space object. It need not be the one that was learned on.
        policies: One policy, or a mapping from names to policies. None holds the input at `u_eq`.
        horizon: The length of a rollout, in units of time.
        dt: One sampling time for all policies.
        rollouts: How many initial states to draw from the plant.
        initial: In place of those, one initial state, or one in each row.
        reference: The wanted `output`, or the wanted state if the plant has none, as a constant or
            a function of time. Learned controllers follow it, and errors are measured from it.
        d0: The amplitude of a disturbance that is added to the inputs: one number, or one for each.
            By default there is none.
        disturbance: Its kind: `"constant"`, which is the default, `"sinusoid"` or `"white"`.
        push: A constant state disturbance, which is added to dx/dt.
        delay: The samples by which the inputs are late.
        noise: The standard deviation of the noise on every policy's readings: one number, one for
            each state, or one for each sensor. By default only a controller with sensors gets
            noise, as much as it was designed for.
        q: The weight on the state in the cost that is reported.
        r: The weight on the input in that cost.
        seed: The seed of the initial states and the noise.
        workers: The number of processes that share the calls of a costly `rhs` or `step`.
        progress: Whether to show progress, or a callback that gets each amount of finished work,
            counted in rollouts. A trial that will take over a minute warns of that in any case.
    """
    keywords = {k: v for k, v in locals().items() if k not in ("plant", "policies", "progress")}
    spec, named = spec_of(plant), _by_name(policies)
    learned_on = {name: c._plant for name, c in named.items() if isinstance(c, Controller)}
    laws = {name: law_of(policy) for name, policy in named.items()}
    setup = set_up(spec, laws, learned_on=learned_on, **keywords)
    with progress_bar("rollouts", " rollouts", setup.rollouts, shown=progress is True) as bar:
        on_share = progress if callable(progress) else None
        outcomes = setup.roll_out(Countdown(bar, lambda text: warn([text]), on_share))
    trial, warnings = tabulate(setup, outcomes)
    controlled = [name for name, policy in setup.policies.items() if policy]
    of_limits = limit_warnings(setup, trial, controlled)
    warn([*setup.warnings, *_divergence_warnings(trial, controlled), *of_limits, *warnings])
    return trial


def tabulate(setup: Setup, outcomes: dict[str, Outcome]) -> tuple[Trial, list[str]]:
    """The trial, and what must be said of its planning and its integration."""
    rows = [_table_row(name, setup, outcome) for name, outcome in outcomes.items()]
    trial = Trial(
        table=pd.DataFrame(rows, index=list(outcomes)),
        rollouts={name: outcome.metrics for name, outcome in outcomes.items()},
        courses={name: o.course.to_physical(setup.plant) for name, o in outcomes.items()},
        planning={name: o.planning for name, o in outcomes.items() if o.planning},
        compilation=merge_reports(outcome.compilation for outcome in outcomes.values()),
        _layout=layout_of(setup.plant),
        _is_on_fit=setup.plant.fitted_to == "log",
    )
    of_planning = planning_warnings(trial.planning)
    of_grid = grid_warnings(outcomes, setup.plant, max(s.dt for s in setup.scenarios.values()))
    return trial, of_planning + of_grid + accuracy_warnings(outcomes, setup.plant.system)


def _table_row(name: str, setup: Setup, outcome: Outcome) -> dict[str, Any]:
    law, scenario, metrics = setup.laws.get(name), setup.scenarios[name], outcome.metrics
    kind, d0 = scenario.disturbance, scenario.d0
    is_covered = law is not None and kind != "white" and law.robust.covers(law.regulator.B, d0)
    return {
        "policy": name,
        "disturbance": kind,
        "d0": float(abs(d0).max()),
        "lambda": law.robust.bound if law else 0.0,
        **mean_columns(metrics, METRICS),
        "rollouts": len(metrics["ratio"]),
        "diverged": outcome.course.diverged,
        "settled": int(np.isfinite(metrics["settling_time"]).sum()),
        "within_bound": is_covered or kind == "none",
        "headline": True,
        "on_grid": False,
        **mean_columns(metrics, [*TRACKING_METRICS, "violation"]),
        **(limit_columns(metrics, setup.plant.state_names) if scenario.state_bounds else {}),
    }


def _by_name(policies: Any) -> dict[str, Any]:
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    if not named or isinstance(policies, list | tuple):
        raise InputError('`policies` must be one policy, or some by name, as in {"mine": policy}.')
    return named


def limit_warnings(setup: Setup, trial: Trial, names: list[str]) -> list[str]:
    """For those of the named policies that broke a limit on the states."""
    plant = setup.plant
    if plant.state_limits is None:
        return []
    warnings = []
    for name in names:
        cause = _why_broken(setup.laws[name], plant) if name in setup.laws else ""
        warnings += violation_warnings(name, trial.rollouts[name], plant.state_names, cause)
    return list(dict.fromkeys(warnings))


def _why_broken(law: Law, plant: Spec) -> str:
    if not law.nominal.plans:
        return ignored_limits(plant)
    own: Any = law.plant and law.plant.state_limits
    if not np.array_equal(own, np.array(plant.state_limits)):
        return "The planner was learned without these limits. Learn it on a plant that has them."
    return (
        "The planner could not keep them, and broke them as little as it could. The inputs may be "
        "too weak, `lookahead` too short, or a disturbance unknown to it."
    )


def _divergence_warnings(trial: Trial, controlled: list[str]) -> list[str]:
    """An uncontrolled plant may well diverge."""
    return [
        f"Under {name!r}, {row['diverged']} of {row['rollouts']} rollouts diverged, so its means "
        f"are infinite. {WHY_DIVERGED}"
        for name, row in trial.table.loc[trial.table.index.isin(controlled)].iterrows()
        if row["diverged"]
    ]
