"""Checks of the settings against each other, the system's size and this machine's memory."""

import contextlib
import os
from pathlib import Path

from robustenkf.app.config import PDESettings, Settings
from robustenkf.errors import InputError

_MOST_STEPS = 10**9


def check_settings(settings: Settings) -> None:
    """All that can be checked before a system is loaded."""
    _check_combination(settings)
    pde, enkf = settings.pde, settings.enkf
    if pde.dt and pde.horizon and not 1 <= pde.horizon / pde.dt <= _MOST_STEPS:
        raise InputError(
            f"pde.horizon={pde.horizon:g} and pde.dt={pde.dt:g} make {pde.horizon / pde.dt:.3g} "
            "time steps. Change one of them to get between 1 and 1e9."
        )
    if enkf.step and enkf.horizon and not 1 <= enkf.horizon / enkf.step <= enkf.max_steps:
        raise InputError(
            f"enkf.horizon={enkf.horizon:g} and enkf.step={enkf.step:g} make "
            f"{enkf.horizon / enkf.step:.3g} steps. Change one of them to get between 1 and "
            f"enkf.max_steps={enkf.max_steps}."
        )
    if len(settings.disturbance.d0) == 1 and settings.disturbance.d0[0] < 0:
        raise InputError(
            "disturbance.d0 is an amplitude, and must be 0 or more. For signs, give a list with "
            "an entry for each input."
        )
    if isinstance(pde, PDESettings):
        if pde.actuators > pde.points:
            raise InputError(
                f"pde.actuators={pde.actuators} is more than pde.points={pde.points}. "
                "Lower the first or raise the second."
            )
        check_sizes(settings, pde.points, pde.actuators)


def idle_key_notes(settings: Settings, overrides: list[str]) -> list[str]:
    """Keys on the command line that belong to an option which is not chosen."""
    notes = []
    for key in (override.partition("=")[0] for override in overrides):
        for group, option in (("sensors", "points"), ("simulator", "dmdc")):
            is_used = (key, settings.pde.name) == ("simulator.rank", "snapshots")
            if (
                key.startswith(f"{group}.")
                and getattr(settings, group).name != option
                and not is_used
            ):
                notes.append(f"{key} has no effect without {group}={option}.")
    return notes


def _check_combination(settings: Settings) -> None:
    pde = settings.pde
    if settings.robust.units == "state" and settings.robust.name != "paper":
        raise InputError(
            f"robust={settings.robust.name} bounds each input by lambda, so robust.units=state "
            "has no meaning for it. Use robust.units=input, or robust=paper."
        )
    if (pde.name, settings.simulator.name, settings.sensors.name) == ("python", "full", "points"):
        raise InputError(
            "sensors=points saves a model of the system in controller.npz, which cannot hold "
            "Python code. With pde=python, use sensors=state or simulator=dmdc."
        )
    if settings.plant.name != "controlgym":
        return
    if not isinstance(pde, PDESettings):
        reason = f"has environments only for the PDEs, and pde={pde.name} is none"
    elif pde.name == "kdv":
        reason = "drops the imaginary part of its ETDRK4 weights, which is wrong for pde=kdv"
    elif pde.points % 2:
        reason = f"needs an even pde.points, not {pde.points}"
    else:
        return
    raise InputError(f"plant=controlgym {reason}. Use plant=native.")


def check_sizes(settings: Settings, n: int, m: int) -> None:
    """All that depends on the numbers of states, n, and of inputs, m."""
    cost, rank = settings.cost, settings.simulator.rank
    for key, array, size, unit in (
        ("cost.q", cost.q, n, "states"),
        ("cost.g", cost.g, n, "states"),
        ("cost.r", cost.r, m, "inputs"),
    ):
        if array.ndim and len(array) != size:
            raise InputError(
                f"{key} has shape {array.shape}, but the system has {size} {unit}. "
                f"Give one number, a list of {size}, or a ({size}, {size}) matrix."
            )
    if len(settings.disturbance.d0) not in (1, m):
        raise InputError(
            f"disturbance.d0 has {len(settings.disturbance.d0)} entries, but the system has {m} "
            f"inputs. Give one number or a list of {m}."
        )
    if (sensors := settings.sensors).name == "points":
        if sensors.positions is None and sensors.count > n:
            raise InputError(
                f"sensors.count={sensors.count} is more than the {n} states. Lower it, or list "
                "the states to read in sensors.positions."
            )
        if (last := max(sensors.positions or [0])) >= n:
            raise InputError(f"sensors.positions holds {last}, but the states are 0 to {n - 1}.")
    reduced = settings.simulator.name == "dmdc" or settings.pde.name == "snapshots"
    if reduced and rank and rank > n:
        raise InputError(f"simulator.rank={rank} is more than the {n} states. Lower it.")
    learned = (rank or min(n, 10)) if reduced else n
    check_particles(settings, learned)
    _check_memory(settings, n, learned)


def _uses_particles(settings: Settings) -> bool:
    return (settings.controller.name, settings.enkf.name) == ("enkf", "paper")


def check_particles(settings: Settings, n: int) -> None:
    if _uses_particles(settings) and settings.enkf.particles <= n:
        raise InputError(
            f"enkf.particles={settings.enkf.particles} cannot span {n} states. "
            f"Raise it above {n} (ten times that is a good start), or use enkf=sqrt."
        )


def _check_memory(settings: Settings, n: int, learned: int) -> None:
    simulator = settings.simulator
    states_key = "pde.points" if isinstance(settings.pde, PDESettings) else "the number of states"
    floats = {states_key: 40 * n * n, "rollouts": settings.rollouts * (1000 + 4 * n)}
    if _uses_particles(settings):
        floats["enkf.particles"] = 8 * settings.enkf.particles * learned
    if simulator.name == "dmdc":
        rows = simulator.trajectories * simulator.steps(settings.pde.dt or 1.0)
        floats["simulator.trajectories or simulator.duration"] = 4 * rows * n
    needed, present = 8 * sum(floats.values()), _memory_bytes()
    if needed > present:
        raise InputError(
            f"This run needs about {needed / 1e9:.3g} GB of memory, and the machine has "
            f"{present / 1e9:.3g} GB. Lower {max(floats, key=floats.__getitem__)}."
        )


def _memory_bytes() -> int:
    """Physical memory, or a container's limit if that is lower. 64 GB where neither is known."""
    limits = []
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits, default=64 * 10**9)
