"""A simulated rig: a heater warms a block, which warms a sensor five seconds later.

Run as a script, it records rig.csv. As in a real log, the times jitter and a row is missing.
"""

import numpy as np
import pandas as pd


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


if __name__ == "__main__":
    rng, rig, rows = np.random.default_rng(0), Rig(53.0), []
    for second, power in enumerate(np.repeat(rng.uniform(20, 60, 60).round(1), 20)):
        rows.append([1000 * second + rng.integers(-20, 20), round(rig.read(), 2), power])
        rig.heat(power)
    log = pd.DataFrame(rows, columns=["time (ms)", "sensor", "heater"])
    log.drop(index=500).to_csv("rig.csv", index=False)
