"""gymnasium's Pendulum-v1 as a black box that only steps. It needs `pip install gymnasium`."""

import gymnasium
import numpy as np

import robustenkf as rk

simulator = gymnasium.make("Pendulum-v1").unwrapped


def step(x, u):
    simulator.state = x
    simulator.step(u)
    return simulator.state


plant = rk.Plant(n_states=2, n_inputs=1, step=step, dt=0.05, u_min=-2, u_max=2)
controller = rk.learn(plant)
print(controller)

env = gymnasium.make("Pendulum-v1")
env.reset(seed=0)
env.unwrapped.state = np.array([0.3, 0.0])
for _ in range(200):
    observation, *_ = env.step(controller(env.unwrapped.state))
print(f"From 0.3 rad, the pendulum ends at {np.arctan2(observation[1], observation[0]):.1e} rad.")
