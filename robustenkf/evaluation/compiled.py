"""Rollouts on the compiled kernel: a plant and a controller, moved into its coordinates."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.estimators.base import Observer
from robustenkf.control.law import Law
from robustenkf.control.tables import Tables
from robustenkf.evaluation.metrics import Advance, Trace
from robustenkf.kernels import closed_loop as kernel
from robustenkf.kernels.lanes import LANES, new_block
from robustenkf.kernels.matrices import to_panels, whole_panels
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.base import ArrayStepper
from robustenkf.systems.compiled import NO_MATRIX, CompiledModel, new_scratch

_NO_LAW = kernel.LawTables(kernel.NO_TERM, NO_MATRIX, NO_MATRIX, np.empty(0), np.empty(0), 0.0, 1.0)


def compile_loop(step: ArrayStepper, law: Law | None, cost: Cost) -> "CompiledLoop | None":
    """None where there is no kernel. With no law, u = 0."""
    if (plant := step.compiled()) is None:
        return None
    observer = kernel.ObserverTables(plant.model, *[NO_MATRIX] * 4)
    if law is None:
        tables = _NO_LAW._replace(scale=np.ones(len(cost.R)))
    elif law.estimator.observer is None:
        tables = _law(law.tables, plant.decode)
    else:
        # An observer shares the plant's working memory, so it must be linear or of the same grid.
        model = law.estimator.observer.model.compiled()
        if model is None or model.grid_points not in (0, plant.grid_points):
            return None
        observer = _observer(law.estimator.observer, plant.decode[law.read], model)
        tables = _law(law.tables, model.decode)
    return CompiledLoop(plant, tables, observer, _meter(plant.decode, cost))


class CompiledLoop:
    """The tables that all rollouts of one policy share."""

    def __init__(
        self,
        plant: CompiledModel,
        law: kernel.LawTables,
        observer: kernel.ObserverTables,
        meter: kernel.Meter,
    ) -> None:
        self._plant, self._law, self._observer, self._meter = plant, law, observer, meter
        self._rows = len(plant.encode)
        no_steps = np.empty((0, 0, LANES))
        loop = self.start(np.zeros((LANES, len(plant.decode))), 0)
        loop(no_steps, no_steps, np.empty(0, bool))  # compiles it

    def start(self, initial: Array, watched: int) -> Advance:
        """A loop for LANES rollouts from `initial`, which returns the states of the first few."""
        plant, observer = self._plant, self._observer
        rows = whole_panels(
            max(self._rows, len(observer.sense) * 8, 3 * plant.model.forcing.shape[1])
        )
        blocks = new_block(7 * rows).reshape(7, rows, LANES)
        memory = kernel.LoopBlocks._make([*blocks, new_scratch(plant.model)])
        memory.x[: self._rows] = plant.encode @ initial.T

        def loop(disturbance: Array, noise: Array, keep: Array) -> Trace:
            inputs = np.empty(disturbance.shape)
            sizes, costs = np.empty((2, len(inputs), LANES))
            kept = np.empty((np.count_nonzero(keep), self._rows, LANES))
            tables = plant.model, self._law, observer, self._meter
            kernel.closed_loop(
                *tables, memory, disturbance, noise, keep, inputs, sizes, costs, kept
            )
            states = kept[:, :, :watched].swapaxes(1, 2).reshape(-1, self._rows) @ plant.decode.T
            return Trace(
                inputs, sizes, costs, states.reshape(len(kept), watched, len(plant.decode))
            )

        return loop


def _triangle(matrix: Array) -> Array:
    """A factor that gives |matrix · x| for half the work."""
    return to_panels(np.asarray(np.linalg.qr(matrix, mode="r")))


def _meter(decode: Array, cost: Cost) -> kernel.Meter:
    norm_weights = np.einsum("ni,ni->i", decode, decode)  # its columns are orthogonal
    if cost.q.ndim == 0 and cost.output is None:
        return kernel.Meter(norm_weights, NO_MATRIX, float(cost.q))
    return kernel.Meter(norm_weights, _triangle(cost.residual(decode.T).T), 0.0)


def _law(tables: Tables, decode: Array) -> kernel.LawTables:
    """`decode` takes the kernel's coordinates to those of the state that is fed back."""
    optimal, signal, drift, gradient = (matrix @ decode for matrix in tables.split(tables.on_state))
    gains, triangle = np.vstack([optimal, signal, drift]), NO_MATRIX
    if not tables.amplitude:
        form, gains = kernel.NO_TERM, optimal
    elif len(gradient):
        form, triangle = kernel.NORMALISED, _triangle(gradient)
    else:
        form = kernel.INTEGRATING if len(drift) else kernel.CLIPPED
    # Gershgorin's bound, with a margin for rounding. It is tight where P is nearly diagonal.
    ceiling = (1 + 1e-9) * abs(gradient.T @ gradient).sum(axis=1)
    constants = tables.scale.astype(float), float(tables.amplitude), float(tables.width)
    return kernel.LawTables(form, to_panels(gains), triangle, ceiling, *constants)


def _observer(observer: Observer, sense: Array, model: CompiledModel) -> kernel.ObserverTables:
    """`sense` takes the plant's coordinates in the kernel to the readings."""
    state_gain, disturbance_gain = np.vsplit(observer.gain, [observer.C.shape[1]])
    return kernel.ObserverTables(
        model=model.model,
        sense=to_panels(sense),
        expect=to_panels(observer.C @ model.decode),
        state_gain=to_panels(model.encode @ state_gain),
        disturbance_gain=to_panels(disturbance_gain),
    )
