"""From a problem to a design: surrogate, value function, gains and estimator, each cached."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from robustenkf.app.assessment import fit_notes, gain_quality, quality_notes, sensor_notes
from robustenkf.app.config import Settings
from robustenkf.app.limits import check_particles
from robustenkf.app.problem import Problem
from robustenkf.app.results.cache import Cache
from robustenkf.arrays import Array
from robustenkf.control.controller import Design
from robustenkf.control.estimator import Estimator, sensor_positions
from robustenkf.errors import InputError
from robustenkf.kernels.models import fast_simulator
from robustenkf.learning.dmdc import dmdc
from robustenkf.learning.dual_enkf import dual_enkf
from robustenkf.learning.excitation import excite
from robustenkf.learning.forward_enkf import forward_enkf
from robustenkf.learning.lqr import riccati_over, steady_riccati
from robustenkf.learning.weights import Weights
from robustenkf.plants.base import Surrogate, System, linearise, probe_input_matrix
from robustenkf.plants.linear import LinearStepper, LinearSystem
from robustenkf.plants.spectral import SpectralStepper
from robustenkf.progress import progress_bar
from robustenkf.seeds import Stream, generator

_PAPER_RANK = 10
_SMALL_SPREAD = 1e-4


@dataclass(frozen=True)
class Training:
    design: Design
    surrogate: Surrogate
    diagnostics: dict[str, Any]
    notes: list[str]


def train(settings: Settings, problem: Problem, cache: Cache) -> Training:
    plant, surrogate = problem.plant, _surrogate(settings, problem, cache)
    system, weights = surrogate.system, problem.weights.reduced(surrogate.basis)
    learned = _value_function(settings, system, weights, cache)
    P, notes = learned["P"], []
    if not learned.get("converged", True):
        notes.append(f"The dual EnKF has not converged: {learned['shortfall']}.")

    # Where b is constant, the simulator calls of Algorithms 1 and 2 need to be made only once.
    probed = probe_input_matrix(system.rhs, np.zeros((1, len(P))), plant.n_inputs)[0]
    b_varies = system is plant.system and not plant.constant_b
    if b_varies and (settings.controller.known_b or settings.robust.known_b):
        notes.append(
            "b(x) depends on the state, and the law uses b(0). To follow b(x) through simulator "
            "calls, set controller.known_b=false robust.known_b=false."
        )
    design = Design(
        P=P,
        gain=weights.gain(system.B if settings.controller.known_b else probed, P),
        B=system.B if settings.robust.known_b else probed,
        R=weights.R,
        basis=surrogate.basis,
        probes_optimal=b_varies and not settings.controller.known_b,
        probes_robust=b_varies and not settings.robust.known_b,
        estimator=_estimator(settings, problem.dt, surrogate, cache, notes),
    )
    inputs = system, weights, design.gain, settings.enkf.horizon
    judged = cache.fetch("assessment", inputs, lambda: gain_quality(*inputs))
    diagnostics = {key: value for key, value in (learned | judged).items() if key != "P"}
    notes += quality_notes(diagnostics, settings.enkf.horizon)
    if notes and settings.enkf.spread > _SMALL_SPREAD:
        notes.append("At this enkf.spread, a nonlinearity can swamp the covariance. Lower it.")
    notes += fit_notes(surrogate.fit, is_the_plant=plant.fitted is not None)
    return Training(design, surrogate, diagnostics, notes)


def _surrogate(settings: Settings, problem: Problem, cache: Cache) -> Surrogate:
    plant, options, dt = problem.plant, settings.simulator, problem.dt
    if plant.fitted is not None:
        return plant.fitted
    if options.name == "full":
        return Surrogate(plant.system, np.eye(plant.n_states))
    rng = generator(settings.seed, Stream.EXCITATION)
    initial = plant.initial_states(rng, options.trajectories)

    def fit() -> dict[str, Any]:
        data = excite(
            plant.system.stepper(dt),
            initial,
            plant.n_inputs,
            steps=options.steps(dt),
            amplitude=options.amplitude,
            hold=options.hold,
            rng=rng,
        )
        try:
            model = dmdc(data, dt, options.rank or min(_PAPER_RANK, plant.n_states))
        except InputError as error:
            raise InputError(
                f"simulator=dmdc failed. {error} Its data is set by simulator.trajectories, "
                "simulator.duration, simulator.amplitude and simulator.hold."
            ) from None
        A, B = linearise(model.system), model.system.B
        return {"A": A, "B": B, "basis": model.basis, "fit": model.fit}

    entry = cache.fetch("dmdc", (plant.system, dt, initial, options, settings.seed), fit)
    return Surrogate(LinearSystem(entry["A"], entry["B"]), entry["basis"], entry["fit"])


def _value_function(
    settings: Settings, system: System, weights: Weights, cache: Cache
) -> dict[str, Any]:
    enkf = settings.enkf

    def solve() -> dict[str, Any]:
        A = linearise(system)
        if enkf.horizon is not None:
            return {"P": riccati_over(A, system.B, weights, enkf.horizon)}
        if (P := steady_riccati(A, system.B, weights)) is None:
            raise InputError(
                "controller=lqr found no stabilising solution of the Riccati equation. Check that "
                "cost.q weighs every undamped mode, or set a finite enkf.horizon."
            )
        return {"P": P}

    if settings.controller.name == "lqr":
        return cache.fetch("value", (system, weights, enkf.horizon), solve)

    check_particles(settings, len(weights.Q))
    particles, seed = (enkf.particles, settings.seed) if enkf.name == "paper" else (None, 0)
    options: dict[str, Any] = {
        "particles": particles,
        "spread": enkf.spread,
        "step": enkf.step,
        "horizon": enkf.horizon,
        "max_steps": enkf.max_steps,
    }

    def learn() -> dict[str, Any]:
        simulator, rng = fast_simulator(system), generator(seed, Stream.PARTICLES)
        with progress_bar("dual EnKF", " steps") as bar:
            P, convergence = dual_enkf(simulator, weights, rng=rng, on_step=bar.update, **options)
        return {"P": P, **dataclasses.asdict(convergence)}

    return cache.fetch("value", (system, weights, options, seed), learn)


def _estimator(
    settings: Settings, dt: float, surrogate: Surrogate, cache: Cache, notes: list[str]
) -> Estimator | None:
    sensors, system = settings.sensors, surrogate.system
    if sensors.name == "state":
        return None
    evenly = sensor_positions(surrogate.basis.shape[1], sensors.number)
    positions = evenly if sensors.positions is None else np.array(sensors.positions)
    C: Array = surrogate.basis.T[positions]
    notes += sensor_notes(system, C, positions)
    options = {
        "dt": dt,
        "noise": sensors.noise,
        "process_noise": sensors.process_noise,
        "drift": sensors.drift,
        "spread": settings.enkf.spread,
    }

    def learn() -> dict[str, Any]:
        gain, settled = forward_enkf(system.stepper, C, system.B.shape[1], **options)
        return {"gain": gain, "settled": settled}

    entry = cache.fetch("estimator", (system, C, options), learn)
    if not entry["settled"]:
        notes.append(
            "The estimator's gain has not converged: the sensors barely see some undamped mode. "
            "Change sensors.count or sensors.positions."
        )
    if sensors.number < system.B.shape[1]:
        notes.append(
            f"{sensors.number} sensors cannot tell apart the disturbances on {system.B.shape[1]} "
            "inputs. Add sensors if those differ."
        )
    model = system.stepper(dt)
    assert isinstance(model, LinearStepper | SpectralStepper)  # `limits` refuses any other
    return Estimator(model, positions, C, entry["gain"])
