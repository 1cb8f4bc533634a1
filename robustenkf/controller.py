"""`Controller`, the public face of a feedback law: physical units, and checked arguments."""

import copy
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from robustenkf.common.arrays import Array, Simulator
from robustenkf.common.checks import a_path, checked, real_numbers
from robustenkf.control.law import Law, Memory
from robustenkf.control.loop import law_on_readings
from robustenkf.control.reference import Reference
from robustenkf.control.setpoints import WITHOUT_PLANT, Target, make_setpoint, setpoint_warnings
from robustenkf.control.single import Floats, SingleLoop
from robustenkf.control.summary import summary_lines
from robustenkf.errors import InputError, NumericalError, warn
from robustenkf.export.arrays import signal_names
from robustenkf.export.npz import read_law, save_law
from robustenkf.plant import spec_of
from robustenkf.recording.tape import Unrecordable
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from control import StateSpace

_MOST_CHECKED = 5000  # samples of a reference that `follow` tries. The rest are judged as it runs


class Controller:
    """A feedback law, from `learn` or `load_controller`. Printing it shows its margins and
    warnings.

    A controller with an estimator, integral action, a delay, a planner or a reference has memory.
    Call it exactly once every `dt`, and `reset()` it between runs.

    Attributes:
        K: The gain, of shape (inputs, states). Without its robust term, the control is u = u_eq − K
            (x − x_eq). For a model from a log's outputs or an environment, K acts on the state of
            `plant.linearise()`. For a tuned law it is the linear part, and acts on any readings.
        x_eq: The state at the operating point.
        u_eq: The input there.
        u_min: The lower input limits, which are infinite where there are none.
        u_max: The upper input limits.
        dt: The sampling time that it was designed for.
        sensors: The indices of the states that it reads, or None if it reads them all or takes a
            measurement.
        delay: The samples by which it expects its inputs to be late.
    """

    def __init__(self, law: Law, plant: Spec | None = None) -> None:
        self._law, point = law, law.point
        self._plant = plant
        self._memory: Memory | Floats | None = None
        self._warned_of: frozenset[str] = frozenset()
        self.x_eq, self.u_eq = point.x_eq.copy(), point.u_eq.copy()
        self.u_min, self.u_max = point.u_min.copy(), point.u_max.copy()
        self.dt: float = law.dt
        self.sensors: Array | None = None if law.is_measured else law.sensors
        self.delay: int = law.delay

    @cached_property
    def K(self) -> Array:
        return self._law.regulator.K

    @cached_property
    def _single(self) -> SingleLoop | None:
        try:
            return SingleLoop(self._law)
        except Unrecordable:
            return None

    @property
    def margins(self) -> Mapping[str, float]:
        """The stability margins of the sampled linear loop, for a change on all inputs alike.

        The loop stays stable for a gain factor between `gain_low` and `gain_high`, a `phase` shift
        in degrees, or a `delay` in units of time. It is empty if they are not known.
        """
        return dict(self._law.about.get("margins", {}))

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        """How it was learned, and how well, with the entries of the `enkf` section of run.json."""
        return dict(self._law.about.get("diagnostics", {}))

    def reset(self) -> None:
        """Forget the integrals, the estimate and the plan, and start any reference again."""
        self._memory = None

    def follow(self, reference: ArrayLike | Callable[[float], ArrayLike]) -> "Controller":
        """A new controller that tracks a reference, with no further learning.

        Its k-th call after `reset()` is at t = k·dt. It looks ahead, so the reference must depend
        on t alone. A warning says if the plant's linear model cannot follow it.

        Args:
            reference: The wanted `output`, or the wanted state if the plant has none, as a constant
                or a function of t.
        """
        law = self._law.knowing(self._plant)
        law = law.following(Reference(reference, *law.followed), self._plant)
        assert law.path is not None
        follower = Controller(law, self._plant)
        follower.u_min, follower.u_max = copy.copy(self.u_min), copy.copy(self.u_max)
        usual = round(law.about.get("horizon", 0.0) / law.dt)
        warn(law.path.caveats)
        follower._warn_once("target", law.path.warnings(min(usual, _MOST_CHECKED)))
        return follower

    def __deepcopy__(self, memo: dict[int, Any]) -> "Controller":
        """The law never changes, and may be large, so only the memory is copied."""
        twin, shared = copy.copy(self), (self._law.regulator, self._law.plant)
        twin._memory = copy.deepcopy(self._memory, {id(part): part for part in shared})
        twin._plant, twin._single = self._plant, self._single
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A user's function may not be picklable. Only the ensemble estimator cannot do without."""
        state = {name: value for name, value in vars(self).items() if name != "_single"}
        return state | ({} if self._law.estimator.plant else {"_plant": None})

    def __call__(self, z: ArrayLike, setpoint: ArrayLike | None = None) -> Array:
        """The input for this sample, within the limits: shape (inputs,), or a row for each row of
        z.

        Args:
            z: The state, or with `sensors`, a `measurement` or `outputs` those readings. A batch
                has one in each row.
            setpoint: A state to hold in place of `x_eq`. It is a whole state, even if the plant has
                an `output` or sensors. For a plant from a log or an environment, it is the
                readings.
        """
        law, single, point = self._law, self._single, (self.u_eq, self.u_min, self.u_max)
        what = "states" if law.sensors is None else "sensor readings"
        z = _as_array(z, what)
        if single and setpoint is None and (answer := single(z, point, self._memory)):
            u, self._memory = answer
            return u
        if isinstance(self._memory, list):
            assert single is not None
            self._memory = single.as_memory(self._memory)
        batch = _as_batch(z, len(y_eq := law.y_eq), what)
        if self._memory is None or not law.has_memory:
            self._memory = law.start(len(batch))
        elif (remembered := len(self._memory.integrals)) != len(batch):
            raise InputError(
                f"The controller remembers a batch of {remembered}, but got {len(batch)}. "
                "Call reset() before a new run."
            )
        target = None if setpoint is None else self._target(setpoint, len(batch))
        u = self.u_eq + law(batch - y_eq, self._memory, target)
        if self._memory.cursor:
            self._warn_once("target", self._memory.cursor.warnings)
        for text in law.nominal.warnings(self._memory):
            self._warn_once(text, [text])
        if not np.isfinite(u).all():
            raise NumericalError(
                "The controller's input is not finite, since its estimate or its plan has left the "
                "range that the plant can be simulated in. Call reset(), nearer to x_eq."
            )
        u = np.clip(u, self.u_min, self.u_max)  # adding u_eq can round past a limit
        return u[0] if z.ndim == 1 else u

    def _target(self, setpoint: ArrayLike, count: int) -> Target:
        if (law := self._law).path:
            raise InputError(
                "This controller follows a `reference`, so it takes no `setpoint`. Give that to "
                "the one that `follow` was called on."
            )
        law.nominal.check_target()
        move = _as_batch(setpoint, len(self.x_eq), "states as its set-point") - self.x_eq
        if len(move) not in (1, count):
            raise InputError(f"The controller got {len(move)} set-points for a batch of {count}.")
        measurement = self._plant.measurement if self._plant else None
        if "target" not in self._warned_of:
            warnings = [] if law.nominal.plans else setpoint_warnings(law, move)
            if law.is_measured and not measurement:
                warnings.append(WITHOUT_PLANT.format("setpoint", "measurement"))
            self._warn_once("target", warnings)
        return make_setpoint(law, move, measurement)

    def _warn_once(self, subject: str, warnings: list[str]) -> None:
        if warnings and subject not in self._warned_of:
            self._warned_of |= {subject}
            warn(warnings)

    def _plain_law(self, action: str) -> Law:
        if self._law.path:
            raise InputError(
                f"A controller that follows a `reference` cannot be {action}, since a file holds "
                "no function. Use the one that `follow` was called on, and then call `follow` "
                "after loading it, or give the C a set-point."
            )
        return self._law

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as plain arrays, for `load_controller`. In a folder it becomes controller.npz.

        Every later release opens that file. A controller can also be pickled, with no such promise.
        """
        save_law(self._plain_law("saved"), checked("`path`", path, a_path))

    def export(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        """Write it as C99 or for MATLAB, as described in docs/reference/export.md.

        Args:
            path: A file that ends in `.c`, `.h` or `.mat`.
            name: With `"pitch"`, the C functions are `pitch_reset`, `pitch_step` and
                `pitch_setpoint`. By default they begin with `controller`.
        """
        from robustenkf.export.files import export_law

        warn(export_law(self._plain_law("exported"), checked("`path`", path, a_path), None, name))

    def to_statespace(self) -> "StateSpace":
        """The law's linear part as a discrete python-control system, from the readings to the
        input.

        Both are deviations from the operating point. The minus sign of the feedback is included, so
        close the loop with `sign=1`. If the plant has names, the signals have them too.
        """
        try:
            import control
        except ImportError:
            raise InputError("to_statespace needs python-control: pip install control") from None
        return control.ss(*law_on_readings(self._law), self.dt, **signal_names(self._law))

    def __repr__(self) -> str:
        robust, about = self._law.robust, self._law.about
        n = self.K.shape[1] if self._law.regulator.is_hidden else len(self.x_eq)
        heading = f"Controller: {n} states, {len(self.u_eq)} inputs, dt={self.dt:g}"
        if self._law.sensors is not None:
            heading += f", {len(self._law.sensors)} readings"
        if self.delay:
            heading += f", delay={self.delay}"
        if self._law.path:
            heading += ", following a reference"
        if robust.bound:
            heading += f", robust={robust.name!r}, bound={robust.bound:g}"
        warnings = [f"Warning: {text}" for text in about.get("warnings", ())]
        return "\n  ".join([heading, *summary_lines(about), *warnings])


def load_controller(
    path: str | os.PathLike[str], simulator: Simulator | None = None, *, plant: Any = None
) -> Controller:
    """Load a saved controller.

    Args:
        path: A file from `Controller.save`, or the folder of a run.
        simulator: For a law with a state-dependent b(x), your `rhs(x, u)` may stand in for `plant`.
        plant: The plant, if the controller calls it: a planner, an ensemble estimator and a law
            with a state-dependent b(x) do. One with a `measurement` or a nonlinear `output` needs
            it only for set-points and references.
    """
    law, source = read_law(checked("`path`", path, a_path)), f"The controller in {path}"
    spec = None if plant is None else spec_of(plant)
    if spec:
        n, m = len(law.point.x_eq), len(law.point.u_eq)
        if (spec.n_states, spec.n_inputs) != (n, m):
            raise InputError(
                f"{source} is for {n} states and {m} inputs, but `plant` has {spec.n_states} and "
                f"{spec.n_inputs}."
            )
        if law.is_measured and not (spec.measurement and len(spec.y_eq) == len(law.y_eq)):
            raise InputError(
                f"{source} needs a `plant` whose `measurement` gives {len(law.y_eq)} readings."
            )
        spec = spec.aimed_at(law.point)
    nominal = law.nominal.attach_plant(law, spec, simulator, source)
    estimator = law.estimator.attach_plant(law, spec, simulator, source)
    return Controller(replace(law, nominal=nominal, estimator=estimator), spec)


def law_of(policy: Any) -> Any:
    """A controller's law. Any other policy stays as it is."""
    return policy._law if isinstance(policy, Controller) else policy


def _as_array(values: ArrayLike, what: str) -> Array:
    if type(values) is np.ndarray and values.dtype == float:
        return values
    return checked(f"What was given as the {what}", values, real_numbers)


def _as_batch(values: ArrayLike, size: int, what: str) -> Array:
    array = _as_array(values, what)
    if array.ndim not in (1, 2) or array.shape[-1] != size:
        raise InputError(
            f"The controller takes {size} {what}, as shape ({size},) or (batch, {size}), "
            f"but got shape {array.shape}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"The {what} given to the controller hold a NaN or an infinity.")
    return np.atleast_2d(array)
