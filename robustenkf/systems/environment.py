"""A plant that can only be reset and stepped, through Gymnasium's interface."""

import contextlib
import inspect
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.progress import count_calls
from robustenkf.errors import InputError
from robustenkf.systems.base import USUAL, Episodes, Integration, ReducedModel, RngOf, StartEpisodes
from robustenkf.systems.calling import blaming, real_array
from robustenkf.systems.observed import ObservedSystem


class Transition(NamedTuple):
    readings: Array
    action: Array  # as the environment got it
    is_lost: bool  # terminated, or not finite
    is_truncated: bool


@dataclass(frozen=True)
class Environment:
    """A user's environment, with flat arrays of physical values and clear errors."""

    env: Any
    low: Array  # these have the shape and the type of an action
    high: Array
    size: int | None = None  # of an observation, once one has been seen
    outputs: Array | None = None  # the entries of it that are read, if not all
    hold: int = 1  # the environment's steps in one of these

    def reset(self, rng: np.random.Generator) -> Array:
        with blaming():
            seed = {"seed": int(rng.integers(2**31))} if _takes_seed(self.env.reset) else {}
            result = self.env.reset(**seed)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError("reset() must return (observation, info), as Gymnasium's does.")
        if not np.isfinite(readings := self._read(result[0])).all():
            raise InputError("reset() returned an observation with a NaN or an infinity.")
        return readings

    def step(self, u: Array) -> Transition:
        """The action is kept within the action space, and held until any end of the episode."""
        for _ in range(self.hold):
            if (last := self._step(u)).is_lost or last.is_truncated:
                break
        return last

    def _step(self, u: Array) -> Transition:
        action = np.clip(u.reshape(self.low.shape).astype(self.low.dtype), self.low, self.high)
        applied = action.astype(float).ravel()
        count_calls(1)
        with self._resetting_on_error():
            with blaming():
                result = self.env.step(action)
            if not (isinstance(result, tuple | list) and len(result) == 5):
                raise InputError(
                    "step(u) must return (observation, reward, terminated, truncated, info), as "
                    "Gymnasium's does."
                )
            readings = self._read(result[0])
        is_lost = np.any(result[2]) or not np.isfinite(readings).all()
        return Transition(readings, applied, bool(is_lost), bool(np.any(result[3])))

    def leave(self) -> None:
        """Ready for its owner's next step, if it can be."""
        with contextlib.suppress(Exception):
            self.env.reset()

    @contextlib.contextmanager
    def _resetting_on_error(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            self.leave()
            raise

    def _read(self, observation: Any) -> Array:
        try:
            values = real_array(observation, "The environment").ravel()
        except InputError:
            raise InputError(
                f"The environment's observation is a {type(observation).__name__}, but must be one "
                "array of real numbers. If it has several parts, wrap the environment in "
                "gymnasium.wrappers.FlattenObservation."
            ) from None
        if self.size not in (None, len(values)):
            raise InputError(
                f"The environment's observation has changed from {self.size} entries to "
                f"{len(values)}. It must keep its size."
            )
        return values if self.outputs is None else values[self.outputs]


def _takes_seed(reset: Any) -> bool:
    parameters = inspect.signature(reset).parameters.values()
    return any(p.name == "seed" or p.kind is p.VAR_KEYWORD for p in parameters)


@dataclass(frozen=True, kw_only=True)
class EnvironmentSystem(ObservedSystem):
    """It is learned from its model, and tried on the environment itself."""

    environment: Environment = field(compare=False)
    y_eq: Array
    u_eq: Array
    least_time_limit: int  # in steps. An episode that is truncated sooner has failed
    reset_covariance: Array  # that a reset adds to the outputs, shared among an episode's steps

    adds_sensor_noise = True
    is_repeatable = False
    most_at_once = 1
    resets_itself = True

    def reduced(self, fit: dict[str, Any]) -> ReducedModel:
        """A reset moves the state unseen, like noise. An estimator that expected only the fit's
        errors would be too slow to catch an unstable plant as an episode starts."""
        model = super().reduced(fit)
        assert model.noise is not None
        jumps = self._likeliest @ self.reset_covariance @ self._likeliest.T / self.dt
        return replace(model, noise=replace(model.noise, process=model.noise.process + jumps))

    def episodes(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> StartEpisodes:
        if disturbance is not None:
            raise InputError(
                "An environment's state cannot be moved, so it takes no `push`. Disturb its inputs "
                "with `d0` instead."
            )

        def start(initial: Array, rng_of: RngOf) -> Episodes:
            first = self.environment.reset(rng_of(0))
            episode = _Episode(self, round(dt / self.dt))
            return Episodes((first - self.y_eq)[None], episode.step)

        return start


class _Episode:
    """One that is terminated, or truncated before its time limit, is a lost rollout."""

    def __init__(self, system: EnvironmentSystem, hold: int) -> None:
        self._system, self._hold = system, hold
        self._steps, self._is_over = 0, False

    def step(self, outputs: Array, u: Array, rows: Array) -> Array:
        system, environment = self._system, self._system.environment
        lost = np.full_like(outputs, np.nan)
        if self._is_over:
            raise InputError(
                f"The environment truncates its episodes after {self._steps} samples. Set "
                f"`horizon={self._steps * system.dt:g}` or less, or raise its time limit."
            )
        if not np.isfinite(u).all():
            return lost
        for _ in range(self._hold):
            readings, _, is_lost, self._is_over = environment.step(system.u_eq + u[0])
            self._steps += 1
            if is_lost or self._is_over:
                environment.leave()
                break
        is_early = self._is_over and self._steps < system.least_time_limit
        return lost if is_lost or is_early else (readings - system.y_eq)[None]
