"""From the readings to the state that is fed back."""

from robustenkf.control.estimators.base import Estimator
from robustenkf.control.estimators.full_state import FullState
from robustenkf.control.estimators.point_sensors import PointSensors

ESTIMATORS: dict[str, type[Estimator]] = {"state": FullState, "points": PointSensors}
