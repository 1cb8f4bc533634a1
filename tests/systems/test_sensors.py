import numpy as np
import pytest

import robustenkf as rk
from robustenkf.systems.sensors import Sensors


def test_only_repeated_sensors_are_named():
    [warning] = Sensors(np.array([3, 0, 1, 0, 3, 3])).repetition_warnings()
    assert "`sensors` lists 0, 3 more than once" in warning
    assert not Sensors(np.array([3, 0, 1])).repetition_warnings()


def test_learn_warns_of_a_repeated_sensor_and_keeps_it():
    plant = rk.Plant.linear([[0, 1], [-1, -1]], [[0], [1]])
    with pytest.warns(rk.RobustEnKFWarning, match="`sensors` lists 0 more than once"):
        controller = rk.learn(plant, sensors=[0, 0])
    assert controller(np.ones(2)).shape == (1,)
