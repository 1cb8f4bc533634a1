"""From the settings to the plant that is learned on, and the one that is tried."""

from dataclasses import replace
from pathlib import Path

from robustenkf.app.config import Settings
from robustenkf.builders import building
from robustenkf.common.checks import suggestion
from robustenkf.errors import InputError
from robustenkf.readers.matrices import read_matrices
from robustenkf.readers.request import STATED
from robustenkf.systems.pde import equations as pdes
from robustenkf.systems.pde import gym
from robustenkf.systems.pde.spectral import SpectralPDE
from robustenkf.systems.spec import Spec


def nominal_plant(settings: Settings) -> Spec:
    name, keys = settings["pde.name"], settings.pde
    if name in pdes.EQUATIONS:
        return building.from_pde(name, **keys)
    path, spread = Path(keys.get("path", "")).expanduser(), keys.get("initial_spread")
    point = {key: keys.get(key) for key in ("x_eq", "u_eq", "u_min", "u_max")}
    if name == "python":
        return building.from_code(path, initial_spread=spread)
    if name == "snapshots":
        from robustenkf.builders.logs import fit_log

        named = {key: keys[key] for key in (*STATED, "x_eq", "u_eq")}
        return building.from_log(fit_log(path, rank=settings["simulator.rank"], **named), **point)
    if name == "matrices":
        matrices = read_matrices(path, output=keys["output"], decimal=keys["decimal"])
    elif keys["system"] in (models := gym.linear_models()):
        # Its files also hold the matrices of an H∞ problem, which is not the one posed here.
        matrices = replace(read_matrices(models[keys["system"]], "B2"), warnings=())
    else:
        raise InputError(f"controlgym has no pde.system={keys['system']}. {suggestion('', models)}")
    return building.from_matrices(matrices, initial_spread=spread, **point)


def trial_plant(settings: Settings, nominal: Spec) -> Spec:
    """Another plant keeps the nominal one's operating point, starts, cost and names."""
    path = settings["plant.path"]
    if settings["plant.name"] == "controlgym":
        if path:
            raise InputError("plant=controlgym and plant.path both name a plant to try. Drop one.")
        return replace(nominal, system=_in_controlgym(settings, nominal))
    if not path:
        return nominal
    try:
        other = _other_plant(Path(path).expanduser(), nominal, settings.pde.get("decimal"))
    except InputError as error:
        raise InputError(f"plant.path={path}: {error}".replace("`path`", "plant.path")) from None
    point = other.point if other.point.is_limited else nominal.point
    return replace(nominal, system=other.system, point=point, warnings=other.warnings)


def _other_plant(path: Path, nominal: Spec, decimal: str | None) -> Spec:
    if path.suffix.lower() == ".py":
        other = building.from_code(path, like=nominal)
    else:
        other = building.from_matrices(read_matrices(path, decimal=decimal))
        building.require_same_sizes(other.n_states, other.n_inputs, nominal)
    return other.aimed_at(nominal.point)


def _in_controlgym(settings: Settings, nominal: Spec) -> gym.GymSystem:
    name = settings["pde.name"]
    try:
        if not isinstance(nominal.system, SpectralPDE):
            raise InputError(f"controlgym has no environment for pde={name}.")
        system = gym.GymSystem(name, settings.pde, nominal.system)
    except InputError as error:
        raise InputError(f"{error} Use plant=native.") from None
    gym.environments()
    return system
