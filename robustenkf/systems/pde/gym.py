"""controlgym's PDE environments as steppers, and the files of its linear models."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.errors import InputError
from robustenkf.systems.base import USUAL, AffineSystem, Integration
from robustenkf.systems.pde.equations import discretise
from robustenkf.systems.pde.spectral import SpectralPDE

_MISSING = (
    "controlgym is not installed. To get it without PyTorch, run: "
    "pip install gymnasium && pip install --no-deps controlgym==1.0.0"
)

# The environment's class, and its arguments from the PDE's keys.
_ENVIRONMENTS: dict[str, tuple[str, Callable[[dict[str, Any]], dict[str, Any]]]] = {
    "heat": (
        "ConvectionDiffusionReactionEnv",
        lambda k: {
            "diffusivity_constant": k["nu"],
            "convective_velocity": 0,
            "reaction_constant": 0,
        },
    ),
    "burgers": ("BurgersEnv", lambda k: {"diffusivity_constant": k["nu"]}),
    "allen_cahn": (  # it squares its diffusivity
        "AllenCahnEnv",
        lambda k: {"diffusivity_constant": k["nu"] ** 0.5, "potential_constant": k["reaction"]},
    ),
    "kuramoto_sivashinsky": ("KuramotoSivashinskyEnv", lambda k: {}),
}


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
class GymSystem(AffineSystem):
    """A built-in PDE that is stepped by controlgym's environment, with this package's actuators."""

    name: str
    keys: dict[str, Any]  # of the PDE

    def __post_init__(self) -> None:
        if self.name == "kdv":
            reason = "drops the imaginary part of its ETDRK4 weights, which is wrong for kdv"
        elif self.name not in _ENVIRONMENTS:
            reason = f"has environments for {', '.join(_ENVIRONMENTS)}, and none for {self.name}"
        elif self.n_states % 2:
            reason = f"needs an even number of `points`, not {self.n_states}"
        else:
            return
        raise InputError(f"controlgym {reason}.")

    @cached_property
    def pde(self) -> SpectralPDE:
        keys = {key: value for key, value in self.keys.items() if key not in ("dt", "horizon")}
        return discretise(self.name, **keys)

    @cached_property
    def B(self) -> Array:  # type: ignore[override]  # the class is frozen
        return self.pde.B

    def rhs(self, x: Array, u: Array) -> Array:
        return self.pde.rhs(x, u)

    def environment(self, dt: float) -> Any:
        kind, own = _ENVIRONMENTS[self.name]
        env = getattr(environments(), kind)(
            domain_length=self.keys["length"],
            sample_time=dt,
            n_state=self.n_states,
            n_action=self.n_inputs,
            n_observation=1,
            control_sup_width=0.5 / self.n_inputs,
            process_noise_cov=0.0,
            sensor_noise_cov=0.0,
            **own(self.keys),
            **({} if self.name == "heat" else {"integration_time": dt}),
        )
        if self.name == "heat":
            # It adds B2·u with no factor dt, so B2 must be the effect of an input held for a step.
            env.B2 = self.pde.stepper(dt)(np.zeros_like(self.B.T), np.eye(self.n_inputs)).T
        else:
            env.control_sup = self.B
        return env

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        if disturbance is not None:
            raise InputError(
                "controlgym's environments cannot take a `push` on the states. Disturb the inputs "
                "with `d0` instead."
            )
        env = self.environment(dt)

        def step(x: Array, u: Array) -> Array:
            moved = np.empty(x.shape)
            for i in range(len(x)):
                env.state = x[i]
                moved[i] = env.step(u[i])[-1]["state"]  # the observation is from before the step
            return moved

        return step
