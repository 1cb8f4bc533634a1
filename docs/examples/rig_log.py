"""From a rig's log to a controller that follows a set-point.

The log is made up here: a heater warms a block, which warms a sensor. As in a real one, the times
jitter, a row is missing, and nothing is measured from its operating point.
"""

import numpy as np
import pandas as pd

import robustenkf as rk


def rig(temperatures, power):
    """One second of the rig, in a room at 21 °C."""
    block, sensor = temperatures
    return temperatures + np.array([0.02 * power - (block - 21) / 40, (block - sensor) / 10])


rng, temperatures, rows = np.random.default_rng(0), np.array([53.0, 53.0]), []
for second, power in enumerate(np.repeat(rng.uniform(20, 60, 60), 20)):
    readings = temperatures + 0.002 * rng.standard_normal(2)
    rows.append([1000 * second + rng.integers(-20, 20), *readings, power])
    temperatures = rig(temperatures, power)
log = pd.DataFrame(rows, columns=["time (ms)", "block", "sensor", "heater"])
log.drop(index=500).to_csv("rig.csv", index=False)

plant = rk.Plant.from_log(
    "rig.csv", states=["block", "sensor"], inputs=["heater"], u_eq=[40], u_min=0, u_max=100
)
controller = rk.learn(plant, q=[1, 10], r=0.1, integrate=[1])
print(f"At 40% it rests at {plant.x_eq.round(2)} °C.\n{controller}")

temperatures = np.array([21.0, 21.0])
for _ in range(400):  # once a second, as the log was sampled
    temperatures = rig(temperatures, controller(temperatures, setpoint=[60, 60])[0])
print(f"Asked for 60 °C, the sensor ends at {temperatures[1]:.3f} °C.")
