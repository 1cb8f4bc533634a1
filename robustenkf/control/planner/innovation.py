"""What the robust term answers while a plan is followed: the part of the state that is unplanned.

On the whole state it would fight the plan, since it pushes the way that the linear law does. So it
is given e, the linear loop's answer to whatever the simulator did not predict:

    e⁺ = (A − B K) e + (x⁺ − predicted x⁺)

With no disturbance e stays zero. Under a constant one, e tends to the x of the linear robust law.
"""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.planner.horizon import closed_loop
from robustenkf.control.planner.prediction import Prediction


class Innovation:
    def __init__(self, model: Prediction, count: int) -> None:
        self._basis, self._loop = model.regulator.basis, closed_loop(model.regulator)
        self._model = model
        self._error = np.zeros((count, model.regulator.rank))
        self._predicted = np.full_like(self._error, np.nan)

    def planned_part(self, z: Array, u: Array, has_plan: Array, jumped: Array) -> Array:
        """x − e at this sample, at which u is planned. After a jump, a new plan takes it all on."""
        x = z @ self._basis.T
        missed = x - self._predicted
        self._error += np.where(np.isfinite(missed) & ~jumped[:, None], missed, 0.0)
        error = np.where(has_plan[:, None], self._error, x)
        self._error, self._predicted[:] = error @ self._loop.T, np.nan
        if has_plan.any():
            following = self._model.sample_step(z[has_plan], u[has_plan])
            self._predicted[has_plan] = following @ self._basis.T
        return x - error
