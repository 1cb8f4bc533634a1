"""Rollouts on the compiled kernel: a plant and a controller, moved into its coordinates."""

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.design import Design
from robustenkf.control.feedback import Feedback
from robustenkf.control.robust import RobustLaw
from robustenkf.evaluation.metrics import Loop, Trace
from robustenkf.kernels import closed_loop as kernel
from robustenkf.kernels.lanes import LANES, new_block
from robustenkf.kernels.matrices import to_panels, whole_panels
from robustenkf.synthesis.cost import Cost
from robustenkf.systems.compiled import (
    NO_MATRIX,
    CompiledModel,
    compile_stepper,
    has_kernel,
    new_scratch,
)
from robustenkf.systems.linear import LinearStepper
from robustenkf.systems.pde.spectral import SpectralStepper

_KINDS = {"paper": kernel.PAPER, "matched": kernel.MATCHED, "integral": kernel.INTEGRAL}
_NO_LAW = kernel.Law(kernel.NO_TERM, NO_MATRIX, NO_MATRIX, np.empty(0), np.empty(0), 0.0, 1.0)


class CompiledCell:
    """The tables that all rollouts of one cell share. With no feedback, u = 0."""

    def __init__(
        self,
        step: LinearStepper | SpectralStepper,
        feedback: Feedback | None,
        cost: Cost,
    ) -> None:
        self._plant = plant = compile_stepper(step)
        self._meter = _meter(plant.decode, cost)
        self._observer = kernel.Observer(plant.model, *[NO_MATRIX] * 4)
        self._law = _NO_LAW._replace(scale=np.ones(plant.model.forcing.shape[1]))
        self._rows = len(plant.encode)
        if feedback:
            self._close(feedback.design, feedback.law)
        no_steps = np.empty((0, 0, LANES))
        loop = self.start(np.zeros((LANES, len(plant.decode))), 0)
        loop(no_steps, no_steps, np.empty(0, bool))  # compiles it

    def _close(self, design: Design, law: RobustLaw) -> None:
        plant = self._plant
        if design.estimator is None:
            self._law = _law(design, law, design.basis @ plant.decode)
        else:
            model = compile_stepper(design.estimator.model)
            self._observer = _observer(design, plant, model)
            self._law = _law(design, law, model.decode)

    @staticmethod
    def fits(step: LinearStepper | SpectralStepper, feedback: Feedback | None) -> bool:
        """An estimator shares the plant's memory and code, so it must be of the plant's kind."""
        model = feedback.design.estimator.model if feedback and feedback.design.estimator else step
        if isinstance(model, LinearStepper):
            return True
        alike = (
            isinstance(step, SpectralStepper) and step.pde.padded_points == model.pde.padded_points
        )
        return alike and has_kernel(model)

    def start(self, initial: Array, watched: int) -> Loop:
        """A loop for LANES rollouts from `initial`, which returns the states of the first few."""
        plant, observer = self._plant, self._observer
        rows = whole_panels(
            max(self._rows, len(observer.sense) * 8, 3 * plant.model.forcing.shape[1])
        )
        blocks = new_block(7 * rows).reshape(7, rows, LANES)
        memory = kernel.Memory._make([*blocks, new_scratch(plant.model)])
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


def _law(design: Design, law: RobustLaw, decode: Array) -> kernel.Law:
    """`decode` takes the state that the kernel feeds back to the design's x."""
    kind, gradient = _KINDS[law.name] if law.bound else kernel.NO_TERM, design.P @ decode
    gains = [-design.gain @ decode]
    if kind != kernel.NO_TERM:
        gains.append(law.readout(design.B, design.P) @ gradient)
    triangle = _triangle(gradient) if kind == kernel.PAPER else NO_MATRIX
    # Gershgorin's bound, with room for rounding. It is tight where P is nearly diagonal.
    ceiling = (1 + 1e-9) * abs(gradient.T @ gradient).sum(axis=1)
    constants = law.scale.astype(float), float(law.amplitude(design.B)), float(law.width)
    return kernel.Law(kind, to_panels(np.vstack(gains)), triangle, ceiling, *constants)


def _observer(design: Design, plant: CompiledModel, model: CompiledModel) -> kernel.Observer:
    estimator = design.estimator
    assert estimator is not None
    state_gain, disturbance_gain = np.vsplit(estimator.gain, [estimator.n_states])
    return kernel.Observer(
        model=model.model,
        sense=to_panels(plant.decode[estimator.positions]),
        expect=to_panels(estimator.C @ model.decode),
        state_gain=to_panels(model.encode @ state_gain),
        disturbance_gain=to_panels(disturbance_gain),
    )
