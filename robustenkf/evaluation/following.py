"""The reference of a trial, and the laws that follow it."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from robustenkf.control.law import Law
from robustenkf.control.path import Path
from robustenkf.control.reference import Reference
from robustenkf.errors import InputError, RobustEnKFError
from robustenkf.evaluation.scenario import Scenario
from robustenkf.evaluation.tracking import first_samples
from robustenkf.systems.spec import Spec

_LATER = 2.0 ** np.arange(11)  # multiples of the horizon, at which a reference is looked at
_SAME = 1e-6  # of a reference's range: two that are nearer differ only in their rounding


def trial_reference(given: Any, laws: dict[str, Law], plant: Spec) -> Reference | None:
    """The one that was given, or else that of the first law which has one."""
    own = next((law.path.reference for law in laws.values() if law.path), None)
    if given is None and own is None:
        return None
    for name, law in laws.items():
        if law.path and law.followed != plant.signal:
            raise _other_signal(name, law, *plant.signal)
    return own if given is None else Reference(given, *plant.signal)


def following(name: str, law: Law, reference: Reference, learned_on: Spec | None) -> Law:
    """A law that has a reference of its own keeps it."""
    if law.path:
        return law
    try:
        if (law := law.knowing(learned_on)).followed == (reference.size, reference.what):
            return law.following(reference, learned_on)
    except RobustEnKFError as error:
        message = f"The controller {name!r} cannot follow the `reference`. {error}"
        raise type(error)(message) from error.__cause__
    raise _other_signal(name, law, reference.size, reference.what)


def _other_signal(name: str, law: Law, size: int, what: str) -> InputError:
    own, own_what = law.followed
    return InputError(
        f"The controller {name!r} follows {own} {own_what}, but a `reference` for this plant has "
        f"{size} {what}. Give this plant the same `output` as the one that it was learned on."
    )


def late_warnings(reference: Reference, scenario: Scenario) -> list[str]:
    """A horizon that was left to its default knows nothing of when the reference moves."""
    wanted, end, first = scenario.wanted, scenario.dt * scenario.steps, reference.at(0.0)
    assert wanted is not None
    if (wanted.values[: scenario.steps] != wanted.values[0]).any():
        return []
    if all(value is None or (value == first).all() for value in map(reference.peek, end * _LATER)):
        return []
    return [f"The rollouts end at t={end:g}, before the `reference` has moved. Raise `horizon`."]


def walking(laws: dict[str, Law], steps: dict[str, int]) -> dict[str, Law]:
    """With their paths walked, once for laws that share one, as those that differ in λ do."""
    walked = cache(Path.walked)
    return {
        name: replace(law, path=law.path and walked(law.path, steps[name]))
        for name, law in laws.items()
    }


def path_warnings(
    laws: dict[str, Law], scenarios: dict[str, Scenario], reference: Reference
) -> list[str]:
    """Of laws that cannot follow their reference, or that have another than the trial's."""
    warnings = []
    for name, law in laws.items():
        path, scenario = law.path, scenarios[name]
        assert path and path.walk and scenario.wanted
        warnings += path.caveats + path.walk.warnings
        if path.reference is reference:
            continue
        own = first_samples(path.reference, scenario.dt, scenario.steps) - scenario.wanted.at_rest
        if (abs(own - scenario.wanted.at(np.arange(len(own)))) > _SAME * abs(own).max()).any():
            warnings.append(
                f"The controller {name!r} follows a reference of its own, but its errors are "
                "measured from the trial's, which differs. To have it follow the trial's, pass "
                "the controller that `follow` was called on."
            )
    return list(dict.fromkeys(warnings))
