"""A trial that is ready to run: the plant, and each policy with its scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from robustenkf.common.arguments import EVALUATE, complete_arguments
from robustenkf.common.arrays import Array
from robustenkf.common.checks import checked, list_of, non_negative, optional
from robustenkf.common.memo import stored_result
from robustenkf.control.law import Law
from robustenkf.errors import InputError
from robustenkf.evaluation.accuracy import accurate_outcome
from robustenkf.evaluation.countdown import Countdown
from robustenkf.evaluation.following import (
    following,
    late_warnings,
    path_warnings,
    trial_reference,
    walking,
)
from robustenkf.evaluation.outcome import Outcome
from robustenkf.evaluation.policies import Policy, as_policy
from robustenkf.evaluation.readings import sensor_noises, sensors_of, shares_state
from robustenkf.evaluation.rollouts import roll_out
from robustenkf.evaluation.scenario import Scenario, initial_deviations, make_scenario, time_span
from robustenkf.systems.base import Integration
from robustenkf.systems.calling import telling_size
from robustenkf.systems.spec import Spec
from robustenkf.systems.workers import spread_over

_BARE_CONTROLLER = (
    "This controller was stored without its `q` and its sensors' `noise`, so the trial takes 1 "
    "and 0. Give them if they were otherwise."
)


@dataclass(frozen=True)
class Setup:
    """Each mapping is by the policy's name."""

    plant: Spec  # in deviations from the trial's operating point
    laws: dict[str, Law]  # of the learned controllers
    policies: dict[str, Policy | None]
    scenarios: dict[str, Scenario]
    workers: int
    warnings: list[str]

    @property
    def rollouts(self) -> int:
        """Of all policies together."""
        return sum(len(scenario.initial) for scenario in self.scenarios.values())

    def roll_out(self, countdown: Countdown) -> dict[str, Outcome]:
        plants = self.plant, *(law.plant for law in self.laws.values() if law.plant)
        with spread_over(self.workers, any(plant.system.has_function for plant in plants)):
            return {name: self._outcome(name, countdown) for name in self.policies}

    def _outcome(self, name: str, countdown: Countdown) -> Outcome:
        policy, scenario = self.policies[name], self.scenarios[name]
        planning, system = policy.planning if policy else None, self.plant.system

        def one_pass(integration: Integration) -> Outcome:
            return roll_out(scenario, system, policy, integration, countdown)

        def compute() -> Outcome:
            if planning:  # whose first decision, and so its first measured pace, may be far off
                countdown.expect_planning(planning.expected_seconds(scenario))
            # A second pass would not repeat a planner's decisions, and jitter is no swing.
            may_repeat = not planning and scenario.noise is None and scenario.disturbance != "white"
            outcome = accurate_outcome(self.plant, scenario, one_pass, may_repeat, bool(planning))
            return replace(
                outcome, planning=planning.report(scenario.initial) if planning else None
            )

        with countdown.of_policy(len(scenario.initial), system.has_function):
            # Nothing tells one user's policy from another.
            if (policy and not policy.law) or not system.is_repeatable:
                return compute()
            identity = policy.law.identity if policy and policy.law else None
            key = system, scenario, identity, policy and policy.sensors, self.plant.compiles
            return stored_result("cell", key, compute)


def set_up(
    plant: Spec,
    named: dict[str, Any],
    *,
    initial: Any = None,
    noise: Any = None,
    reference: Any = None,
    learned_on: Mapping[str, Spec | None] | None = None,
    **given: Any,
) -> Setup:
    """Each policy is a `Law`, a user's callable or None. `given` are arguments of `EVALUATE`.

    A law that is to follow a `reference` needs to know of the plant that it was `learned_on`.
    """
    deviations = checked("`noise`", noise, optional(list_of(non_negative)))
    laws = {name: policy for name, policy in named.items() if isinstance(policy, Law)}
    for name, law in laws.items():
        sensors_of(name, law, plant)  # which refuses a plant that does not fit
    leader = next(iter(laws.values()), None)
    if leader and shares_state(leader, plant):
        plant = plant.aimed_at(leader.point)
    elif leader and leader.regulator.is_hidden:  # its cost is on its readings
        plant = replace(plant, output=plant.output or plant.measurement)
    if followed := trial_reference(reference, laws, plant):
        own = learned_on or {}
        laws = {name: following(name, law, followed, own.get(name)) for name, law in laws.items()}
    values, dts, warnings = _choose_timing_and_weights(plant, named, leader, given)
    warnings += _delay_warnings(laws, dts, values["delay"])
    if leader and not leader.about and given.get("q") is None:
        warnings.append(_BARE_CONTROLLER)

    initial = initial_deviations(plant, initial, values["rollouts"], values["seed"])
    distinct = dict.fromkeys(dts.values())
    by_dt = {dt: make_scenario(plant, initial, values | {"dt": dt}, followed) for dt in distinct}
    if followed:
        laws = walking(laws, {name: by_dt[dt].steps for name, dt in dts.items()})
    samples, named = _sample_states(plant, initial), named | laws
    policies = {
        name: as_policy(name, named[name], plant, samples, dt, by_dt[dt].wanted)
        for name, dt in dts.items()
    }
    warnings += [warning for policy in policies.values() if policy for warning in policy.warnings]
    noises = sensor_noises(policies, deviations, plant.n_states)
    scenarios = {name: replace(by_dt[dt], noise=noises.get(name)) for name, dt in dts.items()}
    if followed:
        warnings += late_warnings(followed, by_dt[min(by_dt)])
        warnings += path_warnings(laws, scenarios, followed)
    return Setup(plant, laws, policies, scenarios, values["workers"], warnings)


def _sample_states(plant: Spec, initial: Array) -> Array:
    """Physical ones that all differ, to try users' policies on."""
    shape = telling_size(plant.n_states, plant.n_inputs), plant.n_states
    offsets = 1e-3 * plant.sizes * np.random.default_rng(0).standard_normal(shape)
    return plant.point.x_eq + np.resize(initial, shape) + offsets


def _choose_timing_and_weights(
    plant: Spec, named: dict[str, Any], leader: Law | None, given: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, float], list[str]]:
    """With each policy's dt. What is not given comes from the first law, or else from the plant."""
    dt, suggested = plant.dt, plant.horizon
    if leader:
        dt, suggested = leader.dt, suggested or leader.about.get("horizon")
        q, weighed = leader.regulator.q, plant.output.size if plant.output else plant.n_states
        q = q / plant.q_scale  # as its user gave it
        weights = {"q": q if q.shape[:1] in ((), (weighed,)) else None, "r": leader.regulator.R}
        given = given | {name: w for name, w in weights.items() if given.get(name) is None}
    values = complete_arguments(EVALUATE, plant.kind, given)
    shared_dt = None if given.get("dt") is None else values["dt"]
    horizon = plant.horizon if given.get("horizon") is None else values["horizon"]
    if not ((dt := shared_dt or dt) and (horizon or suggested)):
        raise InputError(f"Give `{'horizon' if dt else 'dt'}`: nothing here suggests a value.")
    dts = {
        name: shared_dt or (policy.dt if isinstance(policy, Law) else dt)
        for name, policy in named.items()
    }
    horizon, warnings = time_span(horizon, suggested or 0.0, set(dts.values()))
    if (delay := values["delay"]) is None:
        delay = leader.delay if leader else 0
    return values | {"horizon": horizon, "delay": delay}, dts, warnings


def _delay_warnings(laws: dict[str, Law], dts: dict[str, float], samples: int) -> list[str]:
    warnings = []
    for name, law in laws.items():
        delay, margin = dts[name] * samples, law.about.get("margins", {}).get("delay", 0)
        if 0 < margin < abs(delay - law.dt * law.delay):
            designed = (
                f" differs from the {law.dt * law.delay:g} that {name!r} is designed for, and"
                * bool(law.delay)
            )
            warnings.append(
                f"The delay of {delay:g}{designed} exceeds the controller's delay margin of "
                f"{margin:.3g}, so its linear loop may be unstable. Design for it with "
                f"`learn(delay={round(delay / law.dt)})`."
            )
    return warnings
