"""`evaluate`: any policies, tried on one plant from the same starts and with the same noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustenkf.common.arguments import EVALUATE, completed
from robustenkf.common.arrays import Array
from robustenkf.common.checks import checked, list_of, non_negative, optional
from robustenkf.common.memo import Memo, no_memo
from robustenkf.common.progress import progress_bar
from robustenkf.controller import Controller
from robustenkf.errors import InputError, Stalled, warn
from robustenkf.evaluation.accuracy import accuracy_warnings, in_fixed_steps, refined, watched
from robustenkf.evaluation.course import Course, Layout
from robustenkf.evaluation.disturbances import SensorNoise
from robustenkf.evaluation.metrics import METRICS
from robustenkf.evaluation.planning import Planning, time_warnings
from robustenkf.evaluation.policies import Policy, as_policy, require_fit, sensor_noises
from robustenkf.evaluation.presentation import layout_of, physical_course, table_row, trial_warnings
from robustenkf.evaluation.rollouts import Outcome, roll_out
from robustenkf.evaluation.scenario import Scenario, make_scenario, resampled, time_span
from robustenkf.findings import found
from robustenkf.plant import spec_of
from robustenkf.systems.base import System
from robustenkf.systems.calling import telling_size
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Trial:
    """The result of `evaluate`.

    Attributes:
        table: a row for each policy, under its name, with the columns of results.csv.
        rollouts: for each policy, each metric of every rollout.
        courses: for each policy, its states and inputs over time.
        planning: for each policy that plans, its `decisions` and `fallbacks`, and the time that one
            plant alone needs for its first decision (`first_seconds`) and a later one (`seconds`).
    """

    table: pd.DataFrame
    rollouts: dict[str, dict[str, Array]]
    courses: dict[str, Course]
    planning: dict[str, dict[str, float]]
    _layout: Layout = field(kw_only=True)

    def plot(self) -> "Figure":
        """The distance from the operating point, the states and the inputs, under each policy."""
        from robustenkf.plots.trial import trial_figure

        return trial_figure(self.courses, self._layout)

    def __repr__(self) -> str:
        means = {f"{name}_mean": name for name in METRICS}
        if not self._layout.point.is_limited:
            del means["at_limit_mean"]
        shown = self.table[[*means, "diverged"]].rename(columns=means)
        return str(shown.to_string(float_format="{:.4g}".format))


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
    progress: bool | Callable[[float], object] = True,
    _memo: Memo = no_memo,
    _announce: Callable[[float], object] = lambda seconds: warn(time_warnings(seconds)),
) -> Trial:
    """Roll out each policy, with its input held over each step and kept within the plant's limits.

    Each learned controller runs at its own dt. The first one gives the dt of any other policy, the
    defaults for the horizon and the weights, and the operating point from which distances are
    measured. Without one, the plant does.

    Args:
        plant: a `Plant`, or a state-space object. It need not be the one that was learned on.
        policies: by name. Each is a callable from physical states to inputs, or None for u = u_eq.
            Each rollout gets a copy of it, on which `reset()` is called if there is one.
        horizon, dt: the length of a rollout, and one sampling time for all policies.
        rollouts, initial: how many starts to draw from the plant, or else the starts themselves.
        d0, disturbance: the amplitude of a disturbance on the inputs, as one number or one for
            each. It is "constant", a "sinusoid" or "white" noise.
        push: a constant that is added to dx/dt.
        delay: the samples by which the inputs are late.
        noise: the standard deviation of what is added to the readings: one number, one for each
            state, or one for each sensor. By default only a controller with sensors gets noise,
            as much as it was designed for.
        q, r: the weights of the cost that is reported.
        progress: whether to show a bar, or a function that is told of each share of a rollout.
    """
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    if not named or isinstance(policies, list | tuple):
        raise InputError('`policies` must be one policy, or some by name, as in {"mine": policy}.')
    spec, deviations = spec_of(plant), checked("`noise`", noise, optional(list_of(non_negative)))
    given = {"dt": dt, "horizon": horizon, "rollouts": rollouts, "q": q, "r": r, "seed": seed}
    given |= {"d0": d0, "disturbance": disturbance, "push": push, "delay": delay}
    spec, options, dts, warnings = _settled(spec, named, given)
    first = make_scenario(spec, options, initial)
    scenarios = {name: resampled(first, spec, dt, options["horizon"]) for name, dt in dts.items()}
    shape = telling_size(spec.n_states, spec.n_inputs), spec.n_states
    starts = spec.point.x_eq + np.resize(first.initial, shape)  # to try users' policies on
    starts += 1e-3 * spec.sizes * np.random.default_rng(0).standard_normal(starts.shape)
    acting = {n: as_policy(n, p, spec.point, starts, dts[n]) for n, p in named.items()}
    noises = sensor_noises(acting, deviations, spec.n_states)
    planners = {name: p.planning for name, p in acting.items() if p and p.planning}
    _announce(sum(each.expected_seconds(scenarios[name]) for name, each in planners.items()))

    outcomes, total = {}, len(named) * len(first.initial)
    with progress_bar("rollouts", " rollouts", total, shown=progress is True) as bar:
        for name, policy in acting.items():
            tell = progress if callable(progress) else bar.update
            outcomes[name] = _outcome(spec, scenarios[name], policy, noises[name], tell, _memo)
            warnings += policy.warnings if policy else ()
    rows = [table_row(name, named[name], scenarios[name], o) for name, o in outcomes.items()]
    table = pd.DataFrame(rows, index=list(named))
    planning = {
        n: Planning.described(o["planning"]) for n, o in outcomes.items() if "planning" in o
    }
    warnings += trial_warnings(table, named, planning) + accuracy_warnings(outcomes, spec.system)
    warn(warnings)
    return Trial(
        table,
        {name: {metric: o[metric] for metric in METRICS} for name, o in outcomes.items()},
        {name: physical_course(spec, scenarios[name], o) for name, o in outcomes.items()},
        planning,
        _layout=layout_of(spec),
    )


def _settled(
    spec: Spec, policies: dict[str, Any], given: dict[str, Any]
) -> tuple[Spec, dict[str, Any], dict[str, float], list[str]]:
    """The plant as seen from the trial's operating point, every option, and each policy's dt."""
    learned = {name: p for name, p in policies.items() if isinstance(p, Controller)}
    for name, controller in learned.items():
        require_fit(name, controller, spec.point)
    dt, suggested, is_bare = spec.dt, spec.horizon, False
    if leader := next(iter(learned.values()), None):
        design = leader._feedback.design
        is_bare = not design.about and given["q"] is None
        spec, dt = spec.aimed_at(design.point), leader.dt
        suggested = suggested or design.about.get("horizon")
        fits = design.q.shape[:1] in ((), (spec.output.size if spec.output else spec.n_states,))
        weights = {"q": design.q if fits else None, "r": design.R}
        given = given | {name: w for name, w in weights.items() if given[name] is None}
    options = completed(EVALUATE, spec.kind, given)
    shared = given["dt"] is not None and options["dt"]
    dt = options["dt"] = shared or dt
    horizon = options["horizon"] if given["horizon"] is not None else spec.horizon
    if not (dt and (horizon or suggested)):
        raise InputError(f"Give `{'horizon' if dt else 'dt'}`: nothing here suggests a value.")
    dts = {name: shared or (learned[name].dt if name in learned else dt) for name in policies}
    options["horizon"], warnings = time_span(horizon, suggested or 0.0, set(dts.values()))
    for name, controller in learned.items():
        delay, margin = dts[name] * options["delay"], controller.margins.get("delay", 0)
        if 0 < margin < delay:
            warnings.append(found("beyond_delay", delay=delay, margin=margin))
    return spec, options, dts, warnings + [found("bare_controller")] * is_bare


def _outcome(
    spec: Spec,
    scenario: Scenario,
    policy: Policy | None,
    noise: SensorNoise,
    on_progress: Callable[[float], object],
    memo: Memo,
) -> Outcome:
    feedback = policy.feedback if policy else None

    def run(system: System, tell: Callable[[float], object] = lambda share: None) -> Outcome:
        def on(system: System) -> Outcome:
            step = system.stepper(scenario.dt, scenario.push)
            return roll_out(scenario, step, policy, noise, tell)

        return watched(spec, system, on)

    def compute() -> Outcome:
        try:
            outcome = run(spec.system, on_progress)
        except Stalled as error:
            outcome = in_fixed_steps(spec, scenario.dt, run, error)
        if policy and policy.planning:  # a second pass would not repeat its decisions
            return outcome | {"planning": policy.planning.report(scenario.initial)}
        is_noisy = noise.count or scenario.disturbance.name == "white"  # jitter is no swing
        return outcome if is_noisy else refined(spec.system, outcome, run)

    if policy and not feedback:  # nothing tells one such policy from another
        return compute()
    return memo("cell", (spec.system, scenario, feedback and feedback.identity, noise), compute)
