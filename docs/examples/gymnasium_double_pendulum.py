"""MuJoCo's double pendulum, from 2000 steps. It needs `pip install "gymnasium[mujoco]"`."""

import gymnasium

import robustenkf as rk

env = gymnasium.make("InvertedDoublePendulum-v5")
plant = rk.Plant.from_environment(env)
controller = rk.learn(plant)
print(controller)

trial = rk.evaluate(plant, {"uncontrolled": None, "learned": controller}, horizon=5)
trial.plot().savefig("double_pendulum.png")

observation, _ = env.reset(seed=0)
steps, score, is_over = 0, 0.0, False
while not is_over:
    observation, reward, terminated, truncated, _ = env.step(controller(observation))
    steps, score, is_over = steps + 1, score + reward, terminated or truncated
print(f"In a loop of our own, the episode lasts {steps} steps and scores {score:.0f}.")
