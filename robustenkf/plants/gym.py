"""controlgym's PDE environments as steppers, and the files of its linear models."""

import importlib
import importlib.util
import sys
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.app.config import PDESettings
from robustenkf.arrays import Array
from robustenkf.errors import InputError
from robustenkf.plants.spectral import SpectralPDE

_MISSING = (
    "controlgym is not installed. To get it without PyTorch, run: "
    "pip install gymnasium && pip install --no-deps controlgym==1.0.0"
)


def _package() -> ModuleSpec:
    if (spec := importlib.util.find_spec("controlgym")) is None:
        raise InputError(_MISSING)
    return spec


def environments() -> Any:
    """`controlgym.envs`, without running the package's __init__, which imports PyTorch."""
    borrowed = "controlgym" not in sys.modules
    if borrowed:
        sys.modules["controlgym"] = importlib.util.module_from_spec(_package())
    try:
        return importlib.import_module("controlgym.envs")
    except ImportError:
        raise InputError(_MISSING) from None
    finally:
        if borrowed:
            del sys.modules["controlgym"]


def linear_models() -> dict[str, Path]:
    folder = Path(str(_package().origin)).parent / "envs" / "linear_control_src"
    return {path.stem: path for path in sorted(folder.glob("*.mat"))}


@dataclass(frozen=True)
class GymStepper:
    """Steps each state of a batch in the environment, given this package's actuators."""

    settings: PDESettings
    pde: SpectralPDE

    @cached_property
    def environment(self) -> Any:
        envs, pde, own = environments(), self.settings, self.settings.coefficients
        shared = {
            "domain_length": pde.length,
            "sample_time": pde.dt,
            "n_state": pde.points,
            "n_action": pde.actuators,
            "n_observation": 1,
            "control_sup_width": 0.5 / pde.actuators,
            "process_noise_cov": 0.0,
            "sensor_noise_cov": 0.0,
        }
        if pde.name == "heat":
            env = envs.ConvectionDiffusionReactionEnv(
                diffusivity_constant=own["nu"], convective_velocity=0, reaction_constant=0, **shared
            )
            # It adds B2·u with no factor dt, so B2 must be the effect of an input held for a step.
            rest = np.zeros_like(self.pde.B.T)
            env.B2 = self.pde.stepper(pde.dt)(rest, np.eye(pde.actuators)).T
            return env
        shared["integration_time"] = pde.dt
        if pde.name == "burgers":
            env = envs.BurgersEnv(diffusivity_constant=own["nu"], **shared)
        elif pde.name == "allen_cahn":  # it squares its diffusivity
            env = envs.AllenCahnEnv(
                diffusivity_constant=own["nu"] ** 0.5, potential_constant=own["reaction"], **shared
            )
        else:
            env = envs.KuramotoSivashinskyEnv(**shared)
        env.control_sup = self.pde.B
        return env

    def __call__(self, x: Array, u: Array) -> Array:
        env, moved = self.environment, np.empty(x.shape)
        for i in range(len(x)):
            env.state = x[i]
            moved[i] = env.step(u[i])[-1]["state"]  # the observation is from before the step
        return moved
