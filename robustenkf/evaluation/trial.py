"""`evaluate`: any policies, tried on one plant from the same starts and with the same noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from robustenkf.arguments import EVALUATE, completed
from robustenkf.arrays import Array
from robustenkf.checks import checked, non_negative, optional
from robustenkf.control.controller import Controller
from robustenkf.errors import InputError
from robustenkf.evaluation import course
from robustenkf.evaluation.course import Course, Layout
from robustenkf.evaluation.disturbances import SensorNoise
from robustenkf.evaluation.planning import Planning, time_findings
from robustenkf.evaluation.policies import Policy, as_policy
from robustenkf.evaluation.rollouts import Outcome, roll_out
from robustenkf.evaluation.scenario import Scenario, make_scenario, time_span
from robustenkf.evaluation.statistics import summarise
from robustenkf.evaluation.tally import METRICS
from robustenkf.findings import Finding, found, warn
from robustenkf.memo import Memo, no_memo
from robustenkf.plants.plant import spec_of
from robustenkf.plants.spec import Spec
from robustenkf.progress import progress_bar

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
        shown = [f"{name}_mean" for name in METRICS if self.table[f"{name}_mean"].any()]
        return self.table[[*shown, "diverged"]].to_string(float_format="{:.4g}".format)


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
    noise: float | None = None,
    q: ArrayLike | None = None,
    r: ArrayLike | None = None,
    seed: int | None = None,
    progress: bool | Callable[[float], object] = True,
    _memo: Memo = no_memo,
    _announce: Callable[[float], object] = lambda seconds: warn(time_findings(seconds)),
) -> Trial:
    """Roll out each policy, with its input held over each step and kept within the plant's limits.

    The first learned controller gives the defaults for dt, the horizon and the weights, and the
    operating point from which distances are measured. Without one, the plant does.

    Args:
        plant: a `Plant`, or a state-space object. It need not be the one that was learned on.
        policies: by name. Each is a callable from physical states to inputs, or None for u = u_eq.
            One with memory should be an object with `reset()`: each rollout gets a copy.
        horizon, dt: the length of a rollout, and the sampling time.
        rollouts, initial: how many starts to draw from the plant, or else the starts themselves.
        d0, disturbance: the amplitude of a disturbance on the inputs, as one number or one for
            each. It is "constant", a "sinusoid" or "white" noise.
        push: a constant that is added to dx/dt.
        delay: the samples by which the inputs are late.
        noise: the standard deviation of what is added to each reading. By default only a
            controller with sensors gets noise, as much as it was designed for.
        q, r: the weights of the cost that is reported.
        progress: whether to show a bar, or a function that is told of each share of a rollout.
    """
    named = dict(policies) if isinstance(policies, Mapping) else {"policy": policies}
    if not named:
        raise InputError("`policies` is empty. Give at least one, by name.")
    spec, noise = spec_of(plant), checked("`noise`", noise, optional(non_negative))
    given = {"dt": dt, "horizon": horizon, "rollouts": rollouts, "q": q, "r": r, "seed": seed}
    given |= {"d0": d0, "disturbance": disturbance, "push": push, "delay": delay}
    leader = next((p for p in named.values() if isinstance(p, Controller)), None)
    spec, options, findings = _settled(spec, leader, given)
    scenario = make_scenario(spec, options, initial)
    starts = spec.point.x_eq + np.resize(scenario.initial, (_trial_size(spec), spec.n_states))
    starts += 1e-3 * spec.sizes * np.random.default_rng(0).standard_normal(starts.shape)
    acting = {n: as_policy(n, p, spec.point, starts, scenario.dt) for n, p in named.items()}
    planners = [policy.planning for policy in acting.values() if policy and policy.planning]
    _announce(sum(each.expected_seconds(scenario) for each in planners))

    outcomes, total = {}, len(named) * len(scenario.initial)
    with progress_bar("rollouts", " rollouts", total, shown=progress is True) as bar:
        for name, policy in acting.items():
            tell = progress if callable(progress) else bar.update
            outcomes[name] = _outcome(spec, scenario, policy, noise, tell, _memo)
            findings += policy.findings if policy else ()
    rows = [_row(name, named[name], scenario, outcome) for name, outcome in outcomes.items()]
    table = pd.DataFrame(rows, index=list(named))
    planning = {
        n: Planning.described(o["planning"]) for n, o in outcomes.items() if "planning" in o
    }
    warn(findings + _findings(table, named, planning))
    return Trial(
        table,
        {name: {metric: o[metric] for metric in METRICS} for name, o in outcomes.items()},
        {name: _course(spec, scenario, outcome) for name, outcome in outcomes.items()},
        planning,
        _layout=layout_of(spec),
    )


def _trial_size(spec: Spec) -> int:
    return min({7, 8, 9} - {spec.n_states, spec.n_inputs})


def _settled(
    spec: Spec, leader: Controller | None, given: dict[str, Any]
) -> tuple[Spec, dict[str, Any], list[Finding]]:
    """The plant as seen from the trial's operating point, and every option."""
    dt, suggested = spec.dt, spec.horizon
    if leader and leader.K.shape == (spec.n_inputs, spec.n_states):
        design = leader._feedback.design
        spec, dt = spec.aimed_at(design.point), leader.dt
        suggested = suggested or design.about.get("horizon")
        fits = design.q.shape[:1] in ((), (spec.output.size if spec.output else spec.n_states,))
        weights = {"q": design.q if fits else None, "r": design.R}
        given = given | {name: w for name, w in weights.items() if given[name] is None}
    options = completed(EVALUATE, spec.kind, given)
    dt = options["dt"] = (given["dt"] is not None and options["dt"]) or dt
    horizon = options["horizon"] if given["horizon"] is not None else spec.horizon
    if not (dt and (horizon or suggested)):
        raise InputError(f"Give `{'horizon' if dt else 'dt'}`: nothing here suggests a value.")
    options["horizon"], findings = time_span(horizon, suggested or 0.0, dt)
    return spec, options, findings


def _outcome(
    spec: Spec,
    scenario: Scenario,
    policy: Policy | None,
    deviation: float | None,
    on_progress: Callable[[float], object],
    memo: Memo,
) -> Outcome:
    feedback = policy.feedback if policy else None
    noise = SensorNoise()
    if policy and policy.sensors is not None:
        noise = SensorNoise(len(policy.sensors), policy.noise if deviation is None else deviation)
    elif policy and deviation:
        noise = SensorNoise(spec.n_states, deviation)

    def compute() -> Outcome:
        step = spec.system.stepper(scenario.dt, scenario.push)
        outcome = roll_out(scenario, step, policy, noise, on_progress)
        if policy and policy.planning:
            outcome["planning"] = policy.planning.report(scenario.initial)
        return outcome

    if policy and not feedback:  # nothing tells one such policy from another
        return compute()
    law = feedback and (feedback.design, feedback.law.at_bound(feedback.law.bound))
    planned = feedback and feedback.plant and (feedback.design.plan or feedback.design.probes)
    model = (
        (feedback.plant.system, feedback.plant.output)
        if feedback and feedback.plant and planned
        else None
    )
    return memo("cell", (spec.system, scenario, law, model, noise), compute)


def _row(name: str, policy: Any, scenario: Scenario, outcome: Outcome) -> dict[str, Any]:
    (kind, amplitudes), bound, covered = vars(scenario.disturbance).values(), 0.0, False
    if isinstance(policy, Controller):
        law, B = policy._feedback.law, policy._feedback.design.B
        bound, covered = law.bound, kind != "white" and law.covers(B, amplitudes)
    return {
        "policy": name,
        "disturbance": kind,
        "d0": float(abs(amplitudes).max()),
        "lambda": bound,
        **summarise(outcome),
        "within_bound": covered or kind == "none",
        "headline": True,
        "on_grid": False,
    }


def _course(spec: Spec, scenario: Scenario, outcome: Outcome) -> Course:
    x_eq, steps = spec.point.x_eq, scenario.steps
    return Course(
        times=scenario.dt * course.sample_steps(steps),
        norm_mean=spec.norm_scale * outcome["norm_mean"],
        norm_std=spec.norm_scale * outcome["norm_std"],
        field_times=scenario.dt * course.snapshot_steps(steps, spec.n_states),
        field=x_eq + outcome["field"],
        states=x_eq[: outcome["states"].shape[2]] + outcome["states"],
        inputs=spec.point.u_eq + outcome["inputs"],
        diverged=int(np.isinf(outcome["ratio"]).sum()),
    )


def layout_of(spec: Spec) -> Layout:
    actuators: tuple[int, ...] = ()
    if spec.grid_shape:
        rest, nudges = np.zeros((spec.n_inputs, spec.n_states)), np.diag(spec.point.input_sizes)
        effects = spec.system.rhs(rest, nudges / 8) - spec.system.rhs(rest, -nudges / 8)
        # The middle one of the states that feel it most, for an actuator that acts evenly.
        strongest = (
            np.flatnonzero(row >= 0.999 * row.max()) for row in abs(np.nan_to_num(effects))
        )
        actuators = tuple(int(states[len(states) // 2]) for states in strongest)
    names = spec.state_names, spec.input_names
    return Layout(spec.point, *names, spec.grid_shape, spec.length, actuators)


def _findings(
    table: pd.DataFrame, policies: dict[str, Any], planning: dict[str, dict[str, float]]
) -> list[Finding]:
    lost = table[(table["diverged"] > 0) & np.array([p is not None for p in policies.values()])]
    findings = [
        found("policy_diverged", name=name, count=row["diverged"], rollouts=row["rollouts"])
        for name, row in lost.iterrows()
    ]
    return findings + [
        found("fell_back", name=n, **p) for n, p in planning.items() if p["fallbacks"]
    ]
