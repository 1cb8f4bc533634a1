"""Closed-loop rollouts of the 2-D Allen–Cahn equation, beside exponax's open loop."""

import importlib.util
from functools import partial

import numpy as np
import scipy.signal

import robustenkf as rk
from benchmarks.common import Task, medians, print_table
from robustenkf.common.arguments import defaults
from robustenkf.common.arrays import Array
from robustenkf.plant import spec_of
from robustenkf.systems.pde.spectral import SpectralStepper

_NAME = "allen_cahn_2d"
_ROLLOUTS, _STEPS = 32, 50


def compare() -> None:
    keys, plant = defaults(_NAME)["pde"], rk.Plant.pde(_NAME)
    starts = plant.initial_states(np.random.default_rng(0), _ROLLOUTS)
    controller = rk.learn(plant, robust="matched", progress=False)
    trial = partial(rk.evaluate, plant, initial=starts, horizon=_STEPS * keys["dt"], progress=False)
    final = trial({"open": None}).courses["open"].field[-1]

    tasks: dict[str, Task] = {"robustenkf, closed loop": partial(trial, controller, d0=0.1)}
    ends = [final]
    peers: dict[str, Task] = {"NumPy, open loop": partial(_in_numpy, plant, starts, keys["dt"])}
    if importlib.util.find_spec("exponax"):
        peers["exponax, open loop"] = _in_exponax(starts, keys)
    else:
        print("exponax is left out. To include it: uv run --group benchmark scripts/benchmark.py\n")
    ends += [np.asarray(peer())[0] for peer in peers.values()]
    differences = [abs(_resampled(end, keys["points"]).ravel() - final).max() for end in ends]
    if max(differences) > 1e-6:
        raise SystemExit(f"The peers disagree, by {max(differences):.1e}.")

    times = medians(tasks | peers, repeats=3)
    own, work = times["robustenkf, closed loop"], _ROLLOUTS * _STEPS
    rows = [
        (name, f"{1e6 * seconds / work:.0f}", f"{seconds / own:.1f}", f"{difference:.0e}")
        for (name, seconds), difference in zip(times.items(), differences, strict=True)
    ]
    print_table(("", "µs per step of a rollout", "× robustenkf", "largest difference in z"), rows)


def _in_numpy(plant: rk.Plant, z: Array, dt: float) -> Array:
    step = SpectralStepper(spec_of(plant).system, dt)  # type: ignore[arg-type]
    for _ in range(_STEPS):
        z = step(z, np.zeros((len(z), plant.n_inputs)))
    return z


def _in_exponax(starts: Array, keys: dict[str, float]) -> Task:
    """Order 4 in float64 on our padded grid, compiled for the whole batch and all its steps."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import exponax

    padded, reaction = 2 * int(keys["points"]), keys["reaction"]
    stepper = exponax.stepper.reaction.AllenCahn(
        2,
        keys["length"],
        padded,
        keys["dt"],
        diffusivity=keys["nu"],
        first_order_coefficient=reaction,
        third_order_coefficient=-reaction,
        order=4,
    )
    run = jax.jit(jax.vmap(exponax.repeat(stepper, _STEPS)))
    initial = jax.numpy.asarray(np.stack([_resampled(z, padded)[None] for z in starts]))
    return lambda: run(initial).block_until_ready()


def _resampled(field: Array, points: int) -> Array:
    square = field.reshape(round(field.size**0.5), -1)
    return scipy.signal.resample(scipy.signal.resample(square, points, axis=0), points, axis=1)
