"""From a rig's log to a controller that follows a set-point.

The log is made up here: a heater warms a block, which warms a sensor five seconds later. As in a
real one, only the sensor is read, the times jitter, a row is missing, and nothing is measured from
its operating point.
"""

import numpy as np
import pandas as pd

import robustenkf as rk


class Rig:
    """In a room at 21 °C."""

    def __init__(self, start):
        self.block, self.sensor, self.rng = [start] * 6, start, np.random.default_rng(0)

    def read(self):
        return self.sensor + 0.1 * self.rng.standard_normal()

    def heat(self, power):
        """For one second."""
        self.sensor += (self.block.pop(0) - self.sensor) / 10
        self.block.append(self.block[-1] + 0.02 * power - (self.block[-1] - 21) / 40)


rng, rig, rows = np.random.default_rng(0), Rig(53.0), []
for second, power in enumerate(np.repeat(rng.uniform(20, 60, 60), 20)):
    rows.append([1000 * second + rng.integers(-20, 20), rig.read(), power])
    rig.heat(power)
log = pd.DataFrame(rows, columns=["time (ms)", "sensor", "heater"])
log.drop(index=500).to_csv("rig.csv", index=False)

plant = rk.Plant.from_log(
    "rig.csv", inputs=["heater"], outputs=["sensor"], x_eq=55, u_min=0, u_max=100
)
plant.plot_fit().savefig("fit.png")
controller = rk.learn(plant, r=0.1, integrate=[0])
print(f"It rests at 55 °C with {plant.u_eq[0]:.1f}% of power.\n{controller}")

rig = Rig(21.0)
for _ in range(400):  # once a second, as the log was sampled
    rig.heat(controller([rig.read()], setpoint=[60])[0])
print(f"Asked for 60 °C, the sensor ends at {rig.sensor:.2f} °C.")
