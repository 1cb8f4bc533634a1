"""Balance the pole against a steady push, with the controller from the folder given."""

import sys

import numpy as np
from cartpole import rhs
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

import robustenkf

PUSH = 1.0
controller = robustenkf.load_controller(sys.argv[1])


def pushed(t: float, x: NDArray, u: NDArray) -> NDArray:
    return rhs(x[None], u[None] + PUSH)[0]


for name, law in [("optimal", lambda x: -controller.K @ x), ("robust", controller)]:
    x = np.array([0.0, 0.0, 0.2, 0.0])
    for _ in range(round(20 / controller.dt)):  # one call of the law for each sample
        x = solve_ivp(pushed, (0, controller.dt), x, args=(law(x),)).y[:, -1]
    print(f"{name}: after 20 s the cart is {abs(x[0]):.4f} m from its place")
