"""`Controller`, the public face of a feedback law: physical units, and checked arguments."""

import copy
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array
from robustenkf.common.checks import a_path, checked, real_numbers
from robustenkf.control.feedback import Feedback, Memory
from robustenkf.control.loop import law_on_readings
from robustenkf.errors import InputError, warn
from robustenkf.findings import found
from robustenkf.findings.summary import trust
from robustenkf.systems.base import Surrogate

if TYPE_CHECKING:
    from control import StateSpace

_UNHELD = 0.1  # the share of a set-point's move that the plant may miss without a warning


class Controller:
    """u = controller(x), for one state (n,) or a batch (batch, n), in physical units.

    With point sensors it takes their readings in place of x. A controller with an estimator,
    integral action or a planner has memory: call it once every `dt`, and `reset()` it between runs.

    Attributes:
        K: the optimal control is u = u_eq − K (x − x_eq), before the robust term; (inputs, states).
        x_eq, u_eq: the operating point.
        u_min, u_max: the limits that it keeps, infinite where there are none.
        dt: the sampling time that it was designed for.
        sensors: the indices of the states that it reads, or None if it reads them all.
    """

    def __init__(self, feedback: Feedback, surrogate: Surrogate | None = None) -> None:
        self._feedback, self._surrogate = feedback, surrogate
        self._memory: Memory | None = None
        design, point = feedback.design, feedback.design.point
        self.x_eq, self.u_eq = point.x_eq.copy(), point.u_eq.copy()
        self.u_min, self.u_max = point.u_min.copy(), point.u_max.copy()
        self.dt: float = feedback.law.dt
        self.sensors: Array | None = design.sensors
        self._has_warned = False

    @cached_property
    def K(self) -> Array:
        return self._feedback.design.K

    @property
    def margins(self) -> Mapping[str, float]:
        """Of the sampled linear loop, for a change on all of the plant's inputs alike.

        It stays stable for a gain between `gain_low` and `gain_high`, a `phase` shift in degrees,
        or a `delay` in units of time. Empty for a controller that was stored without them.
        """
        return dict(self._feedback.design.about.get("margins", {}))

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        """How it was learned, and how well: the `enkf` section of run.json."""
        return dict(self._feedback.design.about.get("diagnostics", {}))

    def reset(self) -> None:
        """Forget the integrals, the estimate and the plan."""
        self._memory = None

    def __getstate__(self) -> dict[str, Any]:
        """A plant's function may not be fit to pickle, and most laws do without it."""
        feedback = self._feedback
        needs_plant = feedback.design.plan or feedback.design.probes
        kept = feedback if needs_plant else replace(feedback, plant=None)
        return vars(self) | {"_feedback": kept, "_surrogate": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Controller":
        """The design never changes, and may be large, so only the memory is copied."""
        twin, shared = copy.copy(self), (self._feedback.design, self._feedback.plant)
        twin._feedback = self._feedback
        twin._memory = copy.deepcopy(self._memory, {id(part): part for part in shared})
        return twin

    def _variant(self, bound: float, plans: bool) -> "Controller":
        """The same design with another λ, and perhaps without its planner, for comparisons."""
        design, law = self._feedback.design, self._feedback.law.at_bound(bound)
        design = design if plans else replace(design, plan=None)
        return Controller(replace(self._feedback, design=design, law=law))

    def __call__(self, z: ArrayLike, setpoint: ArrayLike | None = None) -> Array:
        """`setpoint` is a whole state to hold in place of x_eq."""
        feedback, read = self._feedback, slice(None) if self.sensors is None else self.sensors
        what = "states" if self.sensors is None else "sensor readings"
        batch = _as_batch(z, len(self.x_eq[read]), what)
        if self._memory is None or not feedback.has_memory:
            self._memory = feedback.start(len(batch))
        elif (remembered := len(self._memory.integrals)) != len(batch):
            raise InputError(
                f"The controller remembers a batch of {remembered}, but got {len(batch)}. "
                "Call reset() before a new run."
            )
        target = None if setpoint is None else self._target(setpoint, len(batch))
        u = self.u_eq + feedback(batch - self.x_eq[read], self._memory, target)
        u = np.clip(u, self.u_min, self.u_max)  # adding u_eq can round past a limit
        return u[0] if np.ndim(z) == 1 else u

    def _target(self, setpoint: ArrayLike, count: int) -> Array:
        move = _as_batch(setpoint, len(self.x_eq), "states as its set-point") - self.x_eq
        if len(move) not in (1, count):
            raise InputError(f"The controller got {len(move)} set-points for a batch of {count}.")
        if not self._has_warned and (miss := self._feedback.miss(move)) > _UNHELD:
            self._has_warned = True
            warn([found("setpoint_unheld", miss=miss)])
        return move

    def save(self, path: str | os.PathLike[str]) -> None:
        """As plain arrays, for `load_controller`. Into a folder it goes as controller.npz."""
        from robustenkf.export.npz import save_controller

        save_controller(checked("`path`", path, a_path), self._feedback.design, self._feedback.law)

    def export(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        """As C99 for a path that ends in .c or .h, or for MATLAB if it ends in .mat.

        The C functions are controller_reset and controller_step. With name="pitch" they are
        pitch_reset and pitch_step, so that one program can hold several controllers.
        """
        from robustenkf.export.files import export_controller

        export_controller(self._feedback, checked("`path`", path, a_path), None, name)

    def to_statespace(self) -> "StateSpace":
        """The law's linear part as a discrete python-control system, from x − x_eq to u − u_eq.

        The minus sign of the feedback is included, so close the loop with `sign=1`. If the plant
        has names, the inputs are named after the states that are read and the outputs after the
        plant's inputs, for `control.interconnect`.
        """
        from robustenkf.export.arrays import signal_names

        try:
            import control
        except ImportError:
            raise InputError("to_statespace needs python-control: pip install control") from None
        design, law = self._feedback.design, self._feedback.law
        return control.ss(*law_on_readings(design, law), self.dt, **signal_names(design))

    def __repr__(self) -> str:
        design, law = self._feedback.design, self._feedback.law
        (m, n), term = self.K.shape, f"robust={law.name!r}, bound={law.bound:g}"
        lines = [
            f"Controller: {n} states, {m} inputs, dt={self.dt:g}" + f", {term}" * bool(law.bound),
            *trust(design.about),
            *(f"Warning: {text}" for text in design.about.get("warnings", ())),
        ]
        return "\n  ".join(lines)


def _as_batch(values: ArrayLike, size: int, what: str) -> Array:
    array = checked(f"What was given as the {what}", values, real_numbers)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(
            f"The controller takes {size} {what}, as shape ({size},) or (batch, {size}), "
            f"but got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"The {what} given to the controller hold a NaN or an infinity.")
    return np.atleast_2d(array)
