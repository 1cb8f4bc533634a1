"""An unstable field of 128 × 128 states, controlled from its time step alone.

The plant is z_t = 0.05 Δz − z_x + 1.5 z − z³ on a periodic square, under 4 × 4 actuators.
"""

import numpy as np
from scipy import fft

import robustenkf as rk

SIDE, DT = 128, 0.02
kx, ky = np.pi * fft.fftfreq(SIDE, 1 / SIDE)[:, None], np.pi * fft.rfftfreq(SIDE, 1 / SIDE)
flow = np.exp(DT * (1.5 - 0.05 * (kx**2 + ky**2) - 1j * kx))
bumps = np.exp(-0.5 * ((np.arange(SIDE) - SIDE * (np.arange(4)[:, None] + 0.5) / 4) / 9) ** 2)
actuators = np.einsum("ai,bj->abij", bumps, bumps).reshape(16, -1)


def step(x, u):
    z = (x + DT * (u @ actuators - x * x * x)).reshape(-1, SIDE, SIDE)
    return fft.irfft2(flow * fft.rfft2(z)).reshape(x.shape)


def smooth_noise(rng, count):
    noise = fft.rfft2(rng.standard_normal((count, SIDE, SIDE)))
    return 10 * fft.irfft2(noise * np.exp(-0.005 * (kx**2 + ky**2))).reshape(count, -1)


plant = rk.Plant(
    n_states=SIDE**2,
    n_inputs=16,
    step=step,
    dt=DT,
    initial_states=smooth_noise,
    grid_shape=(SIDE, SIDE),
)
whole = rk.learn(plant)
print(whole)

# The same from one reading at the middle of each actuator.
sensed = rk.learn(plant, sensors=actuators.argmax(axis=1))

policies = {"uncontrolled": None, "whole state": whole, "16 sensors": sensed}
trial = rk.evaluate(plant, policies, horizon=4, rollouts=4)
print(trial)
trial.plot().savefig("large_plant.png", dpi=120)
