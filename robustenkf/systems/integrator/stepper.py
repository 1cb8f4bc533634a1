"""Which method takes a time step: the one that has lately needed the fewest evaluations."""

import numpy as np

from robustenkf.common.arrays import Array, Simulator, Stepper
from robustenkf.systems.integrator.compiled import compiled_stepper
from robustenkf.systems.integrator.explicit import CASH_KARP, HEUN, KUTTA, Chebyshev
from robustenkf.systems.integrator.field import OnUndefined, VectorField
from robustenkf.systems.integrator.march import March
from robustenkf.systems.integrator.modal import Modal

TOLERANCE = 1e-6
"""For one substep. `evaluation.accuracy` tightens it for rollouts in which errors add up."""

_BUDGET, _FORGIVING_BUDGET = 10_000, 100  # substeps in a time step, once a plant seems stiff
_PATIENCE = 6  # explicit substeps before the stiff method is tried
_MOST_PATIENCE = 2000
_FORGETTING = 0.98  # per time step, of the patience that was gained when the stiff method lost
_RETRIAL = 32  # time steps before a cheaper method that failed is tried again
_OVERHEAD = 2  # the stiff methods do more arithmetic for each evaluation
_ALWAYS_MODAL, _NEVER_MODAL = 200, 1500  # states; eigenvectors cost n³, and are an n × n array


def adaptive_stepper(
    rhs: Simulator,
    dt: float,
    *,
    scale: Array,
    noise: Array,
    tolerance: float = TOLERANCE,
    stride: float = 1.0,
    forgiving: bool = False,
    on_undefined: OnUndefined | None = None,
    compiled_inputs: int = 0,
) -> Stepper:
    """Advance a batch by `dt` with u held, keeping each substep's error within `tolerance`.

    `scale` (n,) is each state's typical deviation, which is positive, and `noise` (n,) is the
    rounding error of each component of `rhs`. A time step may well move a state by `stride` times
    its scale. `rhs` is given finite values only, and returns NaN where it is undefined.
    A row that is not finite, or that blows up, comes back as NaN. A row
    that cannot be integrated raises NumericalError; if `forgiving`, it soon comes back as NaN.
    So does one that leaves the domain of `rhs`, if there is an `on_undefined` to be told where.
    What the stepper remembers between calls affects its speed, and its results within tolerance.
    An `rhs` that takes symbols is compiled, if its number of `compiled_inputs` is given.
    """
    field = VectorField(
        rhs, float(dt), scale, noise / scale, tolerance, stride, forgiving, on_undefined
    )
    step = _Adaptive(field)
    return compiled_stepper(field, compiled_inputs, step) if compiled_inputs else step


class _Adaptive:
    def __init__(self, field: VectorField) -> None:
        self._field, self._dt = field, field.dt
        self._budget = _FORGIVING_BUDGET if field.forgiving else _BUDGET
        self._stiff: Modal | Chebyshev | None = None
        self._opening = np.empty(0)
        self._patience = float(_PATIENCE)
        self._calls = 0
        self._next_trial = {HEUN: 0, KUTTA: 0, CASH_KARP: 0}

    def __call__(self, x: Array, u: Array) -> Array:
        self._calls += 1
        if len(self._opening) != len(x):
            self._opening = np.full(len(x), self._dt)
        with np.errstate(all="ignore"):  # trials may overflow, and are then rejected
            march = March(self._field, x, u, self._opening)
            if self._calls >= self._next_trial[CASH_KARP]:
                self._explicit_first(march)
            else:
                march.rows.h = self._opening[march.rows.index]
                self._finish_stiff(march)
            return march.result * self._field.scale

    def _explicit_first(self, march: March) -> None:
        for pair in (HEUN, KUTTA):
            if march.rows and self._calls >= self._next_trial[pair] and march.leap(pair) < 1 / 2:
                self._next_trial[pair] = self._calls + _RETRIAL
        march.rows.h = self._opening[march.rows.index]
        march.advance(CASH_KARP, min(round(self._patience), self._budget))
        self._patience = max(_PATIENCE, _FORGETTING * self._patience)
        if not march.rows:
            return
        rows, spent = march.rows, self._field.evaluations
        explicit_cost = CASH_KARP.cost * np.ceil(rows.left / rows.h).sum()
        rows.h = rows.left.copy()
        self._opening[rows.index] = self._dt
        self._finish_stiff(march)
        if _OVERHEAD * (self._field.evaluations - spent) < explicit_cost:
            self._next_trial[CASH_KARP] = self._calls + _RETRIAL
        else:
            self._patience = min(2 * self._patience, _MOST_PATIENCE)

    def _finish_stiff(self, march: March) -> None:
        if march.rows:
            self._stiff = self._stiff or self._choose_stiff(march)
            self._stiff.prepare(self._field, march.rows, len(march.result))
            march.advance(self._stiff, self._budget)
            march.give_up(self._budget)

    def _choose_stiff(self, march: March) -> Modal | Chebyshev:
        n = len(self._field.scale)
        if n <= _ALWAYS_MODAL:
            return Modal()
        chebyshev = Chebyshev()
        chebyshev.prepare(self._field, march.rows, len(march.result))
        stiffness = self._dt * chebyshev.spectral_radius(self._field, march.rows).max()
        return Modal() if n <= _NEVER_MODAL and stiffness > n else chebyshev
