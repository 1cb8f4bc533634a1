"""A pole on a cart, which a steady push drives from its place.

This is a plant file for `pde=python`. Run as a script, it uses the controller in a loop of its own.
"""

import numpy as np

CART, POLE, LENGTH, GRAVITY = 1.0, 0.1, 0.5, 9.81
n_states, n_inputs = 4, 1
state_names = ["position (m)", "velocity (m/s)", "angle (rad)", "spin (rad/s)"]
input_names = ["force (N)"]


def rhs(x, u):
    """x has shape (batch, 4), and u, the force on the cart, has shape (batch, 1)."""
    _, velocity, angle, spin = x.T
    sin, cos = np.sin(angle), np.cos(angle)
    force = u[:, 0] + POLE * sin * (LENGTH * spin**2 - GRAVITY * cos)
    acceleration = force / (CART + POLE * sin**2)
    angular_acceleration = (GRAVITY * sin - acceleration * cos) / LENGTH
    return np.stack([velocity, acceleration, spin, angular_acceleration], axis=1)


def initial_states(rng, count):
    return rng.uniform(-0.3, 0.3, (count, n_states))


if __name__ == "__main__":
    from scipy.integrate import solve_ivp

    import robustenkf as rk

    def pushed(t, x, u):
        return rhs(x[None], u[None] + 1.0)[0]  # with 1 N

    plant = rk.Plant.load(__file__)
    for name, term in [("optimal", {}), ("robust", {"robust": "integral", "bound": 2})]:
        controller = rk.learn(plant, dt=0.01, **term)
        x = np.array([0.0, 0.0, 0.2, 0.0])
        for _ in range(round(20 / controller.dt)):  # one call of the controller for each sample
            x = solve_ivp(pushed, (0, controller.dt), x, args=(controller(x),)).y[:, -1]
        print(f"{name}: after 20 s the cart is {abs(x[0]):.4f} m from its place")
