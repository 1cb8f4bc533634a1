"""From the settings to a control problem: the plant, the weights and the time grid."""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from robustenkf.app.config import OwnSystemSettings, PDESettings, Settings, suggestion
from robustenkf.app.limits import check_sizes
from robustenkf.arrays import Array, Stepper
from robustenkf.errors import InputError
from robustenkf.files.matrices import read_matrices, sampling_notes
from robustenkf.files.snapshots import read_snapshots
from robustenkf.learning.data_quality import data_notes
from robustenkf.learning.diagnostics import require_stabilisable
from robustenkf.learning.dmdc import dmdc
from robustenkf.learning.lqr import hamiltonian_matrix
from robustenkf.learning.weights import Weights
from robustenkf.plants import gym
from robustenkf.plants.base import Plant, linearise, normal_states
from robustenkf.plants.linear import LinearSystem
from robustenkf.plants.pdes import discretise, initial_states
from robustenkf.plants.python_file import load_python_plant
from robustenkf.plants.spectral import SpectralPDE
from robustenkf.plants.timing import choose_timing


@dataclass(frozen=True)
class Problem:
    plant: Plant
    weights: Weights
    step: Stepper  # what the rollouts run on
    dt: float
    steps: int
    notes: tuple[str, ...]


def build_problem(settings: Settings) -> Problem:
    pde, cost = settings.pde, settings.cost
    plant = _pde_plant(pde) if isinstance(pde, PDESettings) else _own_plant(pde, settings)
    system, n, m = plant.system, plant.n_states, plant.n_inputs
    check_sizes(settings, n, m)
    weights = Weights(_matrix(cost.q, n), _matrix(cost.r, m), _matrix(cost.g, n))
    A = linearise(system)
    if not np.isfinite(A).all():
        raise InputError("The system's right-hand side overflows. Check the values under pde.")
    require_stabilisable(LinearSystem(A, system.B), settings.enkf.horizon is not None)

    dt, horizon, notes = pde.dt, pde.horizon, list(plant.notes)
    if dt is None or horizon is None:
        dt, horizon, cut = choose_timing(A, hamiltonian_matrix(A, system.B, weights), dt, horizon)
        if cut:
            notes.append(
                f"Rollouts end at t={horizon:g}, before the slowest mode has decayed, since the "
                f"fastest needs pde.dt={dt:g}. Set pde.horizon to see more."
            )
    steps = round(horizon / dt)
    if abs(steps * dt - horizon) > 1e-6 * horizon:
        notes.append(f"pde.horizon is no multiple of pde.dt: rollouts end at t={steps * dt:g}.")

    step: Stepper = system.stepper(dt)
    if settings.plant.name == "controlgym":
        assert isinstance(pde, PDESettings) and isinstance(system, SpectralPDE)
        gym.environments()
        step = gym.GymStepper(pde, system)
    return Problem(plant, weights, step, dt, steps, tuple(notes))


def _matrix(weight: Array, size: int) -> Array:
    return weight if weight.ndim == 2 else weight * np.eye(size)


def _pde_plant(pde: PDESettings) -> Plant:
    system = discretise(pde.name, pde.points, pde.actuators, pde.length, **pde.coefficients)
    draw = functools.partial(initial_states, pde.name, pde.points, pde.length)
    return Plant(system, draw, length=pde.length)


def _own_plant(pde: OwnSystemSettings, settings: Settings) -> Plant:
    path = Path(pde.path).expanduser()
    if pde.name == "python":
        return load_python_plant(path, pde.initial_spread)
    if pde.name == "snapshots":
        return _fitted_plant(path, settings)
    if pde.name == "matrices":
        (A, B), notes = read_matrices(path), sampling_notes(path)
    elif pde.system in (models := gym.linear_models()):
        (A, B), notes = read_matrices(models[pde.system], "B2"), ()
    else:
        raise InputError(f"controlgym has no pde.system={pde.system}. {suggestion('', models)}")
    return Plant(LinearSystem(A, B), normal_states(len(A), pde.initial_spread), notes=notes)


def _fitted_plant(path: Path, settings: Settings) -> Plant:
    """The fitted model, in the data's coordinates. Rollouts start from logged states."""
    data = read_snapshots(path)
    states, inputs = data.trajectories[0]
    check_sizes(settings, states.shape[1], inputs.shape[1])
    fitted = dmdc(data.trajectories, data.dt, settings.simulator.rank)
    basis, A = fitted.basis, linearise(fitted.system)
    kept = basis.T @ basis
    # Nothing excites the directions outside the basis. They decay, so as not to count as undamped.
    outside = (abs(np.linalg.eigvals(A)).max() + 1e-3 / data.dt) * (np.eye(len(kept)) - kept)
    system = LinearSystem(basis.T @ A @ basis - outside, basis.T @ fitted.system.B)
    logged = np.vstack([trajectory.states for trajectory in data.trajectories]) @ basis.T
    sizes = np.linalg.norm(logged, axis=1)
    logged = logged[sizes >= 0.5 * sizes.mean()]  # a ratio to a state near rest says nothing

    def draw(rng: np.random.Generator, count: int) -> Array:
        return logged[rng.integers(len(logged), size=count)] @ basis

    notes = data_notes(data.trajectories, fitted)
    if data.ignored:
        notes.append(f"Ignored columns of {path}: {', '.join(data.ignored[:10])}.")
    return Plant(system, draw, state_names=data.state_names, fitted=fitted, notes=tuple(notes))
