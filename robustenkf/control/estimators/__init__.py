"""From the readings to the state that is fed back."""

from robustenkf.control.estimators.base import Estimator
from robustenkf.control.estimators.ensemble import EnsembleFilter
from robustenkf.control.estimators.fixed_gain import FixedGain
from robustenkf.control.estimators.full_state import FullState

ESTIMATORS: dict[str, type[Estimator]] = {kind.name: kind for kind in (FixedGain, EnsembleFilter)}
"""A law that is given the whole state has `FullState` in their place."""

__all__ = ["ESTIMATORS", "Estimator", "FullState"]
