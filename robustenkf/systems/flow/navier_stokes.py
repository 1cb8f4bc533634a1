"""The Navier–Stokes equations outside a cylinder, for the vorticity ω and the stream function ψ:

    ω_t = (ψ_ξ ω_θ − ψ_θ ω_ξ + ν (ω_ξξ + ω_θθ)) / r² + curl f

The diameter, the free stream's speed and the density are 1, so ν = 1/Re. The unknowns are ω on the
inner rings. An array of them has zeros for the wall, whose vorticity follows from the rest, and for
the far boundary.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.kernels import if_available
from robustenkf.systems.flow.grid import RADIUS, PolarGrid, circulant, differences
from robustenkf.systems.flow.poisson import Poisson, poisson_solver
from robustenkf.systems.integrator import fixed_stepper

_NO_SLIP_STENCIL = 4  # rings, as in Briley's formula for the wall's vorticity
_FLUX_STENCIL = 7  # the wall's ω_ξ is a third derivative of ψ, and the least accurate part of drag
_SIXTH_DIFFERENCE = np.array([1, -6, 15, -20, 15, -6, 1])
_UPWINDING = 1 / 60  # of that difference: the dissipation of the fifth-order upwind scheme
_STABLE = 2.6  # the radius of the left half disc in which classical Runge–Kutta is stable


March = Callable[[Array, Array, float, int], Array]


class Operators(NamedTuple):
    """The discrete equations, which the kernel reads too. Each leaves the boundaries' rates 0."""

    poisson: Poisson
    potential_flow: Array  # its ψ
    xi: Array
    mean: Array  # the weights of a mean over θ
    at_wall: Array  # the weights of the first rings, for a derivative in ξ
    no_slip: Array  # their weights in ψ, for the wall's ω
    d_xi: Array  # over r²
    radial: Array  # diffusion and dissipation along ξ
    d_theta: Array
    d2_theta: Array
    d6_theta: Array
    diffusion: Array  # on each ring, the factor of d2_theta
    dissipation: Array  # and that of d6_theta


@dataclass(frozen=True)
class NavierStokes:
    grid: PolarGrid
    re: float

    @cached_property
    def operators(self) -> Operators:
        grid, r = self.grid, self.grid.r
        per_area = np.pad(r[1:-1] ** -2, ((1, 1), (0, 0)))
        return Operators(
            poisson=poisson_solver(grid),
            potential_flow=(r - RADIUS**2 / r) * np.sin(grid.theta),
            xi=grid.xi,
            mean=grid.arcs / (2 * np.pi),
            at_wall=differences(grid.xi[:_FLUX_STENCIL], grid.xi[:1], 1, _FLUX_STENCIL)[0],
            no_slip=_no_slip_weights(grid.xi[:_NO_SLIP_STENCIL]),
            d_xi=per_area * grid.along_xi(1),
            radial=per_area * (grid.along_xi(2) / self.re + _radial_dissipation(grid)),
            d_theta=grid.d_theta,
            d2_theta=grid.d2_theta,
            d6_theta=circulant(_SIXTH_DIFFERENCE, grid.rays) / grid.arcs,
            diffusion=per_area / self.re,
            dissipation=per_area * r * _dissipation(r),
        )

    def fields(self, unknowns: Array) -> tuple[Array, Array]:
        """ψ and ω on every ring.

        No slip gives the wall's vorticity, but for its mean. That follows from ∮ω_ξ dθ = 0, which
        makes the pressure single-valued. No slip then gives the circulation around the body.
        """
        op, omega = self.operators, unknowns.copy()
        psi = op.poisson.solve(omega)
        psi += op.potential_flow - (op.at_wall @ psi[:_FLUX_STENCIL] @ op.mean) * op.xi[:, None]
        omega[0] = op.no_slip @ psi[:_NO_SLIP_STENCIL]
        omega[0] -= op.at_wall @ omega[:_FLUX_STENCIL] @ op.mean / op.at_wall[0]
        return psi, omega

    def rate(self, unknowns: Array) -> Array:
        """ω_t with no body force."""
        op, (psi, omega) = self.operators, self.fields(unknowns)
        rate = (op.d_xi @ psi) * (omega @ op.d_theta) - (psi @ op.d_theta) * (op.d_xi @ omega)
        rate += op.radial @ omega + op.diffusion * (omega @ op.d2_theta)
        return rate + op.dissipation * (omega @ op.d6_theta)

    @cached_property
    def longest_step(self) -> float:
        """A stable one, by the fastest wave of each cell in the potential flow, and of the wall.

        That flow is faster along the wall than the viscous one, which leaves a margin.
        """
        grid, op = self.grid, self.operators
        across, around = (
            abs(op.potential_flow @ op.d_theta) * abs(op.d_xi).sum(axis=1, keepdims=True),
            abs(op.d_xi @ op.potential_flow) * abs(op.d_theta).sum(axis=0),
        )
        decay = abs(op.radial).sum(axis=1, keepdims=True) + np.zeros(grid.rays)
        decay += op.diffusion * abs(op.d2_theta).sum(axis=0)
        decay += op.dissipation * abs(op.d6_theta).sum(axis=0)
        return _STABLE / max(np.hypot(decay, across + around).max(), _wall_rate(op))

    def advance(self, unknowns: Array, duration: float, source: Array) -> Array:
        """By Runge–Kutta steps, with `source` added to ω_t. A flow that blows up becomes NaN."""
        count = math.ceil(duration / self.longest_step)
        march = self._kernel or self.march
        with np.errstate(all="ignore"):
            after = march(unknowns, source, duration / count, count)
        return after if np.isfinite(after).all() else np.full_like(after, np.nan)

    def march(self, unknowns: Array, source: Array, h: float, count: int) -> Array:
        """What the kernel does, in NumPy."""
        step = fixed_stepper(lambda omega, added: self.rate(omega) + added, count * h, count)
        return step(unknowns, source)

    @cached_property
    def _kernel(self) -> March | None:
        return _compiled(self.operators)

    def __getstate__(self) -> dict[str, object]:
        """Another process builds its own kernel, if it can."""
        return {"grid": self.grid, "re": self.re}

    def velocity(self, unknowns: Array) -> Array:
        """Along x and y, (2, rings, rays)."""
        grid, op, (psi, _) = self.grid, self.operators, self.fields(unknowns)
        outward, around = psi @ op.d_theta / grid.r, -grid.r * (op.d_xi @ psi)
        cos, sin = np.cos(grid.theta), np.sin(grid.theta)
        return np.array([outward * cos - around * sin, outward * sin + around * cos])

    def forces(self, unknowns: Array) -> Array:
        """The coefficients of drag and lift, from the wall's friction ν ω and its p_θ = ν ω_ξ."""
        grid, (_, omega) = self.grid, self.fields(unknowns)
        stress = (self.operators.at_wall @ omega[:_FLUX_STENCIL] - omega[0]) / self.re
        return (
            2 * RADIUS * np.array([np.sin(grid.theta), -np.cos(grid.theta)]) @ (stress * grid.arcs)
        )

    def curl(self, force: Array) -> Array:
        """Of a field along x and y, (2, rings, rays), as a `source`."""
        op, (x, y) = self.operators, self.grid.places
        outward, around = x * force[0] + y * force[1], x * force[1] - y * force[0]
        return op.d_xi @ around - self.re * op.diffusion * (outward @ op.d_theta)


@if_available
def _compiled(operators: Operators) -> March:
    from robustenkf.kernels.vorticity import compile_march

    return compile_march(operators)


def _wall_rate(op: Operators) -> float:
    """How fast ω decays along ξ alone, where the wall's own follows from it through ψ."""
    poisson = op.poisson
    longest = poisson.inverse[:, -1]  # of the waves in θ
    wall = (op.no_slip @ poisson.from_radial[:_NO_SLIP_STENCIL] * longest) @ poisson.to_radial
    return float(abs(np.linalg.eigvals(op.radial + np.outer(op.radial[:, 0], wall))).max())


def _no_slip_weights(xi: Array) -> Array:
    """For −ψ_ξξ/r² on the wall, of the polynomial through these rings that has ψ_ξ = 0 there."""
    powers = np.delete(np.arange(len(xi) + 1), 1)
    return -2 * np.linalg.inv(xi[:, None] ** powers)[1] / RADIUS**2


def _dissipation(r: Array) -> Array:
    """That of upwinding, which removes the vortices where the grid gets too coarse for them.

    It takes a fixed speed for the local one, so that the equations stay smooth. That is the free
    stream's, and falls to 0 on the wall.
    """
    return _UPWINDING * (1 - RADIUS / r) ** 2


def _radial_dissipation(grid: PolarGrid) -> Array:
    """The sixth difference as −DᵀD, with D the third, which damps and conserves circulation."""
    third, between = np.diff(np.eye(grid.rings), 3, axis=0), (grid.r[1:-2] + grid.r[2:-1]) / 2
    return -third.T @ (between * _dissipation(between) * third) / np.gradient(grid.xi)[:, None]
