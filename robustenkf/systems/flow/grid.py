"""A body-fitted polar grid around a cylinder of unit diameter, and finite differences on it.

The coordinates are ξ = ln(r / RADIUS) and the angle θ from the downstream axis. A field is an array
(rings, rays), so a matrix acts along ξ from the left, and along θ from the right.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.systems.stencil import stencil

Places = tuple[tuple[float, float], ...]
"""Each is an (x, y)."""

RADIUS = 0.5

# ξ is proportional to s + share · s^power, for even steps of s from 0 to 1. So the steps in ξ are
# even through the boundary layer and the near wake, and the last few rings cross the far field.
_FAR_SHARE, _FAR_POWER = 0.5, 12
_WAKE_SPACING = 0.6  # of the mean step in θ. Less would resolve the wake better, in shorter steps
_RADIAL_STENCIL = 5  # fourth order: wider one-sided stencils shorten the stable step
_ANGULAR_STENCIL = 7  # sixth order


def differences(nodes: Array, places: Array, derivative: int, width: int) -> Array:
    """(places, nodes): a derivative at each place, from the `width` nodes around it."""
    matrix = np.zeros((len(places), len(nodes)))
    for row, place in zip(matrix, places, strict=True):
        first = np.clip(abs(nodes - place).argmin() - width // 2, 0, len(nodes) - width)
        row[first : first + width] = stencil(nodes[first : first + width] - place, derivative)
    return matrix


def circulant(weights: Array, size: int) -> Array:
    """A centred stencil on a periodic grid."""
    shifts = np.arange(len(weights)) - len(weights) // 2
    return np.tensordot(weights, [np.roll(np.eye(size), shift, axis=1) for shift in shifts], 1)


@dataclass(frozen=True)
class PolarGrid:
    """The first of the `rings` is the wall, and the last is the far boundary, at r = `far`."""

    rings: int
    rays: int
    far: float

    @cached_property
    def xi(self) -> Array:
        s = np.linspace(0, 1, self.rings)
        return np.log(self.far / RADIUS) * (s + _FAR_SHARE * s**_FAR_POWER) / (1 + _FAR_SHARE)

    @cached_property
    def r(self) -> Array:
        """A column."""
        return RADIUS * np.exp(self.xi)[:, None]

    @property
    def _even_angles(self) -> Array:
        """Half a step off the axis, so that reversing the rays mirrors a field."""
        return 2 * np.pi * (np.arange(self.rays) + 0.5) / self.rays

    @cached_property
    def theta(self) -> Array:
        return self._even_angles - (1 - _WAKE_SPACING) * np.sin(self._even_angles)

    @cached_property
    def arcs(self) -> Array:
        """The angle that each ray stands for: the weights of an integral over θ."""
        return 2 * np.pi / self.rays * (1 - (1 - _WAKE_SPACING) * np.cos(self._even_angles))

    @property
    def places(self) -> Array:
        """x and y, (2, rings, rays)."""
        return np.array([self.r * np.cos(self.theta), self.r * np.sin(self.theta)])

    @property
    def areas(self) -> Array:
        return self.r**2 * np.gradient(self.xi)[:, None] * self.arcs

    def along_xi(self, derivative: int) -> Array:
        return differences(self.xi, self.xi, derivative, _RADIAL_STENCIL)

    def _along_rays(self, derivative: int) -> Array:
        offsets = np.arange(_ANGULAR_STENCIL) - _ANGULAR_STENCIL // 2
        return circulant(stencil(offsets, derivative), self.rays).T

    @cached_property
    def d_theta(self) -> Array:
        return self._along_rays(1) / self.arcs

    @cached_property
    def d2_theta(self) -> Array:
        """In a form that is symmetric once it is multiplied by `arcs`, and so has real modes."""
        root, second = self.arcs**-0.5, self._along_rays(2)
        return (root[:, None] * second * root - np.diag(root * (root @ second))) / self.arcs

    def interpolation(self, x: float, y: float) -> Array:
        """The weights of a field's values, for its value at a place."""
        xi, theta = np.log(np.hypot(x, y) / RADIUS), np.arctan2(y, x) % (2 * np.pi)
        around = np.concatenate([self.theta + turn * 2 * np.pi for turn in (-1, 0, 1)])
        radial = differences(self.xi, np.array([xi]), 0, _RADIAL_STENCIL)
        angular = differences(around, np.array([theta]), 0, _ANGULAR_STENCIL - 1)
        return np.outer(radial, angular.reshape(3, -1).sum(axis=0))
