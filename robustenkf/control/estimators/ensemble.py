"""An ensemble Kalman filter on the nonlinear plant and its nonlinear measurement.

Each member is a state z with a disturbance d on the inputs. The filter is a deterministic
square-root one: the readings transform the members' deviations from their mean (Bishop, Etherton
and Majumdar's ETKF), and so does the process noise (Raanes, Carrassi and Bertino's SQRT-CORE). On a
linear plant it is the Kalman filter, once there are more members than z and d have entries.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.common.memory import require_memory
from robustenkf.common.seeds import Stream, generator
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.estimators.base import Estimator
from robustenkf.control.estimators.fixed_gain import FixedGain
from robustenkf.control.planner.stepping import cheap_stepper
from robustenkf.control.regulator import Regulator
from robustenkf.errors import InputError
from robustenkf.synthesis.kalman import Sensing
from robustenkf.synthesis.methods import Method
from robustenkf.synthesis.problem import Problem
from robustenkf.systems.sensors import Sensors
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law

_FEWEST, _MOST = 10, 50  # members, where their number is not given
_COPIES = 20.0  # of the ensemble, that a sample holds at once
_OVERFLOWED = 1e100  # beyond which squares and their sums may overflow
_EMPTY = np.empty((0, 0))


class Running(NamedTuple):
    """The filter's estimate for a batch of loops."""

    ensemble: Array  # (loops, members, z and d). NaN for a loop that has lost every member
    step: Stepper
    sensors: Sensors


@dataclass(frozen=True)
class EnsembleFilter(Estimator):
    members: int | None = None
    steady: FixedGain = field(default_factory=FixedGain)  # what it settles to near rest
    prior: Array = field(default_factory=lambda: _EMPTY)  # the members that it starts from
    process_noise: Array = field(default_factory=lambda: _EMPTY)  # of each entry, in a sample
    basis: Array = field(default_factory=lambda: _EMPTY)  # the regulator's
    dt: float = 0.0
    plant: Spec | None = field(default=None, kw_only=True, compare=False)

    name = "ensemble"

    def __post_init__(self) -> None:
        for name in ("sensors", "noise", "y_eq"):
            object.__setattr__(self, name, getattr(self.steady, name))

    def start(self, count: int) -> Running:
        assert self.plant is not None and self.sensors is not None
        sensors = Sensors(self.sensors, None if self.y_eq is None else self.plant.measurement)
        return Running(
            np.tile(self.prior, (count, 1, 1)), cheap_stepper(self.plant, self.dt), sensors
        )

    def correct(self, estimate: Running, readings: Array) -> tuple[Running, Array]:
        n, ensemble = self.basis.shape[1], estimate.ensemble
        expected = _of_finite(estimate.sensors, ensemble[:, :, :n], readings.shape[1])
        both = _replace_lost(np.dstack([ensemble, expected / self.noise]))
        ensemble, expected = np.split(both, [ensemble.shape[2]], axis=2)
        alive = np.isfinite(ensemble[:, 0, 0] + readings.sum(axis=1))
        ensemble[alive] = analyse(ensemble[alive], expected[alive], readings[alive] / self.noise)
        return estimate._replace(ensemble=ensemble), ensemble[:, :, :n].mean(axis=1) @ self.basis.T

    def predict(self, estimate: Running, u: Array) -> Running:
        n = self.basis.shape[1]
        z, d = np.split(estimate.ensemble, [n], axis=2)
        z = _of_finite(
            lambda rows: estimate.step(*np.hsplit(rows, [n])), np.dstack([z, u[:, None] + d]), n
        )
        ensemble = _replace_lost(np.dstack([z, d]))
        alive = np.isfinite(ensemble[:, 0, 0])
        ensemble[alive] = add_unit_noise(ensemble[alive] / self.process_noise) * self.process_noise
        return estimate._replace(ensemble=ensemble)

    def check(self, plant: Spec) -> None:
        if plant.system.hides_state:
            raise InputError(
                '`estimator="ensemble"` runs a simulator of the state, and this plant is known by '
                'its outputs alone. Use `estimator="fixed"`, which is exact for its linear model.'
            )
        if plant.system.process_noise is not None:
            raise InputError(
                '`estimator="ensemble"` compares a few members, which a `noisy` step would '
                "scatter. Learn from the step without its noise, give that as `process_noise`, and "
                "evaluate on the noisy one."
            )
        size = plant.n_states + plant.n_inputs
        require_memory({"`members`": _COPIES * (self.members or _MOST) * size})

    def design(self, sensing: Sensing, problem: Problem, method: Method) -> tuple[Self, list[str]]:
        plant, (steady, warnings) = problem.plant, self.steady.design(sensing, problem, method)
        n, m, rng = plant.n_states, plant.n_inputs, generator(problem.seed, Stream.MEMBERS)
        members = self.members or int(np.clip(2 * (n + m), _FEWEST, _MOST))
        noise = np.append(sensing.process_noise, sensing.drift) * sensing.dt**0.5
        prior = np.pad(plant.draw(rng, members), ((0, 0), (0, m)))
        prior += noise * rng.standard_normal(prior.shape)  # so that no two members are the same
        if self.members and members <= min(n + m, _MOST - 1):
            warnings = [
                *warnings,
                f"`members={members}` cannot span the {n} states and {m} disturbances, so the "
                "filter ignores its errors in some directions, and the margins may not hold. Leave "
                "it out.",
            ]
        designed = replace(self, steady=steady, prior=prior, process_noise=noise)
        return replace(designed, basis=sensing.basis, dt=sensing.dt, plant=plant), warnings

    def linearised(self, regulator: Regulator, dt: float) -> Estimator:
        return self.steady.linearised(regulator, dt)

    @property
    def obstacle(self) -> Obstacle:
        part = "an ensemble estimator, which calls the simulator"
        return Obstacle(part, 'Learn it with `estimator="fixed"`.')

    def arrays(self, dt: float) -> Stored:
        return self.steady.arrays(dt) | {"prior": self.prior, "wander": self.process_noise}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        if "prior" not in stored:
            return None
        steady = FixedGain.stored_in(stored)
        return cls(
            None, steady, stored["prior"], stored["wander"], stored["basis"], float(stored["dt"])
        )

    def attach_plant(
        self, law: "Law", plant: Spec | None, simulator: Simulator | None, source: str
    ) -> Self:
        if plant is None:
            raise InputError(
                f"{source} needs its plant to estimate the state: load_controller(path, plant=…)."
            )
        self.check(plant)
        return replace(self, plant=plant)


def analyse(ensemble: Array, expected: Array, readings: Array) -> Array:
    """The Kalman update of each loop's ensemble (loops, members, entries).

    `expected` are its members' readings. These and the `readings` have noise of unit variance.
    """
    root = (ensemble.shape[1] - 1) ** 0.5
    deviations, mean = _deviations(ensemble), expected.mean(axis=1, keepdims=True)
    U, s, Vt = np.linalg.svd((expected - mean) / root, full_matrices=False)
    seen, s = U.swapaxes(1, 2) @ deviations, s[:, None]
    weights = (readings[:, None] - mean) @ Vt.swapaxes(1, 2) * s / (1 + s**2) / root
    return ensemble + (weights + U * ((1 + s**2) ** -0.5 - 1)) @ seen


def add_unit_noise(ensemble: Array) -> Array:
    """Widen each ensemble so that its covariance gains the identity, within the members' span."""
    rank = ensemble.shape[1] - 1
    U, s, Vt = np.linalg.svd(_deviations(ensemble), full_matrices=False)
    gained = (np.sqrt(s**2 + rank) - s)[:, None, :rank]
    return ensemble + _deviations(U[:, :, :rank] * gained @ Vt[:, :rank])


def _deviations(ensemble: Array) -> Array:
    return ensemble - ensemble.mean(axis=1, keepdims=True)


def _of_finite(function: Callable[[Array], Array], members: Array, width: int) -> Array:
    """A function of rows, for each member. A user's code is never given a NaN."""
    values, is_finite = np.full((*members.shape[:2], width), np.nan), np.isfinite(members).all(2)
    if is_finite.any():
        with np.errstate(all="ignore"):
            values[is_finite] = function(members[is_finite])
    return values


def _replace_lost(ensemble: Array) -> Array:
    """A member that has left the simulator's domain, or overflowed, moves to the others' mean."""
    is_kept = (abs(ensemble) < _OVERFLOWED).all(axis=2, keepdims=True)
    if is_kept.all():
        return ensemble
    with np.errstate(all="ignore"):
        mean = np.where(is_kept, ensemble, 0).sum(1, keepdims=True) / is_kept.sum(1, keepdims=True)
    return np.where(is_kept, ensemble, mean)
