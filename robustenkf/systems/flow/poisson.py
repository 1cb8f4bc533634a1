"""The stream function of a vorticity field, by fast diagonalisation."""

from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.flow.grid import PolarGrid


class Poisson(NamedTuple):
    """Solves ψ_ξξ + ψ_θθ = −r²ω in the modes of the two second derivatives."""

    to_radial: Array
    to_angular: Array
    inverse: Array  # of the Laplacian's eigenvalues
    from_radial: Array
    from_angular: Array

    def solve(self, omega: Array) -> Array:
        """ω on the two boundaries is not used."""
        amplitudes = self.inverse * (self.to_radial @ omega @ self.to_angular)
        return self.from_radial @ amplitudes @ self.from_angular


def poisson_solver(grid: PolarGrid) -> Poisson:
    """With ψ = 0 on the wall, and ψ_ξ = 0 on the far boundary.

    Far from a body with drag, its disturbance is a source and a wake of constant flux. Neither has
    a ψ that depends on ξ, so this boundary lets both through, where ψ = 0 would confine them.
    """
    inner, d_xi = grid.rings - 2, grid.along_xi(1)[-1]
    with_ends = np.vstack([np.zeros(inner), np.eye(inner), -d_xi[1:-1] / d_xi[-1]])
    radial, modes = np.linalg.eig(grid.along_xi(2)[1:-1] @ with_ends)
    root = grid.arcs**0.5
    angular, waves = np.linalg.eigh(grid.d2_theta * root / root[:, None])
    return Poisson(
        to_radial=np.pad(-np.linalg.inv(modes), 1) * grid.r.T**2,
        to_angular=root[:, None] * waves,
        inverse=np.pad(1 / (radial[:, None] + angular), ((1, 1), (0, 0))),
        from_radial=np.pad(with_ends @ modes, ((0, 0), (1, 1))),
        from_angular=waves.T / root,
    )
