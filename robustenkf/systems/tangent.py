"""A large plant's linearisation, as products with a batch that come from calls of its simulator."""

import functools
from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.errors import InputError
from robustenkf.systems.base import Integration
from robustenkf.systems.breaks import secant_errors
from robustenkf.systems.integrator import adaptive_stepper
from robustenkf.systems.jacobian import Derivatives, Function, differentiate, require_finite
from robustenkf.systems.linear import LinearStepper, LinearSystem
from robustenkf.systems.linearisation import probed_map
from robustenkf.systems.spec import Spec

_SIZES = 4.0 ** -np.arange(-4, 17)  # of a probe, relative to the typical size
_ONE_SIDED = 1e-6  # the error up to which one call will do for a derivative, in place of two
_TOLERANCE = 1e-3  # of a substep. The cost feels its square
_LEAP = 64  # from so many of a plant's own steps on, a stabilised method needs fewer calls
_SLIGHT = 1e-8  # a share of the typical size at which a built-in plant is linear
_SMOOTHINGS = 4  # each is a half step of the implicit Euler method
_CHUNK = 200_000  # entries in a batch, so that it stays in the processor's cache


class Probe:
    """The derivative of f at zero along any rows, with one size of probe for all.

    The size is that which best repeats what `differentiate` finds along the `samples`.
    """

    def __init__(self, f: Function, samples: Array, units: Array) -> None:
        self._f, self._units, self._centre = f, units, f(0 * samples[:1])
        samples = samples / _largest(samples, units)
        exact = require_finite(differentiate(f, samples, np.full(len(samples), 4.0)).values)
        scale = np.linalg.norm(exact) or 1.0

        def error(size: float) -> float:
            self._size = size
            try:
                with np.errstate(all="ignore"):
                    gap = np.linalg.norm(self(samples) - exact) / scale
            except InputError:  # a large probe may leave the function's domain
                return np.inf
            return float(np.nan_to_num(gap, nan=np.inf))

        for is_central in (False, True):  # a one-sided difference takes half the calls
            self._is_central = is_central
            self.error, self._size = min((error(size), size) for size in _SIZES)
            if self.error < _ONE_SIDED:
                break

    def __call__(self, rows: Array) -> Array:
        factor = self._size / _largest(rows, self._units)
        if self._is_central:
            return (self._f(factor * rows) - self._f(-factor * rows)) / (2 * factor)
        change = self._f(factor * rows) - self._centre
        change /= factor
        return change


class Tangent:
    """`units` (n,) are deviations that the states may be expected to take."""

    def __init__(self, spec: Spec, units: Array) -> None:
        self._spec, self.system, self.units, self.calls = spec, spec.system, units, 0
        self._simulator = probed_map(self.system)
        self._stepper = functools.lru_cache(1)(self._own_stepper)

    @functools.cached_property
    def input_rows(self) -> Array:
        """Bᵀ: each row is the rate of the states under one unit input."""
        return require_finite(self.input_derivatives(lambda z: z).values)

    @functools.cached_property
    def _probe(self) -> Probe:
        rng = np.random.default_rng(0)
        noise = self.units * rng.standard_normal(len(self.units))
        samples = np.vstack([self._spec.draw(rng, 1), noise])
        return Probe(self._call_unforced, samples, self.units)

    @functools.cached_property
    def _integrate(self) -> Stepper:
        """One stepper serves every length of step, which it is given as a further input."""
        return adaptive_stepper(
            lambda x, u: u[:, -1:] * self.rates(x, u[:, :-1]),
            1.0,
            scale=self.units,
            noise=_ONE_SIDED * self.units,
            tolerance=max(_TOLERANCE, min(10 * self._probe.error, 0.1)),
        )

    @functools.cached_property
    def _undamped_parts(self) -> tuple[Array, bool]:
        """Which states never change, and whether a step flips the sign of most modes."""
        rng, shape = np.random.default_rng(0), (1, len(self.units))
        x = self.units * rng.choice([-1.0, 1.0], shape) * rng.uniform(0.5, 1, shape)
        change = (self.rates(x) * (self.system.dt or 1.0) / x)[0]
        is_still = abs(change) <= (1e-9 if self.system.dt else 0.0)
        rings = bool(self.system.dt and change.mean() < -1.5)
        return is_still & ~self.input_rows.any(axis=0), rings

    def noise(self, rng: np.random.Generator, count: int) -> Array:
        """White noise, without two things that would never decay: the values on a wall that a
        simulator keeps among its states, and the short waves on which Crank–Nicolson rings."""
        is_frozen, rings = self._undamped_parts
        noise = self.units * rng.standard_normal((count, len(self.units))) * ~is_frozen
        for _ in range(_SMOOTHINGS * rings):
            noise = (noise + self._probe(noise)) / 2
        return noise

    def rates(self, x: Array, u: Array | None = None) -> Array:
        """A x + B u, in the form of a `LinearSystem`."""
        rates = self._probe(x)
        if self.system.dt:
            rates -= x
            rates /= self.system.dt
        if u is not None:
            rates += u @ self.input_rows
        return rates

    def advance(self, x: Array, u: Array, h: float) -> Array:
        """The state after u has been held for the time h."""
        dt = self.system.dt
        if dt and not self._leaps(h):
            force = dt * u @ self.input_rows

            def repeat(x: Array, force: Array) -> Array:
                for _ in range(round(h / dt)):
                    x = self._probe(x)
                    x += force
                return x

            return in_chunks(repeat, x, force)
        size = _largest(x, self.units)
        if dt or self.system.is_black_box:
            return size * self._integrate(x / size, np.column_stack([u / size, np.full(len(u), h)]))
        self.calls += len(x)
        shrink = _SLIGHT / size
        return in_chunks(self._stepper(h), shrink * x, shrink * u) * (size / _SLIGHT)

    def as_stepped(self, model: LinearSystem, h: float) -> LinearStepper:
        """What `advance` would do to this model."""
        return (LinearSystem(model.A, model.B) if self._leaps(h) else model).held(h)

    def input_derivatives(self, view: Function) -> Derivatives:
        """The rows of Bᵀ, as a linear `view` of the states shows them."""
        (probes, _, sides), dt = self._spec.point.input_probes(), self.system.dt or 1.0

        def f(u: Array) -> Array:
            return view(self._call(np.zeros((len(u), len(self.units))), u))

        values, errors = differentiate(f, np.eye(len(sides)), probes, sides)
        return Derivatives(values / dt, errors / dt)

    def state_derivatives(self, rows: Array, view: Function) -> Derivatives:
        """The same for A x along these rows, each from a ladder of probes of its own."""
        probes, dt = 4 / _largest(rows, self.units)[:, 0], self.system.dt

        def f(x: Array) -> Array:
            return view(self._call_unforced(x))

        values, errors = found = differentiate(f, rows, probes)
        noise = np.full(values.shape[1], np.linalg.norm(self.system.noise) * (dt or 1.0))
        errors = errors + abs(secant_errors(f, rows, probes / 2, found, noise))
        if dt:
            values, errors = (values - view(rows)) / dt, errors / dt
        return Derivatives(values, errors)

    def _leaps(self, h: float) -> bool:
        """Whether many short steps are taken as the flow of (x⁺ − x)/dt, which has their modes."""
        return bool(self.system.dt and h >= _LEAP * self.system.dt)

    def _own_stepper(self, h: float) -> Stepper:
        return self.system.stepper(h, integration=Integration(10 * _TOLERANCE))

    def _call_unforced(self, x: Array) -> Array:
        return self._call(x, np.zeros((len(x), self._spec.n_inputs)))

    def _call(self, x: Array, u: Array) -> Array:
        self.calls += len(x)
        return in_chunks(self._simulator, x, u)


def in_chunks(f: Callable[..., Array], *batches: Array) -> Array:
    count = max(1, _CHUNK // batches[0].shape[1])
    parts = [f(*(b[i : i + count] for b in batches)) for i in range(0, len(batches[0]), count)]
    return parts[0] if len(parts) == 1 else np.vstack(parts)


def _largest(rows: Array, units: Array) -> Array:
    """Each row's largest entry in these units, (rows, 1). It is 1 for a row of zeros."""
    scaled = rows / units
    largest = np.abs(scaled, out=scaled).max(axis=1, keepdims=True)
    return np.where(largest > 0, largest, 1.0)
