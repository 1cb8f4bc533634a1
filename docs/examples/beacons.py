"""A craft that knows only its distances to three beacons, far from the point that it should reach.

Near that point the distances are linear in the position, and the fixed gain is the Kalman filter.
Beyond the beacons they are not, and it leads the craft away. The ensemble filter finds the way.
"""

import matplotlib.pyplot as plt
import numpy as np

import robustenkf as rk

BEACONS = np.array([[1, 0], [0, 1], [-1, -1]])


def rhs(x, u):
    return np.hstack([x[:, 2:], u])


def distances(x):
    return np.linalg.norm(x[:, None, :2] - BEACONS, axis=2)


plant = rk.Plant(
    n_states=4,
    n_inputs=2,
    rhs=rhs,
    measurement=distances,
    u_min=-3,
    u_max=3,
    initial_spread=[6, 6, 0.3, 0.3],
)
controllers = {name: rk.learn(plant, dt=0.05, estimator=name) for name in ("fixed", "ensemble")}
trial = rk.evaluate(plant, controllers, horizon=20)
for name, metrics in trial.rollouts.items():
    print(f"{name}: {np.sum(metrics['ratio'] < 0.05)} of 100 rollouts arrive")

figure, axes = plt.subplots(1, 2, figsize=(8, 4.6), sharex=True, sharey=True, layout="constrained")
for angle in np.linspace(0, 2 * np.pi, 12, endpoint=False):
    initial = [8 * np.cos(angle), 8 * np.sin(angle), 0, 0]
    courses = rk.evaluate(plant, controllers, initial=initial, horizon=10).courses
    for axis, trajectory in zip(axes, courses.values(), strict=True):
        x, y = trajectory.field[:, :2].T
        color = "tab:blue" if np.hypot(x[-1], y[-1]) < 0.4 else "tab:red"
        axis.plot(x, y, marker="o", markevery=[0], markersize=4, linewidth=1, color=color)
for axis, name in zip(axes, controllers, strict=True):
    axis.plot(*BEACONS.T, "k^", label="beacons")
    axis.set(title=f'estimator="{name}"', xlim=(-12, 12), ylim=(-12, 12), xlabel="x", aspect=1)
axes[0].set_ylabel("y")
axes[1].legend(loc="upper right")
figure.savefig("beacons.png", dpi=110)
