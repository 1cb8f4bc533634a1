"""The plant of the controllers in this folder. Never change it."""

import numpy as np

n_states, n_inputs, dt = 2, 1, 0.1
x_eq, u_eq = [0.5, 0.0], [np.sin(0.5)]
u_min, u_max = -0.5, 1.5


def rhs(x, u):
    return [x[1], -np.sin(x[0]) - 0.05 * x[1] + u[0]]
