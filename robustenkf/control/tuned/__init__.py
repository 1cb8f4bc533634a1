"""`method="tuned"`: a static law of the readings, tuned on rollouts of the nonlinear plant."""

from robustenkf.control.tuned.tuner import Tuner
from robustenkf.control.tuned.verdict import local_stability, tuning_warnings

__all__ = ["Tuner", "local_stability", "tuning_warnings"]
