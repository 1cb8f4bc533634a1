"""The costly stages of training: a model to learn from, the value function, and the estimator.

Each is a pure function of its key, so a caller's `memo` may store it.
"""

from typing import Any, NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.common.memo import Entry, Memo
from robustenkf.common.seeds import Stream, generator
from robustenkf.control.design import Design
from robustenkf.control.estimator import Estimator
from robustenkf.control.robust import RobustLaw
from robustenkf.identification.excitation import record_and_fit
from robustenkf.synthesis import value as values
from robustenkf.synthesis.cost import Cost, Weights
from robustenkf.synthesis.enkf.forward import forward_enkf
from robustenkf.synthesis.kalman import kalman_gain, sensor_warnings
from robustenkf.synthesis.value import Value
from robustenkf.systems.base import Surrogate, System
from robustenkf.systems.linear import LinearSystem
from robustenkf.systems.linearisation import Linearisation
from robustenkf.systems.pde.spectral import SpectralPDE, SpectralStepper
from robustenkf.systems.spec import Spec


class Source(NamedTuple):
    """What the value function is learned on: the plant itself, or a reduced model of it."""

    surrogate: Surrogate
    linear: Linearisation
    sizes: Array  # its states' usual deviations
    warnings: list[str]

    @staticmethod
    def whole(spec: Spec) -> "Source":
        surrogate = Surrogate(spec.system, np.eye(spec.n_states))
        return Source(surrogate, spec.linearisation, spec.sizes, [])

    @staticmethod
    def reduced(surrogate: Surrogate, warnings: list[str]) -> "Source":
        model = surrogate.system
        assert isinstance(model, LinearSystem)
        return Source(surrogate, Linearisation(model), np.ones(model.n_states), warnings)


def recorded(spec: Spec, dt: float, seed: int, options: dict[str, Any], memo: Memo) -> Source:
    """DMDc's model of the plant under random inputs."""
    rng, duration = generator(seed, Stream.EXCITATION), options["duration"]
    initial, room = spec.draw(rng, options["trajectories"]), spec.point.input_bounds

    def fit() -> Entry:
        surrogate, warnings = record_and_fit(
            spec.system.stepper(dt),
            initial,
            spec.n_inputs,
            dt=dt,
            steps=None if duration is None else round(duration / dt),
            rng=rng,
            limits=room if spec.point.is_limited else None,
            **{name: options[name] for name in ("amplitude", "hold", "rank")},
        )
        return _flat(surrogate) | {"warnings": warnings}

    entry = memo("dmdc", (spec.system, dt, initial, room, options, seed), fit)
    return Source.reduced(_surrogate(entry), _warnings(entry))


def solved(
    source: Source, weights: Weights, horizon: float | None, dt: float | None, memo: Memo, kind: str
) -> Value:
    inputs = source.linear, weights, horizon, dt, source.sizes
    return _value(memo(kind, inputs, lambda: values.by_doubling(*inputs)._asdict()))


def filtered(
    system: System,
    weights: Weights,
    particles: int | None,
    seed: int,
    options: dict[str, Any],
    memo: Memo,
    progress: bool,
) -> Value:
    inputs = system, weights, particles, seed if particles else 0, options
    return _value(memo("value", inputs, lambda: values.by_filter(*inputs, progress)._asdict()))


def judged(
    source: Source, weights: Weights, value: Value, horizon: float | None, memo: Memo
) -> Entry:
    inputs = source.linear, weights, value.gain, horizon, source.sizes
    return memo("assessment", inputs, lambda: values.judged(*inputs))


def grown(
    spec: Spec, cost: Cost, options: dict[str, Any], memo: Memo, progress: bool
) -> tuple[Source, Value]:
    """The subspace filter on a large plant. `options` are keywords of `grow_subspace`."""
    from robustenkf.synthesis.subspace import grow_subspace

    def grow() -> Entry:
        surrogate, value = grow_subspace(spec, cost, progress=progress, **options)
        return _flat(surrogate) | value._asdict()

    starts = spec.draw(np.random.default_rng(0), 2)  # these stand for the way of drawing them
    entry = memo("value", (spec.system, cost, starts, spec.point, options), grow)
    return Source.reduced(_surrogate(entry), []), _value(entry)


def checked(
    spec: Spec, cost: Cost, design: Design, law: RobustLaw, idle: float, memo: Memo
) -> tuple[list[str], int]:
    """`check_full_loop`, for a controller that was learned in a subspace."""
    from robustenkf.synthesis.subspace import check_full_loop

    def check() -> Entry:
        warnings, calls = check_full_loop(spec, cost, design, law, idle)
        return {"warnings": warnings, "calls": calls}

    entry = memo("assessment", (spec.system, spec.sizes, design, law, idle), check)
    return _warnings(entry), entry["calls"]


def observed(
    source: Source,
    positions: Array,
    dt: float,
    spread: float | None,
    noise: dict[str, Any],
    memo: Memo,
) -> tuple[Estimator, list[str]]:
    """With a `spread` the gain comes from the forward ensemble filter, or else by doubling."""
    surrogate, linear = source.surrogate, source.linear.model
    system = surrogate.system if isinstance(surrogate.system, SpectralPDE) else linear
    C = np.ascontiguousarray(surrogate.modes.T[positions])

    def learn() -> Entry:
        if spread is None:
            wander = noise["process_noise"] ** 2 * surrogate.basis @ surrogate.basis.T
            gain, settled = kalman_gain(
                linear.sampled(dt), C, wander, noise["noise"], noise["drift"]
            )
        else:
            gain, settled = forward_enkf(
                system.stepper, C, linear.n_inputs, dt=dt, spread=spread, **noise
            )
        return {"gain": gain, "warnings": sensor_warnings(linear, C, positions, settled)}

    entry = memo("estimator", (system, surrogate.basis, C, dt, spread, noise), learn)
    model = SpectralStepper(system, dt) if isinstance(system, SpectralPDE) else system.held(dt)
    return Estimator(model, positions, C, entry["gain"], noise["noise"]), _warnings(entry)


def _flat(surrogate: Surrogate) -> Entry:
    return vars(surrogate.system) | {
        "basis": surrogate.basis,
        "dual": surrogate.dual,
        "fit": surrogate.fit,
    }


def _surrogate(entry: Entry) -> Surrogate:
    model = LinearSystem(entry["A"], entry["B"], entry["dt"])
    return Surrogate(model, entry["basis"], entry["fit"], entry["dual"])


def _value(entry: Entry) -> Value:
    return Value(entry["P"], entry["gain"], entry["report"], _warnings(entry))


def _warnings(entry: Entry) -> list[str]:
    return list(entry["warnings"])
