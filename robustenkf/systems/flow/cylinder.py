"""The flow past a cylinder as a system, with its actuators and its probes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array, Stepper
from robustenkf.common.progress import count_calls
from robustenkf.systems.base import USUAL, AffineSystem, Integration
from robustenkf.systems.flow.grid import RADIUS, Places
from robustenkf.systems.flow.navier_stokes import NavierStokes
from robustenkf.systems.scene import Scene

_NEAR_WAKE = 6.0  # diameters. The cost fades out there, since the far wake depends on the grid
_WALL_GAP = 0.1  # over which a body force falls to 0, as the wall's condition on pressure assumes
_WINDOW = ((-1.5, -3.0), (12.5, 3.0))


@dataclass(frozen=True)
class Cylinder(AffineSystem):
    """A state is the vorticity on the inner rings, ring after ring, times `scales`.

    So |x|² is ∫ω² dA / (1 + (r/6)⁴) on any grid. Each input is a body force along y, on two
    Gaussian spots at (x, ±y). It is their total, as a coefficient like those of drag and lift.
    """

    flow: NavierStokes
    steady: Array  # ω, (rings, rays)
    actuators: Places
    width: float  # the standard deviation of a spot
    probes: Places

    @cached_property
    def scales(self) -> Array:
        grid = self.flow.grid
        return np.sqrt(grid.areas / (1 + (grid.r / _NEAR_WAKE) ** 4))[1:-1].ravel()

    def to_state(self, omega: Array) -> Array:
        """From (…, rings, rays) to (…, n)."""
        return omega[..., 1:-1, :].reshape(*omega.shape[:-2], -1) * self.scales

    def to_vorticity(self, x: Array) -> Array:
        """From (n,) to (rings, rays)."""
        omega = np.zeros_like(self.steady)
        omega[1:-1] = (x / self.scales).reshape(-1, omega.shape[1])
        return omega

    @cached_property
    def body_forces(self) -> Array:
        """For a unit of each input, (m, 2, rings, rays)."""
        grid, forces = self.flow.grid, []
        x, y = grid.places
        for along, across in self.actuators:
            squares = (x - along) ** 2 + (y - np.array([across, -across])[:, None, None]) ** 2
            spots = np.exp(-squares / (2 * self.width**2)).sum(axis=0)
            spots *= np.tanh((grid.r - RADIUS) / _WALL_GAP) ** 2
            forces.append([0 * spots, spots / (2 * np.sum(spots * grid.areas))])
        return np.array(forces)

    @cached_property
    def B(self) -> Array:  # type: ignore[override]
        return self.to_state(np.array([self.flow.curl(force) for force in self.body_forces])).T

    @cached_property
    def _residual(self) -> Array:
        """Of the steady flow. It is taken off, so that x = 0 rests to rounding."""
        return self.to_state(self.flow.rate(self.steady))

    def _flows(self, x: Array) -> list[Array]:
        return [self.steady + self.to_vorticity(row) for row in x]

    def rhs(self, x: Array, u: Array) -> Array:
        with np.errstate(all="ignore"):
            rates = [self.to_state(self.flow.rate(omega)) for omega in self._flows(x)]
        return np.reshape(rates, x.shape) - self._residual + u @ self.B.T

    def stepper(
        self, dt: float, disturbance: Array | None = None, integration: Integration = USUAL
    ) -> Stepper:
        constant = (0.0 if disturbance is None else disturbance) - self._residual

        def step(x: Array, u: Array) -> Array:
            count_calls(len(x))
            after = np.empty(x.shape)
            for i, (omega, source) in enumerate(zip(self._flows(x), u @ self.B.T, strict=True)):
                omega = self.flow.advance(omega, dt, self.to_vorticity(source + constant))
                after[i] = self.to_state(omega - self.steady)
            return after

        return step

    @cached_property
    def _probe_weights(self) -> Array:
        return np.array([self.flow.grid.interpolation(*place).ravel() for place in self.probes])

    def read_probes(self, state: Array) -> Array:
        """The velocity along y at each, for one physical state."""
        return self._probe_weights @ self.flow.velocity(self.to_vorticity(state))[1].ravel()

    def forces(self, x: Array) -> dict[str, Array]:
        drag, lift = np.transpose([self.flow.forces(omega) for omega in self._flows(x)])
        return {"drag": drag, "lift": lift}

    def scene(self) -> Scene:
        places = np.moveaxis(self.flow.grid.places, 0, -1)
        return Scene(
            places=places[1:-1].reshape(-1, 2),
            scales=self.scales,
            body=places[0],
            window=np.array(_WINDOW),
            probes=np.array(self.probes),
            actuators=np.array([(x, side * y) for x, y in self.actuators for side in (1, -1)]),
        )
