"""An exothermic reactor in physical units, held at its unstable point, beside a PI controller.

The model is the stirred tank of Seborg, Edgar, Mellichamp and Doyle, with time in minutes.
"""

import numpy as np

import robustenkf as rk


def rhs(x, u):
    concentration, temperature, coolant = x[:, 0], x[:, 1], u[:, 0]
    rate = 7.2e10 * np.exp(-8750 / temperature) * concentration
    heat = 350 - temperature + 209.2 * rate + 2.092 * (coolant - temperature)
    return np.stack([1 - concentration - rate, heat], axis=1)


class PI:
    """Any callable is a policy. This one has memory, so each rollout gets a copy."""

    def __init__(self):
        self.integral = 0.0

    def __call__(self, x):
        self.integral += 0.01 * (x[1] - 350)
        return 300 - 4 * (x[1] - 350) - 2 * self.integral


plant = rk.Plant(
    n_states=2,
    n_inputs=1,
    rhs=rhs,
    x_eq=[0.5, 350],  # rounded: it is moved to the equilibrium nearby, with a warning
    u_eq=300,
    u_min=280,
    u_max=320,
    initial_spread=[0.02, 2],
    state_names=["concentration (mol/l)", "temperature (K)"],
    input_names=["coolant (K)"],
)
optimal = rk.learn(plant, q=[100, 1], dt=0.01)
robust = rk.learn(plant, q=[100, 1], dt=0.01, robust="integral", bound=4)
print(robust)

# The coolant arrives 2 K warmer than it was asked for, and one sample late.
policies = {"optimal": optimal, "robust": robust, "PI": PI()}
trial = rk.evaluate(plant, policies, horizon=8, d0=2, delay=1)
print(trial)
trial.plot().savefig("reactor.png", dpi=120)
