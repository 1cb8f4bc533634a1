"""Hydra's tree, checked and turned into frozen dataclasses. conf/ says what each key means."""

import dataclasses
import difflib
from collections.abc import Collection
from dataclasses import dataclass
from typing import Annotated, Any, get_args

from robustenkf.arrays import Array
from robustenkf.checks import (
    Check,
    Expected,
    auto_or,
    finite,
    flag,
    list_of,
    non_negative,
    one_of,
    positive,
    text,
    weight,
    whole,
)
from robustenkf.errors import InputError
from robustenkf.plants.pdes import EQUATIONS, coefficient_names

Positive = Annotated[float, positive]
AutoPositive = Annotated[float | None, auto_or(positive)]
Count = Annotated[int, whole(1)]
Flag = Annotated[bool, flag]
Grid = Annotated[tuple[float, ...], list_of(non_negative, may_be_empty=True)]


@dataclass(frozen=True)
class PDESettings:
    name: str
    horizon: float
    dt: float
    points: int
    actuators: int
    length: float
    coefficients: dict[str, float]


@dataclass(frozen=True)
class OwnSystemSettings:
    name: str
    horizon: float | None
    dt: float | None
    path: str = ""
    system: str = ""
    initial_spread: float = 0.0


_OWN_SYSTEM_KEYS: dict[str, dict[str, Check]] = {
    "python": {"path": text, "initial_spread": positive},
    "matrices": {"path": text, "initial_spread": positive},
    "snapshots": {"path": text},
    "controlgym_linear": {"system": text, "initial_spread": positive},
}


@dataclass(frozen=True)
class SimulatorSettings:
    name: Annotated[str, one_of("full", "dmdc")]
    rank: Annotated[int | None, auto_or(whole(1))]
    trajectories: Count
    duration: AutoPositive
    amplitude: Positive
    hold: Count

    def steps(self, dt: float) -> int:
        return 3000 if self.duration is None else round(self.duration / dt)


@dataclass(frozen=True)
class PlantSettings:
    name: Annotated[str, one_of("native", "controlgym")]


@dataclass(frozen=True)
class EnKFSettings:
    name: Annotated[str, one_of("paper", "sqrt")]
    particles: Count
    spread: Positive
    step: AutoPositive
    horizon: AutoPositive
    max_steps: Annotated[int, whole(10)]


@dataclass(frozen=True)
class ControllerSettings:
    name: Annotated[str, one_of("enkf", "lqr")]
    known_b: Flag


@dataclass(frozen=True)
class RobustSettings:
    name: Annotated[str, one_of("paper", "matched", "integral")]
    r: Positive
    units: Annotated[str, one_of("input", "state")]
    known_b: Flag


@dataclass(frozen=True)
class DisturbanceSettings:
    name: Annotated[str, one_of("constant", "sinusoid", "none", "white")]
    d0: Annotated[tuple[float, ...], list_of(finite)]


@dataclass(frozen=True)
class SensorSettings:
    name: Annotated[str, one_of("state", "points")]
    count: Count
    positions: Annotated[tuple[int, ...] | None, auto_or(list_of(whole(0)))]
    noise: Positive
    process_noise: Positive
    drift: Positive

    @property
    def number(self) -> int:
        return self.count if self.positions is None else len(self.positions)


@dataclass(frozen=True)
class SweepSettings:
    lambdas: Grid
    d0s: Grid


@dataclass(frozen=True)
class CostSettings:
    q: Annotated[Array, weight(definite=False)]
    r: Annotated[Array, weight(definite=True)]
    g: Annotated[Array, weight(definite=True)]


@dataclass(frozen=True)
class Settings:
    pde: PDESettings | OwnSystemSettings
    simulator: SimulatorSettings
    plant: PlantSettings
    enkf: EnKFSettings
    controller: ControllerSettings
    robust: RobustSettings
    disturbance: DisturbanceSettings
    sensors: SensorSettings
    sweep: SweepSettings
    cost: CostSettings
    lambda_: Annotated[float, non_negative]
    rollouts: Count
    seed: Annotated[int, whole(0)]
    cache: Flag


def parse_settings(tree: dict[str, Any]) -> Settings:
    """Check each value alone. `limits` checks them against each other."""
    return _section(Settings, tree, "")


def suggestion(word: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(sorted(known))}."


def _section(kind: Any, tree: Any, prefix: str) -> Any:
    def check_for(field: dataclasses.Field[Any]) -> Check:
        if field.name == "pde":
            return _pde
        if dataclasses.is_dataclass(field.type):
            return lambda branch: _section(field.type, branch, f"{field.name}.")
        return get_args(field.type)[1]

    checks = {field.name.rstrip("_"): check_for(field) for field in dataclasses.fields(kind)}
    return kind(*_checked(tree, checks, prefix).values())


def _pde(tree: Any) -> PDESettings | OwnSystemSettings:
    if not isinstance(tree, dict):
        raise Expected("a group of keys")
    names = one_of(*EQUATIONS, *_OWN_SYSTEM_KEYS)
    name = _value(tree, "name", names, "pde.")
    if name in _OWN_SYSTEM_KEYS:
        timing = {"name": names, "horizon": auto_or(positive), "dt": auto_or(positive)}
        return OwnSystemSettings(**_checked(tree, timing | _OWN_SYSTEM_KEYS[name], "pde."))
    grid = {"name": names, "horizon": positive, "dt": positive, "length": positive}
    grid |= {"points": whole(4), "actuators": whole(1)}
    own = dict.fromkeys(coefficient_names(name), positive)
    values = _checked(tree, grid | own, "pde.")
    return PDESettings(coefficients={key: values.pop(key) for key in own}, **values)


def _checked(tree: Any, checks: dict[str, Check], prefix: str) -> dict[str, Any]:
    if not isinstance(tree, dict):
        raise Expected("a group of keys")
    for key in tree:
        if key not in checks:
            known = [prefix + name for name in checks]
            raise InputError(
                f"There is no key {prefix}{key}. {suggestion(f'{prefix}{key}', known)}"
            )
    return {key: _value(tree, key, check, prefix) for key, check in checks.items()}


def _value(tree: dict[str, Any], key: str, check: Check, prefix: str) -> Any:
    if tree.get(key, "???") == "???":
        raise InputError(f"{prefix}{key} is not set. Add {prefix}{key}=… to the command.")
    try:
        return check(tree[key])
    except Expected as wanted:
        shown = repr(tree[key]) if len(repr(tree[key])) < 60 else repr(tree[key])[:57] + "…"
        raise InputError(f"{prefix}{key} is {shown}, but must be {wanted}.") from None
