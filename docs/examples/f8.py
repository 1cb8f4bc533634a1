"""An F-8 aircraft in a stall: the linear law loses it, and the planner or a tuned law saves it."""

import numpy as np

import robustenkf as rk


def rhs(x, u):
    """Garrard and Jordan's model: the angle of attack, the pitch and its rate, in radians."""
    (a, pitch, rate), tail = x.T, u[:, 0]
    a2 = a * a
    lift = (1 - a2 - 0.088 * a) * rate - 0.877 * a + (0.47 + 3.846 * a) * a2 - 0.019 * pitch**2
    moment = -0.396 * rate - 4.208 * a - (0.47 + 3.564 * a) * a2
    return np.array(
        [lift + (0.28 * a2 - 0.215) * tail, rate, moment + (6.265 * a2 - 20.967) * tail]
    ).T


def stalled(rng, count):
    """The tuned law is made for these."""
    return np.outer(np.radians(rng.uniform(-20, 31, count)), [1, 0, 0])


names = {"state_names": ["angle of attack", "pitch", "pitch rate"], "input_names": ["tail"]}
plant = rk.Plant(
    n_states=3, n_inputs=1, rhs=rhs, u_min=-0.25, u_max=0.25, initial_states=stalled, **names
)
laws = {
    "linear": rk.learn(plant, q=0.25, r=1, dt=0.01),
    "planner": rk.learn(plant, q=0.25, r=1, dt=0.01, method="mpc"),
    "tuned": rk.learn(plant, q=0.25, r=1, dt=0.01, method="tuned", degree=3),
}
trial = rk.evaluate(plant, laws, initial=np.radians([30, 0, 0]), horizon=12)
print(laws["tuned"], trial, sep="\n")
print(f"One decision takes {trial.planning['planner']['seconds']:.2g} s.")
trial.plot().savefig("f8.png")
