"""A user's `step` that draws random numbers, as a system. Its gain is that of its mean."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.systems.averaging import SIGNIFICANT, average_jacobian
from robustenkf.systems.base import USUAL, Episodes, Integration, RngOf, StartEpisodes
from robustenkf.systems.calling import Batched, as_batched_noisy
from robustenkf.systems.functions import (
    FunctionSystem,
    find_periods,
    guess_state,
    require_finite_values,
    sample_inputs,
    state_sizes,
    unwrapping_warnings,
    usual_rates,
)
from robustenkf.systems.jacobian import require_finite
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.linearisation import Linearisation
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.trim import find_equilibrium, not_an_equilibrium

LEAST_REPEATS = 16
"""Of a probe. With fewer, its scatter says too little of its error."""

_AT_REST = 16  # times as many calls at the operating point, where the loop adds up any drift
_SCATTER_REPEATS = 64  # at each sample state, which gives the noise to a few percent
_NEWTON_STEPS = 12
_CHUNK = 1_000_000  # numbers in a batch
_OTHER_NOISE = (
    "step(x, u, rng) gave two answers with the same generator, so its results are not repeatable. "
    "Draw all of its noise from rng. If it keeps a state of its own, use Plant.from_environment."
)


@dataclass(frozen=True, kw_only=True)
class NoisySystem(FunctionSystem):
    """`rhs` and `stepper` give one draw. It is repeatable if its noise is all from `rng`."""

    dt: float
    repeats: int
    is_repeatable: bool = False
    process_noise: Array | None = None

    def drawing(self, rng: np.random.Generator) -> "NoisySystem":
        """With its noise from this generator, if the function takes one."""
        if not self.function.rng:
            return self
        return replace(self, function=replace(self.function, rng=rng))

    def rhs(self, x: Array, u: Array) -> Array:
        return self.drawing(np.random.default_rng(0)).rates(self.x_eq + x, self.u_eq + u)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        return FunctionSystem.stepper(
            self.drawing(np.random.default_rng(0)), dt, disturbance, integration
        )

    def episodes(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> StartEpisodes:
        if not self.function.rng:
            return super().episodes(dt, disturbance, integration)

        def start(initial: Array, rng_of: RngOf) -> Episodes:
            rngs = [rng_of(i) for i in range(len(initial))]

            def step(x: Array, u: Array, rows: Array) -> Array:
                each = replace(self.function, rng=[rngs[i] for i in rows])
                own = FunctionSystem.stepper(
                    replace(self, function=each), dt, disturbance, integration
                )
                return own(x, u)

            return Episodes(initial, step)

        return start

    def averaged(self, point: OperatingPoint) -> Linearisation:
        """Both ends of a probe get the same random numbers if they can, so that noise cancels."""
        n, m, calls = self.n_states, self.n_inputs, []
        ends = [self.drawing(np.random.default_rng(0))._repeat(1, 0.0) for _ in range(2)]

        def differences(*points: Array) -> Array:
            calls.append(2 * len(points[0]))
            ahead, behind = (f(p[:, :n], p[:, n:]) for f, p in zip(ends, points, strict=True))
            return ahead - behind

        _, widest, sides = point.input_probes()
        found = average_jacobian(
            differences,
            np.eye(n + m, n),
            np.append(self.sizes, point.input_sizes),
            np.append(np.full(n, np.inf), widest),
            np.append(np.zeros(n), sides),
            self.repeats,
        )
        A, B = np.hsplit(require_finite(found.values).T.copy(), [n])
        model, errors = LinearSystem.discrete(A, B, self.dt), found.errors.T / self.dt
        return Linearisation(model, sum(calls), errors, sizes=self.sizes, repeats=self.repeats)


def rng_parameter(function: Any) -> inspect.Parameter | None:
    try:
        return inspect.signature(function).parameters.get("rng")
    except (TypeError, ValueError):  # no function, or a compiled one
        return None


def needs_rng(function: Any) -> bool:
    parameter = rng_parameter(function)
    return parameter is not None and parameter.default is parameter.empty


def with_any_rng(function: Callable[..., Any]) -> Callable[..., Any]:
    """As a function of x and u alone."""
    return partial(function, rng=np.random.default_rng(0)) if rng_parameter(function) else function


def noisy_system(
    function: Callable[..., Any],
    dt: float,
    point: OperatingPoint,
    states: Array,
    *,
    given: tuple[bool, bool],
    batched: bool | None,
    trim: bool,
    names: tuple[str, ...],
    repeats: int,
) -> tuple[NoisySystem, OperatingPoint, list[str]]:
    """Try the function on these physical `states`, and find its operating point."""
    rng = np.random.default_rng(0) if rng_parameter(function) else None
    name, inputs = "step(x, u, rng)" if rng else "step(x, u)", sample_inputs(point, len(states))
    with np.errstate(all="ignore"):
        called = Batched(function, name, len(point.x_eq), False, rng=rng, obstacle="it is noisy")
        called = as_batched_noisy(called, (states, inputs), batched)
        require_finite_values(name, called(states, inputs), states, inputs)
        nothing = np.zeros(len(point.x_eq))
        system = NoisySystem(
            function=called,
            dt=dt,
            x_eq=point.x_eq,
            u_eq=point.u_eq,
            sizes=state_sizes(states - point.x_eq, point.x_eq),
            noise=nothing,
            floor=nothing,
            samples=nothing,
            periods=find_periods(called, point, states, inputs, is_noisy=True),
            repeats=repeats,
        )
        warnings = unwrapping_warnings(system.periods, names)
        if rng:
            first, again = (system.rhs(states - point.x_eq, inputs - point.u_eq) for _ in range(2))
            system = replace(system, is_repeatable=np.array_equal(first, again))
            warnings += [] if system.is_repeatable else [_OTHER_NOISE]
        if trim:
            usual = usual_rates(system.rates(states, inputs))
            system, point, moved = _trim(system, point, states, usual, given, names)
            warnings += moved
        samples = system.rates(states, sample_inputs(point, len(states)))
        noise = _process_noise(system, states)
    return replace(system, samples=samples, process_noise=noise), point, warnings


def _process_noise(system: NoisySystem, states: Array) -> Array | None:
    """Averaged over these states, since it may grow with them. None if there is none."""
    x = np.tile(states, (_SCATTER_REPEATS, 1))
    draws = system.rates(x, np.tile(system.u_eq, (len(x), 1))).reshape(-1, *states.shape)
    variances = np.nan_to_num((draws - draws[0]).var(axis=0, ddof=1))  # exactly 0 if all agree
    return np.sqrt(system.dt * variances.mean(axis=0)) if variances.any() else None


def _trim(
    system: NoisySystem,
    stated: OperatingPoint,
    states: Array,
    usual: Array,
    given: tuple[bool, bool],
    names: tuple[str, ...],
) -> tuple[NoisySystem, OperatingPoint, list[str]]:
    """Newton's method on the mean, until the drift that is left could be noise."""

    def at(point: OperatingPoint) -> NoisySystem:
        sizes = state_sizes(states - point.x_eq, point.x_eq)
        return replace(system, x_eq=point.x_eq, u_eq=point.u_eq, sizes=sizes)

    def drift_at(point: OperatingPoint) -> tuple[Array, Array]:
        mean, error = _mean_rates(at(point))
        return mean, SIGNIFICANT * error + 1e-6 * usual

    drift, tolerance = drift_at(stated)
    if (abs(drift) <= tolerance).all():
        return system, stated, []
    if not given[0]:
        stated = replace(stated, x_eq=guess_state(states))
        drift, tolerance = drift_at(stated)
    point, sizes, first, moved = stated, at(stated).sizes, (drift, tolerance), list[str]()
    for _ in range(_NEWTON_STEPS):
        if (abs(drift) <= tolerance).all():
            return at(point), point, moved
        tangent = partial(_tangent, at(point).averaged(point).model, point, drift)
        point, moved = find_equilibrium(tangent, stated, given, sizes, tolerance, names)
        drift, tolerance = drift_at(point)
    raise not_an_equilibrium(*first, stated, names)


def _tangent(model: LinearSystem, at: OperatingPoint, drift: Array, x: Array, u: Array) -> Array:
    return drift + model.rhs(x - at.x_eq, u - at.u_eq)


def _mean_rates(system: NoisySystem) -> tuple[Array, Array]:
    """At the operating point, with the standard error."""
    count = min(_AT_REST * system.repeats, max(system.repeats, _CHUNK // system.n_states))
    x, u = (np.tile(value, (count, 1)) for value in (system.x_eq, system.u_eq))
    rates = system.rates(x, u)
    require_finite_values(system.function.name, rates, x, u)
    return rates.mean(axis=0), rates.std(axis=0) / np.sqrt(count)
