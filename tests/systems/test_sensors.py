import numpy as np

from robustenkf.systems.sensors import Sensors


def test_only_repeated_sensors_are_named():
    [warning] = Sensors(np.array([3, 0, 1, 0, 3, 3])).repetition_warnings()
    assert "`sensors` lists 0, 3 more than once" in warning
    assert not Sensors(np.array([3, 0, 1])).repetition_warnings()
