"""A quadrotor flies a figure of eight that asks for more tilt than it is allowed."""

import matplotlib.pyplot as plt
import numpy as np

import robustenkf as rk

MASS, GRAVITY, ARM, TWIST = 0.9, 9.81, 0.17, 0.016  # kg, m/s², m, and a rotor's torque per thrust
INERTIA = np.array([0.008, 0.008, 0.015])  # kg m²
TORQUES = np.array([[0, ARM, 0, -ARM], [-ARM, 0, ARM, 0], [TWIST, -TWIST, TWIST, -TWIST]])
TILT, PERIOD = 0.35, 6.0  # rad, and s for a lap


def rhs(x, thrusts):
    """The position, the velocity, roll, pitch and yaw, and the spin in the body's frame."""
    (sr, sp, sy), (cr, cp, cy), (p, q, r) = np.sin(x[6:9]), np.cos(x[6:9]), x[9:]
    upward = np.array([cr * sp * cy + sr * sy, cr * sp * sy - sr * cy, cr * cp])
    acceleration = upward * thrusts.sum() / MASS - [0, 0, GRAVITY]
    turn = (q * sr + r * cr) / cp
    spinning = (TORQUES @ thrusts - np.cross(x[9:], INERTIA * x[9:])) / INERTIA
    return np.hstack([x[3:6], acceleration, p + turn * sp, q * cr - r * sr, turn, spinning])


def eight(t):
    """The wanted x, y, z and yaw. It gathers speed over the first half lap."""
    phase = 2 * np.pi / PERIOD * (t**2 / PERIOD if t < PERIOD / 2 else t - PERIOD / 4)
    return [2 * np.sin(phase), np.sin(2 * phase), 0, 0]


limits = np.full(12, np.inf)
limits[6:8] = TILT  # on roll and pitch
plant = rk.Plant(
    n_states=12,
    n_inputs=4,
    rhs=rhs,
    output=lambda x: x[[0, 1, 2, 8]],
    u_eq=MASS * GRAVITY / 4,
    u_min=0,
    u_max=4,
    state_min=-limits,
    state_max=limits,
)
weights = {"q": [20, 20, 20, 1], "dt": 0.01}
laws = {"linear": rk.learn(plant, **weights), "planner": rk.learn(plant, method="mpc", **weights)}
trial = rk.evaluate(plant, laws, reference=eight, initial=plant.x_eq, horizon=2 * PERIOD)
print(trial)  # and a warning that the linear law breaks the limits

figure, (above, roll) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for name, course in trial.courses.items():
    above.plot(*course.field[:, :2].T, label=name)
    roll.plot(course.field_times, course.field[:, 6])
above.plot(*course.reference[:, :2].T, "k:", label="reference")
above.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
roll.hlines([-TILT, TILT], 0, 2 * PERIOD, "k", "dashed", label="limit")
roll.set(xlabel="time (s)", ylabel="roll (rad)")
figure.legend(loc="outside upper center", ncols=4, frameon=False)
figure.savefig("figure_of_eight.png", dpi=120)
