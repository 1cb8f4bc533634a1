"""All that the library knows of a plant. `Plant` is its public face."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustenkf.common.arrays import Array, Validation
from robustenkf.errors import InputError
from robustenkf.systems.base import Draw, ReducedModel, Shifted, System
from robustenkf.systems.functions import input_effect, state_sizes
from robustenkf.systems.linearisation import Linearisation, linearise
from robustenkf.systems.outputs import FunctionOutput, Output
from robustenkf.systems.pde.field import Grid
from robustenkf.systems.point import OperatingPoint


@dataclass(frozen=True)
class Spec:
    system: System  # in deviations from `point`
    point: OperatingPoint
    draw: Draw  # initial states, as deviations
    kind: str  # the file in conf/pde/ that holds its defaults
    output: Output | None = None  # what the cost is on
    measurement: FunctionOutput | None = None  # what the sensors read
    dt: float | None = None  # a sampling time that it suggests, or for a step that it has
    horizon: float | None = None
    state_names: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()
    grid_shape: tuple[int, ...] = ()
    length: float | None = None  # of each side of a PDE's domain
    grid: Grid | None = None  # of a PDE whose points are not at whole multiples of their spacing
    cell: float | None = None  # that spacing, if the cost is an integral over the domain
    regridded: "Callable[[int], Spec] | None" = None  # the bare equation on so many points
    longest_dt: float = np.inf  # that a stepper with no error control can be trusted with
    fitted: ReducedModel | None = None  # the model behind a plant that is known from data alone
    validation: Validation | None = None  # of that model
    columns: dict[str, Any] | None = None  # the part that each column of its log played
    state_limits: tuple[Array, Array] | None = None  # physical, and infinite where absent
    compiles: bool = True  # whether machine code may stand in for its user's functions
    warnings: tuple[str, ...] = ()

    @property
    def n_states(self) -> int:
        return self.system.n_states

    @property
    def n_inputs(self) -> int:
        return self.system.n_inputs

    @property
    def entries(self) -> str:
        """What a message calls those of x_eq."""
        return "outputs" if self.system.hides_state else "states"

    @property
    def signal(self) -> tuple[int, str]:
        """How many entries q weighs and a reference gives, and what a message calls them."""
        return (self.output.size, "outputs") if self.output else (self.n_states, self.entries)

    @property
    def y_eq(self) -> Array:
        """What it shows to a policy at the operating point: its measurement, or else its state."""
        return self.measurement.at_rest if self.measurement else self.point.x_eq

    @property
    def signal_at_rest(self) -> Array:
        """At the operating point, what a reference is for: its output, or else its state."""
        if (output := self.output) is None:
            return self.point.x_eq
        return output.at_rest if output.C is None else output(self.point.x_eq)

    @property
    def fitted_to(self) -> str | None:
        """What its model comes from, if it is known from data alone."""
        if self.fitted is None:
            return None
        return "environment" if self.kind == "environment" else "log"

    @property
    def norm_scale(self) -> float:
        """Turns the Euclidean norm into the L² norm for a PDE; 1 for any other plant."""
        if self.cell:
            return self.cell**0.5
        if self.length is None or self.grid:  # an uneven grid's weights are in its states
            return 1.0
        return float(np.prod(self.length / np.array(self.grid_shape)) ** 0.5)

    @property
    def q_scale(self) -> float:
        """From a user's q to the weight on the signal's entries, whose sum is then an integral."""
        return 1.0 if self.output or not self.cell else self.cell

    def sample_states(self, count: int) -> Array:
        """Initial states to try something on, as deviations. They depend on no seed."""
        return self.draw(np.random.default_rng(0), count)

    @cached_property
    def sizes(self) -> Array:
        """Each state's typical size from the operating point."""
        if self.system.sizes is not None:
            return self.system.sizes
        sizes = state_sizes(self.sample_states(8), self.point.x_eq)
        # A field spreads, so it is no smaller where it starts near zero.
        return np.full_like(sizes, sizes.max()) if self.cell else sizes

    @property
    def draw_key(self) -> Array:
        """Two initial states, which stand for `draw` in a key of the cache."""
        return self.sample_states(2)

    @cached_property
    def linearisation(self) -> Linearisation:
        """Dense, so not for a large plant."""
        return linearise(self.system, self.sizes, self.point)

    @cached_property
    def input_effect(self) -> str:
        """How the inputs enter, near the initial states: "constant", "varying" or "nonlinear"."""
        return input_effect(self.system, self.sample_states(7), self.point.input_sizes)

    def require_whole_samples(self, dt: float | None) -> None:
        require_whole_samples(dt, self.system.dt)

    def aimed_at(self, target: OperatingPoint) -> "Spec":
        """The same plant with its own limits, in deviations from another plant's point."""
        own, system = self.point, self.system
        x, u = target.x_eq - own.x_eq, target.u_eq - own.u_eq
        if not (x.any() or u.any()):
            return self
        point = replace(own, x_eq=target.x_eq, u_eq=target.u_eq)
        output = self.output and self.output.around(target.x_eq)
        measurement = self.measurement and self.measurement.around(target.x_eq)
        aimed = replace(self, point=point, output=output, measurement=measurement)
        if not (system.is_black_box or system.hides_state or own.x_eq.any() or own.u_eq.any()):
            return aimed  # matrices with no point describe deviations
        shifted = Shifted(system, x, u)
        return replace(aimed, system=shifted, draw=lambda rng, count: self.draw(rng, count) - x)


def require_whole_samples(dt: float | None, own: float | None) -> None:
    if dt and own and not (dt >= own / 2 and abs(dt / own - round(dt / own)) < 1e-6):
        raise InputError(
            f"`dt={dt:g}` is no whole multiple of the plant's own step, {own:.8g}. Make it one."
        )
