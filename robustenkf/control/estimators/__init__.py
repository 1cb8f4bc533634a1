"""From the readings to the state that is fed back."""

from robustenkf.control.estimators.base import Estimator
from robustenkf.control.estimators.ensemble import EnsembleFilter
from robustenkf.control.estimators.fixed_gain import FixedGain
from robustenkf.control.estimators.full_state import FullState
from robustenkf.control.estimators.unfiltered import Unfiltered

ESTIMATORS: dict[str, type[Estimator]] = {kind.name: kind for kind in (FixedGain, EnsembleFilter)}
"""A law that is given the whole state has `FullState` in their place, and a tuned law of
readings has `Unfiltered`."""

__all__ = ["ESTIMATORS", "Estimator", "FullState", "Unfiltered"]
