"""What goes into synthesis, and what comes out: a problem, a model, and a value function."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import ReducedModel, System
from robustenkf.systems.linearisation import Linearisation
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.spec import Spec

NO_EFFECT = (
    "Small changes of the inputs have no effect at the operating point, as in a dead zone, "
    "beyond a limit or with u². Set u_eq where they have one."
)
_ALWAYS_REPORTED = (
    "step",
    "horizon",
    "steps",
    "simulator_calls",
    "sampling_error",
    "gain_error",
    "cost_ratio",
    "horizon_gain_error",
)


@dataclass(frozen=True)
class Problem:
    """The optimal control problem, whichever model and method solve it."""

    plant: Spec = field(compare=False)  # which is more than a cache key should hold
    cost: Cost
    dt: float | None  # the sampling time. None until it has been chosen
    sampled: bool  # whether a design for held inputs was asked for
    horizon: float | None  # None is infinite
    sensors: Sensors | None  # None if the law is given the whole state
    seed: int
    progress: bool = field(compare=False)

    @property
    def is_held(self) -> bool:
        """Whether the design is for inputs that are held over dt."""
        return bool(self.sampled or self.plant.system.dt)

    @property
    def hold(self) -> float | None:
        """For how long, if it is."""
        return self.dt if self.is_held else None


@dataclass(frozen=True)
class Value:
    """The value function ½ xᵀP x, and its optimal control −gain · x."""

    P: Array
    gain: Array
    report: dict[str, Any]  # `Controller.diagnostics`
    warnings: list[str]

    def reporting(self, **figures: Any) -> "Value":
        return replace(self, report=self.report | figures)

    def unconverged(self, shortfall: str, *warnings: str) -> "Value":
        """The `shortfall` is the reason in a few words, for the report."""
        report = self.report | {"converged": False, "shortfall": shortfall}
        return replace(self, report=report, warnings=[*self.warnings, *warnings])


def new_report(**figures: Any) -> dict[str, Any]:
    """With the entries that every method has."""
    return {"converged": True, "shortfall": ""} | dict.fromkeys(_ALWAYS_REPORTED) | figures


class Suspect(NamedTuple):
    """An approximation behind a gain, to be named if that gain proves unstable."""

    subject: str  # of "… does not stabilise the plant"
    remedy: str


@dataclass(frozen=True)
class Model:
    """What a value function is learned on: a system in the coordinates x = basis · z."""

    system: System
    linearisation: Linearisation
    basis: Array  # (its states, plant states)
    modes: Array  # the way back, z = modesᵀ · x
    fit: dict[str, Any] = field(default_factory=dict)  # the diagnostics of a fit to data
    warnings: tuple[str, ...] = ()
    suspect: Suspect | None = None
    is_projection: bool = False  # of a plant that is too large to linearise
    # The Riccati solutions that are known already, by whether they are for held inputs.
    solutions: dict[bool, Value] = field(default_factory=dict)

    def states_to_settle(self, plant: Spec) -> Array | None:
        """For an equation, a few initial states that a trial should see decay."""
        return plant.sample_states(4) @ self.basis.T if plant.regridded else None

    @staticmethod
    def whole(plant: Spec) -> "Model":
        identity = np.eye(plant.n_states)
        return Model(plant.system, plant.linearisation, identity, identity)

    @staticmethod
    def reduced(reduced: ReducedModel, **rest: Any) -> "Model":
        system, basis, modes = reduced.system, reduced.basis, reduced.modes
        return Model(system, Linearisation(system), basis, modes, reduced.fit, **rest)
