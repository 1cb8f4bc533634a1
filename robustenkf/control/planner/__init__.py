"""Nonlinear feedback: a correction to the linear law, planned on the plant's own simulator.

It is a local optimiser, with no guarantee of stability far from rest, and no part of the paper.

    running → receding → aim → task → search → update → inversion, runs → prediction
"""

from robustenkf.control.planner.horizon import choose_plan
from robustenkf.control.planner.prediction import Prediction
from robustenkf.control.planner.running import RunningPlanner
from robustenkf.control.planner.timing import decision_seconds, trial_seconds

__all__ = ["Prediction", "RunningPlanner", "choose_plan", "decision_seconds", "trial_seconds"]
