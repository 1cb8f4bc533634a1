"""A user's `rhs` or `step` as a system: tried, trimmed to its equilibrium, and stepped."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper, abridged
from robustenkf.errors import InputError
from robustenkf.recording.program import is_symbolic
from robustenkf.systems.base import USUAL, Integration, System, disturbed, probe_input_matrix
from robustenkf.systems.calling import Batched, as_batched, telling_size
from robustenkf.systems.compiling import active_program
from robustenkf.systems.integrator import adaptive_stepper, fixed_stepper
from robustenkf.systems.jacobian import rounding_noise
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.trim import MANY_STATES, find_equilibrium

_SPREAD = 0.1  # of the initial states, by default
_FARTHEST_DRAW = 4.5  # standard deviations, beyond which one initial state in 150,000 falls
_MOST_HALVINGS = 20
_MOST_ANGLES = 20
_TAIL = 1e-6  # of a field's largest deviation
LONGEST_STRIDE = 1e9
"""A step that moves a state by more times its typical size is a blow-up, in any units."""


@dataclass(frozen=True, kw_only=True)
class FunctionSystem(System):
    """Two of these count as equal by `samples` of their behaviour, and by their `sources`."""

    function: Batched = field(compare=False)  # in physical units
    dt: float | None
    x_eq: Array
    u_eq: Array
    sizes: Array  # each state's typical size
    noise: Array  # the rounding error of each entry of `rhs`
    floor: Array  # as much of it as an integrator must allow for
    samples: Array  # of `rhs`, at the initial states
    sources: tuple[bytes, ...] = ()
    periods: tuple[tuple[int, float], ...] = ()  # of the angles that a `step` wraps

    has_function = True

    @property
    def n_states(self) -> int:
        return len(self.x_eq)

    @property
    def n_inputs(self) -> int:
        return len(self.u_eq)

    @property
    def is_compiled(self) -> bool:
        return active_program(self.function) is not None

    def rates(self, x: Array, u: Array) -> Array:
        """`rhs`, of physical values."""
        return (self._step_unwrapped(x, u) - x) / self.dt if self.dt else self.function(x, u)

    def _step_unwrapped(self, x: Array, u: Array) -> Array:
        after = self.function(x, u)
        for i, period in self.periods:
            after[:, i] -= period * np.round((after[:, i] - x[:, i]) / period)
        return after

    def rhs(self, x: Array, u: Array) -> Array:
        return self.rates(self.x_eq + x, self.u_eq + u)

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        watch = integration.watch
        watched = replace(self, function=replace(self.function, watch=watch))
        if self.dt:
            return watched._repeat(
                round(dt / self.dt), 0.0 if disturbance is None else self.dt * disturbance
            )
        if integration.substeps:
            return fixed_stepper(disturbed(watched.rhs, disturbance), dt, integration.substeps)
        return adaptive_stepper(
            disturbed(watched.rhs, disturbance),
            dt,
            scale=self.sizes,
            noise=self.floor,
            tolerance=integration.tolerance,
            stride=float(np.clip(dt * abs(self.samples / self.sizes).max(), 1, LONGEST_STRIDE)),
            on_undefined=(lambda x: watch.undefined.extend(self.x_eq + x)) if watch else None,
            compiled_inputs=self.n_inputs if self.is_compiled else 0,
        )

    def _repeat(self, count: int, jump: Array | float) -> Stepper:
        """So many of the function's own steps, with a `jump` of the state after each."""
        watch = self.function.watch

        def step(x: Array, u: Array) -> Array:
            x, u = self.x_eq + x, self.u_eq + u
            for _ in range(count):
                x, before = self._step_unwrapped(x, u) + jump, x
                if watch and not is_symbolic(x) and np.isnan(x.sum()):
                    watch.undefined.extend(before[np.isnan(x).any(axis=1)])
            return x - self.x_eq

        return step


def function_system(
    function: Callable[..., Any],
    dt: float | None,
    point: OperatingPoint,
    states: Array,
    *,
    given: tuple[bool, bool],
    batched: bool | None,
    trim: bool,
    names: tuple[str, ...],
) -> tuple[FunctionSystem, OperatingPoint, list[str]]:
    """Try the function on these physical `states`, and find its operating point."""
    name, n = "rhs(x, u)" if dt is None else "step(x, u)", len(point.x_eq)
    inputs = sample_inputs(point, len(states))
    called = as_batched(function, name, (states, inputs), n, batched)
    unknown: dict[str, Any] = dict.fromkeys(("sizes", "noise", "floor", "samples"), np.empty(0))
    system = FunctionSystem(function=called, dt=dt, x_eq=point.x_eq, u_eq=point.u_eq, **unknown)
    with np.errstate(all="ignore"):
        if dt is not None:
            system = replace(system, periods=find_periods(called, point, states, inputs))
        warnings = unwrapping_warnings(system.periods, names)
        samples = system.rates(states, inputs)
        require_finite_values(name, samples, states, inputs)
        usual = usual_rates(samples)
        at_rest = abs(system.rhs(np.zeros((1, n)), 0 * inputs[:1])[0]) <= 1e-6 * usual
        if trim and not given[0] and not at_rest.all():
            point = replace(point, x_eq=guess_state(states))
        sizes = state_sizes(states - point.x_eq, point.x_eq)
        noise = _estimate_noise(system, states, inputs, sizes)
        if trim:
            tolerance = 1e-6 * usual + 4 * noise
            point, moved = find_equilibrium(system.rates, point, given, sizes, tolerance, names)
            warnings += moved
            # Rotors at rest give no side force, so the usual rates depend on the inputs found.
            around = sample_inputs(point, len(states))
            if moved and _is_defined(system.rates, states, around):
                inputs, samples = around, system.rates(states, around)
                usual, noise = usual_rates(samples), _estimate_noise(system, states, inputs, sizes)
        floor = noise
        if dt is None:
            # Where rounding grows far faster than the state, that of the samples would swamp a
            # small motion. In double precision there is no harm in leaving it out.
            near = point.x_eq + 1e-6 * (states - point.x_eq)
            least = np.minimum(noise, 1e7 * _estimate_noise(system, near, inputs, 1e-6 * sizes))
            floor = np.where(noise < 1e-12 * usual, least, noise)
        system = replace(system, x_eq=point.x_eq, u_eq=point.u_eq, sizes=sizes)
        system = replace(system, noise=noise, floor=floor, samples=samples)
        _require_continuous(name, system, states - point.x_eq, usual)
    return system, point, warnings


def guess_state(states: Array) -> Array:
    """A missing x_eq is looked for among the initial states, if they keep well away from zero."""
    mean, spread = states.mean(axis=0), states.std(axis=0)
    return np.where((abs(mean) > 3 * spread) & spread.any(), mean, 0.0)


def unwrapping_warnings(
    periods: tuple[tuple[int, float], ...], names: tuple[str, ...]
) -> list[str]:
    return [
        f"step wraps {names[i]} by {period:.4g} close to the operating point, so that angle has "
        "been unwrapped. Give it to the controller within half a turn of x_eq."
        for i, period in periods
    ]


def spread_in_domain(
    function: Callable[..., Any], point: OperatingPoint, batched: bool | None
) -> float:
    """The initial states' default spread, halved until the function is defined where they fall."""
    n, m = len(point.x_eq), len(point.u_eq)
    far = np.random.default_rng(0).standard_normal((telling_size(n, m), n))
    far *= _FARTHEST_DRAW / abs(far).max(axis=0)
    inputs = np.tile(point.u_eq, (len(far), 1))
    ways = [Batched(function, "", n, takes) for takes in (False, True) if batched in (None, takes)]
    working = (way for way in ways if _is_defined(way, point.x_eq[None], point.u_eq[None]))
    if called := next(working, None):
        for spread in _SPREAD * 0.5 ** np.arange(_MOST_HALVINGS):
            if all(_is_defined(called, point.x_eq + s * far, inputs) for s in (spread, -spread)):
                return float(spread)
    return _SPREAD  # something else is wrong, which trying the function will report


def _is_defined(function: Simulator, x: Array, u: Array) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(function(x, u)).all())
    except InputError:
        return False


def usual_rates(samples: Array) -> Array:
    """The size of each entry of `rhs`."""
    return np.maximum(abs(samples).max(axis=0), 1e-12 * abs(samples).max() or 1.0)


def find_periods(
    step: Batched, point: OperatingPoint, states: Array, inputs: Array, is_noisy: bool = False
) -> tuple[tuple[int, float], ...]:
    """The states that jump by a whole turn near the operating point, and are periodic."""
    x, u = np.vstack([states, 2 * point.x_eq - states]), np.vstack([inputs, inputs])
    try:
        after, periods = step(x, u), []
        for period in (2 * np.pi, 360.0):
            turns = abs(after - x) / period
            for i in np.flatnonzero((abs(turns - 1) < 0.1).any(axis=0))[:_MOST_ANGLES]:
                turned = step(x + period * (np.arange(x.shape[1]) == i), u)
                is_alike = is_noisy and np.median(abs(turned - after)[:, i]) < 0.1 * period
                if is_alike or np.allclose(turned, after, rtol=1e-4, atol=1e-4 * period):
                    periods.append((int(i), period))
    except InputError:  # it need not be defined at the mirrored states
        return ()
    return tuple(periods)


def _estimate_noise(system: FunctionSystem, states: Array, inputs: Array, sizes: Array) -> Array:
    n = len(sizes)
    return rounding_noise(
        lambda both: system.rates(both[:, :n], both[:, n:]),
        np.hstack([states, inputs])[:3],
        np.pad(sizes, (0, inputs.shape[1])),
    )


def sample_inputs(point: OperatingPoint, count: int) -> Array:
    moves = point.input_sizes * np.random.default_rng(0).standard_normal((count, len(point.u_eq)))
    return np.clip(point.u_eq + moves, point.u_min, point.u_max)


def state_sizes(deviations: Array, x_eq: Array) -> Array:
    """Each state's typical size: its root mean square, and at least 1% of its value."""
    sizes = np.maximum(np.sqrt(np.mean(deviations**2, axis=0)), 0.01 * abs(x_eq))
    # A state that always starts at rest will be moved by the others.
    # So will the tail of a bump in a field, however small it begins.
    is_moved = sizes > (_TAIL * sizes.max() if _tails_off(sizes) else 0.0)
    return np.where(is_moved, sizes, np.median(sizes[is_moved]) if sizes.any() else 1.0)


def _tails_off(sizes: Array) -> bool:
    """Whether they change gradually from state to state, and not in leaps as units do."""
    logs = np.log(sizes[sizes > 0])
    return len(logs) >= MANY_STATES and abs(np.diff(logs)).max() < np.ptp(logs) / 4


def require_finite_values(name: str, values: Array, x: Array, u: Array) -> None:
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values).all(axis=1)))
        x_text, u_text = abridged(x[row]), abridged(u[row])
        raise InputError(
            f"{name} returned a NaN or an infinity at x={x_text}, u={u_text}. It must be finite "
            "around x_eq and u_eq, as far out as the initial states (`initial_spread`) and within "
            "u_min and u_max."
        )


def _require_continuous(name: str, system: FunctionSystem, states: Array, usual: Array) -> None:
    x, u = np.vstack([0 * states[:1], 1e-9 * states]), np.zeros((1 + len(states), system.n_inputs))
    values = system.rhs(x, u)
    require_finite_values(name, values[:1], system.x_eq + x, system.u_eq + u)
    # A step with a jump can still be rolled out, and its gain is reported as uncertain.
    if system.dt is None and (abs(values - values[0]) > 1e-3 * usual + 10 * system.noise).any():
        raise InputError(
            f"{name} has no finite derivative at the operating point, where the gain is learned. "
            "Smooth any jump there: for sign(v), write tanh(v / 0.01). If the states are tiny "
            "in your units, give their typical sizes as `initial_spread`."
        )


def input_effect(system: System, states: Array, sizes: Array) -> str:
    """How the inputs enter near these states: "constant", "varying" as b(x)u, or "nonlinear"."""
    if not system.is_black_box:
        return "constant"
    inputs = sizes * np.random.default_rng(0).standard_normal((len(states), len(sizes)))
    with np.errstate(all="ignore"):
        b = probe_input_matrix(system.rhs, np.vstack([0 * states[:1], states]), len(sizes))
        free, floor = system.rhs(states, 0 * inputs), 30 * np.atleast_1d(system.noise)
        for factor in (0.1, -1.0, 10.0):
            effect = system.rhs(states, factor * inputs) - free
            error = abs(effect - factor * np.einsum("inm,im->in", b[1:], inputs))
            if not (error <= 1e-5 * abs(effect).max() + floor * (1 + abs(factor))).all():
                return "nonlinear"
    return "varying" if (abs(b - b[0]) > 1e-7 * abs(b).max() + floor[:, None]).any() else "constant"
