"""`evaluate`: any policies, tried on one plant from the same states and with the same noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array
from robustenkf.common.progress import progress_bar
from robustenkf.controller import law_of
from robustenkf.errors import InputError, warn
from robustenkf.evaluation.accuracy import accuracy_warnings
from robustenkf.evaluation.countdown import Countdown
from robustenkf.evaluation.course import Course, Layout, layout_of
from robustenkf.evaluation.metrics import METRICS
from robustenkf.evaluation.outcome import Outcome
from robustenkf.evaluation.planning import fallback_warnings
from robustenkf.evaluation.setup import Setup, set_up
from robustenkf.evaluation.statistics import summarise_metrics
from robustenkf.plant import spec_of
from robustenkf.systems.compiling import compilation_lines, merge_reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WHY_DIVERGED = (
    "They may start too far out for a linear feedback, or meet too large a disturbance, a delay "
    "or an input limit."
)


@dataclass(frozen=True, repr=False, eq=False)
class Trial:
    """The result of `evaluate`.

    Attributes:
        table: a row for each policy, under its name, with the columns of results.csv.
        rollouts: for each policy, each metric of every rollout.
        courses: for each policy, its states and inputs over time.
        planning: for each policy that plans, its `decisions` and `fallbacks`, and the time that one
            plant alone needs for its first decision (`first_seconds`) and a later one (`seconds`).
        compilation: for each function of the plant, "compiled", or else why it was not.
    """

    table: pd.DataFrame
    rollouts: dict[str, dict[str, Array]]
    courses: dict[str, Course]
    planning: dict[str, dict[str, float]]
    compilation: dict[str, str] = field(default_factory=dict, kw_only=True)
    _layout: Layout = field(kw_only=True)
    _is_on_fit: bool = field(default=False, kw_only=True)

    def plot(self) -> "Figure":
        """The distance from the operating point, the states and the inputs, under each policy."""
        from robustenkf.plots.trial import trial_figure

        return trial_figure(self.courses, self._layout)

    def __repr__(self) -> str:
        means = {f"{name}_mean": name for name in METRICS}
        if not self._layout.point.is_limited:
            del means["at_limit_mean"]
        shown = self.table[[*means, "diverged"]].rename(columns=means)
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
    """Roll out each policy, with its input held over each step and kept within the plant's limits.

    Each learned controller runs at its own dt. The first one gives the dt of any other policy, the
    defaults for the horizon and the weights, and the operating point from which distances are
    measured. Without one, the plant does.

    Args:
        plant: a `Plant`, or a state-space object. It need not be the one that was learned on.
        policies: by name. Each is a callable from physical states to inputs, or None for u = u_eq.
            On a plant with a `measurement` or `outputs`, a callable gets those readings.
            Each rollout gets a copy of it, on which `reset()` is called if there is one.
        horizon, dt: the length of a rollout, and one sampling time for all policies.
        rollouts, initial: how many initial states to draw from the plant, or else those states.
        d0, disturbance: the amplitude of a disturbance on the inputs, as one number or one for
            each. It is "constant", a "sinusoid" or "white" noise.
        push: a constant that is added to dx/dt.
        delay: the samples by which the inputs are late. By default, those that the first learned
            controller is designed for.
        noise: the standard deviation of what is added to the readings: one number, one for each
            state, or one for each sensor. By default only a controller with sensors gets noise,
            as much as it was designed for.
        q, r: the weights of the cost that is reported.
        workers: the processes among which joblib shares the calls of a costly `rhs` or `step`.
        progress: whether to show a bar, or lines in a log. Or a function that is told of each
            share of a rollout. A trial that will take long warns of that in any case.
    """
    keywords = {k: v for k, v in locals().items() if k not in ("plant", "policies", "progress")}
    setup = set_up(spec_of(plant), _by_name(policies), **keywords)
    with progress_bar("rollouts", " rollouts", setup.rollouts, shown=progress is True) as bar:
        on_share = progress if callable(progress) else None
        outcomes = setup.roll_out(Countdown(bar, lambda text: warn([text]), on_share))
    trial, warnings = tabulate(setup, outcomes)
    warn([*setup.warnings, *_divergence_warnings(setup, trial), *warnings])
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
    of_planning = fallback_warnings(trial.planning)
    return trial, of_planning + accuracy_warnings(outcomes, setup.plant.system)


def _table_row(name: str, setup: Setup, outcome: Outcome) -> dict[str, Any]:
    law, scenario = setup.laws.get(name), setup.scenarios[name]
    kind, d0 = scenario.disturbance, scenario.d0
    is_covered = law is not None and kind != "white" and law.robust.covers(law.regulator.B, d0)
    return {
        "policy": name,
        "disturbance": kind,
        "d0": float(abs(d0).max()),
        "lambda": law.robust.bound if law else 0.0,
        **summarise_metrics(outcome.metrics),
        "within_bound": is_covered or kind == "none",
        "headline": True,
        "on_grid": False,
    }


def _by_name(policies: Any) -> dict[str, Any]:
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    if not named or isinstance(policies, list | tuple):
        raise InputError('`policies` must be one policy, or some by name, as in {"mine": policy}.')
    return {name: law_of(policy) for name, policy in named.items()}


def _divergence_warnings(setup: Setup, trial: Trial) -> list[str]:
    """An uncontrolled plant may well diverge."""
    is_controlled = [policy is not None for policy in setup.policies.values()]
    return [
        f"Under {name!r}, {row['diverged']} of {row['rollouts']} rollouts diverged, so its means "
        f"are infinite. {WHY_DIVERGED}"
        for name, row in trial.table[is_controlled].iterrows()
        if row["diverged"]
    ]
