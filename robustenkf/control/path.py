"""The path that a law follows for a reference: a trajectory of its own linear model.

Since the model can really take it, u = u_path − K (x − x_path) leaves the feedback, the robust
term and the estimator nothing to do but to answer what the model does not know.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.feasibility import Feasibility
from robustenkf.control.preview import Preview, design_preview
from robustenkf.control.reference import Reference
from robustenkf.control.setpoints import LINEARISED, Target, make_target
from robustenkf.errors import InputError
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.outputs import FunctionOutput, Output
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.control.law import Law

_FAR = 30.0  # usual deviations, out to which a function must be linear to be taken as such
_CURVED = 1e-6  # a share of its value that is more than its Jacobian's error


@dataclass(frozen=True, eq=False)
class Path:
    reference: Reference
    law: "Law"  # which holds its operating point
    preview: Preview
    output: FunctionOutput | None = None  # the plant's own, where they are not linear
    measurement: FunctionOutput | None = None
    caveats: list[str] = field(default_factory=list)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def start(self) -> "Cursor":
        return Cursor(self)

    def warnings(self, samples: int) -> list[str]:
        """Of a run so long, or for as long as the reference has values."""
        cursor, dt = self.start(), self.law.dt
        for k in range(samples if self.moves else 1):
            if cursor.warnings or self.reference.peek(k * dt) is None:
                break
            cursor.next()
        return self.caveats + cursor.warnings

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
            matrix[gaps.argmin(), i] = factors[gaps.argmin()] * (gaps.min() < _CURVED)
        return matrix


class Cursor:
    """Goes along a path. Each sample costs the same, and its memory does not grow."""

    def __init__(self, path: Path) -> None:
        self._path, self._sample, preview = path, -1, path.preview
        self._last = path.reference.at(0.0) - path.at_rest  # the latest value that it has seen
        self._feasibility = Feasibility(path.law, self._last, preview.length if path.moves else 0)
        self._x, self._seen = preview.steady_x @ self._last, 0
        self._fixed: Target | None = None
        # Rows of (x, u), from the present sample on. `_x` and `_future` start where they end.
        self._rows = np.empty((0, len(self._x) + len(preview.K)))
        if path.moves:
            self._future = np.concatenate([self._look() for _ in range(preview.length)])

    @property
    def warnings(self) -> list[str]:
        """Whether the plant cannot follow the reference, from the samples so far."""
        return self._feasibility.warnings

    def next(self) -> Target:
        """Its `ahead` holds until the next call."""
        if self._fixed:
            return self._fixed
        path, law, t = self._path, self._path.law, (self._sample + 1) * self._path.law.dt
        wanted = path.reference.at(t) - path.at_rest
        self._sample, self._rows = self._sample + 1, self._rows[1:]
        if path.moves:
            x, u = self._ahead(law.delay + 1)
        else:
            x, u = self._x[None], np.tile(path.preview.steady_u @ wanted, (law.delay + 1, 1))
        x, z = x[:1], x[:1] @ law.regulator.modes
        if path.output:
            miss = wanted + path.at_rest - path.output.function(law.point.x_eq + z)[0]
        else:
            miss = wanted - law.regulator.followed @ x[0]
        self._feasibility.add(t, miss, u[0])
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
        u = preview.gains @ self._future - preview.K @ x
        self._x = self._path.step(x, u)
        self._future = np.concatenate([self._future[len(preview.reduce) :], self._look()])
        return np.concatenate([x, u])

    def _look(self) -> Array:
        """One sample further. Where the reference has no value, its last one is held."""
        path = self._path
        if (value := path.reference.peek(self._seen * path.law.dt)) is not None:
            self._last = value - path.at_rest
            self._feasibility.foresee(self._last)
        self._seen += 1
        return path.preview.reduce @ self._last


def make_path(law: "Law", reference: Reference, plant: Spec | None) -> Path:
    regulator = law.regulator
    if reference.size != len(regulator.followed):
        size, what = law.followed
        raise InputError(
            f"`reference` has {reference.size} {reference.what}, but the controller was learned "
            f"for {size} {what}. Learn it on a plant with the same `output`."
        )
    output = measurement = None
    if plant and regulator.output is not None:
        output = _if_curved(plant.output, regulator.output, law, plant)
    if plant and law.is_measured:
        measurement = _if_curved(plant.measurement, law.linear_sensors, law, plant)
    caveats = [LINEARISED.format("`reference`")] * (law.is_measured and plant is None)
    return Path(reference, law, design_preview(regulator), output, measurement, caveats)


def _if_curved(function: Output | None, C: Array, law: "Law", plant: Spec) -> FunctionOutput | None:
    """None if C, on the regulator's x, serves as well and saves its calls."""
    if function is None or function.C is not None or function.size != len(C):
        return None
    x = np.random.default_rng(0).standard_normal((8, plant.n_states)) * plant.sizes
    x = np.vstack([0 * x[0], x, _FAR * x]) @ law.regulator.basis.T
    with np.errstate(all="ignore"):
        values = function.function.anywhere(law.point.x_eq + x @ law.regulator.modes)
        is_linear = abs(values - values[0] - x @ C.T) <= _CURVED * (abs(x) @ abs(C.T))
    return None if is_linear.all() else function
