"""A pole on a cart. The state is (position, velocity, angle from upright, angular velocity)."""

import numpy as np
from numpy.typing import NDArray

CART, POLE, LENGTH, GRAVITY = 1.0, 0.1, 0.5, 9.81
n_states, n_inputs = 4, 1


def rhs(x: NDArray, u: NDArray) -> NDArray:
    """x has shape (batch, 4), and u, the force on the cart, has shape (batch, 1)."""
    _, velocity, angle, spin = x.T
    sin, cos = np.sin(angle), np.cos(angle)
    force = u[:, 0] + POLE * sin * (LENGTH * spin**2 - GRAVITY * cos)
    acceleration = force / (CART + POLE * sin**2)
    angular_acceleration = (GRAVITY * sin - acceleration * cos) / LENGTH
    return np.stack([velocity, acceleration, spin, angular_acceleration], axis=1)


def initial_states(rng: np.random.Generator, count: int) -> NDArray:
    return rng.uniform(-0.3, 0.3, (count, n_states))
