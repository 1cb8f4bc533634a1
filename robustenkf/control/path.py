"""The path that a law follows for a reference: a trajectory of its own linear model.

Since the model can really take it, u = u_path − K (x − x_path) leaves the feedback, the robust
term and the estimator nothing to do but to answer what the model does not know.
"""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import scipy.linalg

from robustenkf.common.arrays import Array
from robustenkf.control.feasibility import Feasibility
from robustenkf.control.newton import find_roots
from robustenkf.control.preview import Preview, design_preview
from robustenkf.control.reference import Reference
from robustenkf.control.regulator import JACOBIAN_ERROR
from robustenkf.control.setpoints import (
    WITHOUT_PLANT,
    Target,
    make_setpoint,
    make_target,
    share_out,
)
from robustenkf.errors import InputError
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law

_PREVIEWS_BEYOND = 3  # a run's end, to see whether a miss at that end would pass
_MOST_KEPT = 5_000_000  # numbers in the targets of a walk


class Walk(NamedTuple):
    """What a run along a path will meet."""

    samples: int
    warnings: list[str]
    rows: Array  # of targets: one for each sample, one for all, or none if they are too many
    widths: list[int]  # of the arrays in a row


@dataclass(frozen=True, eq=False)
class Path:
    reference: Reference
    law: "Law"  # which holds its operating point
    preview: Preview
    output: FunctionOutput | None = None  # the plant's own, where they are not linear
    measurement: FunctionOutput | None = None
    caveats: list[str] = field(default_factory=list)
    walk: Walk | None = None  # in a trial, whose rollouts then need not work it out again

    def start(self) -> "Cursor":
        return Cursor(self)

    def walked(self, samples: int) -> "Path":
        """With the `walk` of a run so long."""
        if self.walk and self.walk.samples == samples:
            return self
        cursor, count = self.start(), samples if self.moves else 1
        widths = [part.size for part in copy.deepcopy(cursor).next().arrays()]
        rows = np.full((count * (count * sum(widths) <= _MOST_KEPT), sum(widths)), np.nan)
        self._run(cursor, samples, rows)
        return replace(self, walk=Walk(samples, cursor.warnings, rows, widths))

    def warnings(self, samples: int) -> list[str]:
        """Whether the plant cannot follow the reference in a run so long."""
        self._run(cursor := self.start(), samples, np.empty((0, 0)))
        return cursor.warnings

    def _run(self, cursor: "Cursor", samples: int, rows: Array) -> None:
        """Until the rows are filled and the verdict is known, or the reference has no value."""
        count, beyond = (samples, _PREVIEWS_BEYOND * self.preview.length) if self.moves else (1, 0)
        for k in range(count + beyond):
            is_judged = cursor.warnings or (k >= count and not cursor.feasibility.is_undecided)
            if (is_judged and k >= len(rows)) or self.reference.peek(k * self.law.dt) is None:
                break
            target = cursor.next()
            if k < len(rows):
                rows[k] = np.concatenate(target.arrays())

    def followed(self, x: Array) -> Array:
        """The followed signal as a deviation, for each row. NaN where it is undefined."""
        regulator = self.law.regulator
        if self.output is None:
            return x @ regulator.followed.T
        with np.errstate(all="ignore"):
            states = self.law.point.x_eq + x @ regulator.modes
            return self.output.function.anywhere(states) - self.at_rest

    def aim(self, wanted: Array, last: Array) -> Array:
        """What the preview is given. For a curved output that is the value of its linearisation at
        whose equilibrium it is as wanted. If there is none, the `last` aim is held."""
        if self.output is None:
            return wanted
        closest, X, C = self.preview.closest, self.preview.steady_x, self.law.regulator.followed

        def aims(rest: Array) -> Array:
            return wanted - self.followed(x := rest @ X.T) + x @ C.T

        size = float(np.linalg.norm(closest @ wanted))
        with np.errstate(all="ignore"):
            rest, is_found = find_roots(
                lambda rest: aims(rest) @ closest.T - rest, closest @ last, size
            )
        return aims(rest[None])[0] if is_found else last

    @cached_property
    def moves(self) -> bool:
        return self.reference.constant is None or self.preview.drifts

    @cached_property
    def at_rest(self) -> Array:
        """The followed signal at the operating point."""
        own = self.law.regulator.output_eq
        return self.law.point.x_eq if own is None else own

    @cached_property
    def step(self) -> LinearStepper:
        return self.law.regulator.sampled_model.held(self.law.dt)

    @cached_property
    def opposed(self) -> Array:
        """Directions in which the inputs cancel each other, as a heater's and a cooler's do."""
        units = np.linalg.norm(B := self.step.B, axis=0)
        if not (self.law.point.is_limited and units.all()):
            return B[:0, :0]
        triangle = np.linalg.qr(B / units, mode="r")
        return scipy.linalg.null_space(triangle, rcond=1e-9) / units[:, None]

    @cached_property
    def to_integrated(self) -> Array:
        """From the reference's entries to those integrated readings that are among them."""
        regulator = self.law.regulator
        C = regulator.followed
        matrix = np.zeros((len(C), len(regulator.integrated)))
        for i, row in enumerate(regulator.integrands):
            if regulator.output is None and not self.law.is_measured:
                matrix[regulator.integrated[i], i] = 1.0
                continue
            factors = C @ row / np.maximum(np.sum(C**2, axis=1), 1e-300)
            gaps = np.linalg.norm(factors[:, None] * C - row, axis=1) / np.linalg.norm(row)
            matrix[gaps.argmin(), i] = factors[gaps.argmin()] * (gaps.min() < JACOBIAN_ERROR)
        return matrix


class Cursor:
    """Goes along a path. Each sample costs the same, and its memory does not grow."""

    def __init__(self, path: Path) -> None:
        self._path, self._sample, preview = path, -1, path.preview
        first = path.reference.at(0.0) - path.at_rest
        self.feasibility = Feasibility(path.law, first, preview.length if path.moves else 0)
        self._aim = path.aim(first, 0 * first)  # for the farthest sample seen
        self._x, self._seen = preview.steady_x @ (preview.closest @ self._aim), 0
        self._fixed: Target | None = None
        # Rows of (x, u), from the present sample on. `_x` and `_future` start where they end.
        self._rows = np.empty((0, len(self._x) + len(preview.K)))
        if path.moves:
            self._future = np.concatenate([self._look() for _ in range(preview.length)])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Its arrays are replaced as it goes, and never changed."""
        twin = copy.copy(self)
        twin.feasibility = copy.copy(self.feasibility)
        return twin

    @property
    def warnings(self) -> list[str]:
        """Whether the plant cannot follow the reference, from the samples so far."""
        return self.feasibility.warnings

    def next(self) -> Target:
        """Its `ahead` holds until the next call."""
        if self._fixed:
            return self._fixed
        path, law, t = self._path, self._path.law, (self._sample + 1) * self._path.law.dt
        wanted = path.reference.at(t) - path.at_rest
        self._sample, self._rows = self._sample + 1, self._rows[1:]
        if path.moves:
            x, u = self._ahead(law.delay + 1)
        elif law.nominal.plans and law.regulator.output is None:  # it judges a set-point itself
            self._fixed = make_setpoint(law, wanted[None], path.measurement)
            return self._fixed
        else:
            steady = path.preview.steady_u @ (path.preview.closest @ self._aim)
            x, u = self._x[None], np.tile(self._shared_out(steady), (law.delay + 1, 1))
        x, z, miss = x[:1], x[:1] @ law.regulator.modes, wanted - path.followed(x[:1])[0]
        miss[np.isnan(miss)] = 0.0  # where a step's overshoot has left the output's domain
        self.feasibility.add(t, miss, u[0])
        target = make_target(law, z, x, u.reshape(1, -1), path.measurement)._replace(
            ahead=self._ahead if path.moves else None, shortfall=miss[None] @ path.to_integrated
        )
        self._fixed = None if path.moves else target
        return target

    def _ahead(self, count: int) -> tuple[Array, Array]:
        if (missing := count - len(self._rows)) > 0:
            self._rows = np.concatenate([self._rows, [self._advance() for _ in range(missing)]])
        return self._rows[:count, : len(self._x)], self._rows[:count, len(self._x) :]

    def _advance(self) -> Array:
        preview, x = self._path.preview, self._x
        u = self._shared_out(preview.gains @ self._future - preview.K @ x)
        self._x = self._path.step(x, u)
        self._future = np.concatenate([self._future[len(preview.reduce) :], self._look()])
        return np.concatenate([x, u])

    def _shared_out(self, u: Array) -> Array:
        path = self._path
        return share_out(path.law, u, path.opposed)[0] if path.opposed.size else u

    def _look(self) -> Array:
        """One sample further. Where the reference has no value, its last one is held."""
        path = self._path
        if (value := path.reference.peek(self._seen * path.law.dt)) is not None:
            self._aim = path.aim(wanted := value - path.at_rest, self._aim)
            self.feasibility.foresee(wanted)
        self._seen += 1
        return path.preview.reduce @ self._aim


def make_path(law: "Law", reference: Reference, plant: Spec | None) -> Path:
    regulator, (size, what) = law.regulator, law.followed
    if reference.size != size or regulator.q.shape[:1] not in ((), (size,)):
        raise InputError(
            f"The controller was learned for other {what} than the {reference.size} "
            f"{reference.what} of this `reference`. Learn it on a plant with the same `output`."
        )
    output = measurement = None
    if plant and plant.output and plant.output.C is None and plant.output.size == size:
        output = plant.output if regulator.is_curved else None
    caveats = [WITHOUT_PLANT.format("reference", "output")] * (regulator.is_curved and not output)
    if law.is_measured and plant and (own := plant.measurement):
        measurement = None if regulator.agrees(own, law.linear_sensors, plant) else own
    elif law.is_measured:
        caveats.append(WITHOUT_PLANT.format("reference", "measurement"))
    return Path(reference, law, design_preview(regulator), output, measurement, caveats)
