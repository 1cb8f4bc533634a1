"""The paper's Algorithms 1 and 2 with an unknown b(x), which is probed at every sample."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Self

import numpy as np

from robustenkf.common.arrays import Array, Simulator
from robustenkf.control.block import Obstacle, Stored
from robustenkf.control.nominal.base import Nominal, Observation
from robustenkf.control.tables import Signals
from robustenkf.errors import InputError
from robustenkf.systems.base import WHOLE_SPACE, probe_input_matrix
from robustenkf.systems.calling import as_batched, telling_size
from robustenkf.systems.functions import sample_inputs
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


def minimise_hamiltonian(b: Array, gradient: Array, R: Array) -> Array:
    """The minimiser of H(x, u) = (P x)ᵀS(x, u) + ½ (xᵀQ x + uᵀR u), which is −R⁻¹b(x)ᵀP x.

    This is Algorithm 2, with its sign corrected. `b` is (batch, n, m), and `gradient` is P x.
    """
    return -np.linalg.solve(R, np.einsum("inm,in->mi", b, gradient)).T


@dataclass(frozen=True)
class Hamiltonian(Nominal):
    known_b: bool  # whether the optimal control keeps to b at the operating point
    robust_known_b: bool  # the same for the robust term
    simulator: Simulator | None = field(default=None, compare=False)

    file_format = 1
    has_memory = False

    def signals(self, law: "Law", seen: Observation, memory: "Memory") -> Signals:
        assert self.simulator is not None
        state, regulator, m = seen.state, law.regulator, law.regulator.n_inputs
        signals = law.tables.signals(state, memory.integrals)
        gradient = np.hstack([state, memory.integrals]) @ regulator.P.T
        b = probe_input_matrix(self.simulator, state, m)
        b = np.pad(b, ((0, 0), (0, len(regulator.integrated)), (0, 0)))
        if not self.known_b:
            signals = signals._replace(optimal=minimise_hamiltonian(b, gradient, regulator.R))
        if not self.robust_known_b:
            both = np.einsum("imn,in->im", law.robust.matrix(b, regulator.P, law.dt), gradient)
            signals = signals._replace(signal=both[:, :m], drift=both[:, m:])
        return signals

    def unused_warnings(self, plant: Spec) -> list[str]:
        """For a design on a fitted model, whose b is constant."""
        if not self._unknown or not (plant.fitted or plant.input_effect != "constant"):
            return []
        model = "a model that is fitted to data" if plant.fitted else '`simulator="dmdc"`'
        return [f"`{self._unknown[0]}=False` has no effect with {model}, whose b is constant."]

    def is_needed(self, plant: Spec, is_discrete: bool) -> bool:
        """Where b is constant, its probes need not be repeated. Refuses a plant it cannot take."""
        if (self.known_b and self.robust_known_b) or plant.input_effect == "constant":
            return False
        if is_discrete or plant.n_states > WHOLE_SPACE:
            need = f"a continuous-time design with no planner and at most {WHOLE_SPACE} states"
        elif plant.input_effect == "nonlinear":
            need = "the form a(x) + b(x) u, and this plant is not affine in u"
        else:
            return True
        raise InputError(
            f"`{self._unknown[0]}=False` follows b(x) as the paper does, which needs {need}. "
            "Leave it out."
        )

    def check(self, plant: Spec, delay: int) -> None:
        if delay:
            raise InputError(
                f"`{self._unknown[0]}=False` does not combine with `learn(delay=…)`, which "
                "predicts with a constant b. Leave one of them out."
            )

    def check_target(self) -> None:
        raise InputError(
            "A controller that follows b(x) takes no `setpoint` or `reference`. Learn it with "
            f'`{self._unknown[0]}=True`, or with `method="mpc"`.'
        )

    def design(self, law: "Law", plant: Spec) -> Self:
        return replace(self, plant=plant, simulator=plant.system.rhs)

    @property
    def obstacle(self) -> Obstacle:
        flags = " and ".join(f"`{name}=True`" for name in self._unknown)
        part = "a law that follows b(x), which calls the simulator"
        return Obstacle(part, f"Learn it with {flags}.")

    @property
    def _unknown(self) -> list[str]:
        return [name for name in ("known_b", "robust_known_b") if not getattr(self, name)]

    def arrays(self, dt: float) -> Stored:
        return {"probes_optimal": not self.known_b, "probes_robust": not self.robust_known_b}

    @classmethod
    def from_arrays(cls, stored: Stored) -> Self | None:
        block = cls(not stored["probes_optimal"], not stored["probes_robust"])
        return block if block._unknown else None

    def attach_plant(
        self, law: "Law", plant: Spec | None, simulator: Simulator | None, source: str
    ) -> Self:
        if simulator:
            return replace(self, plant=plant, simulator=_in_deviations(simulator, law.point))
        if plant is None:
            raise InputError(
                f"{source} takes b(x) from simulator calls. Pass your system: "
                "load_controller(path, plant=…), or load_controller(path, simulator=rhs)."
            )
        return self.design(law, plant)


def _in_deviations(rhs: Simulator, point: OperatingPoint) -> Simulator:
    n, rng = len(point.x_eq), np.random.default_rng(0)
    count = telling_size(n, len(point.u_eq))
    samples = point.x_eq + 1e-3 * rng.standard_normal((count, n)), sample_inputs(point, count)
    return partial(_around, point, as_batched(rhs, "simulator(x, u)", samples, n, None))


def _around(point: OperatingPoint, rhs: Simulator, x: Array, u: Array) -> Array:
    return rhs(point.x_eq + x, point.u_eq + u)
