"""A small law for one plant, on Python's floats. NumPy would spend its time on calling overhead."""

import math

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.law import Law, Memory
from robustenkf.recording.program import record, split_columns
from robustenkf.recording.scalar import as_python
from robustenkf.recording.tape import Limits, Unrecordable

_SMALL = Limits(operations=2000, repetitions=3)  # beyond it, NumPy is the quicker

Floats = list[float]


class SingleLoop:
    """The law's own NumPy step, recorded in physical units. Its memory is a list of floats."""

    def __init__(self, law: Law) -> None:
        """Raises `Unrecordable` for a law that is large, or that its tables do not describe."""
        if law.obstacle:
            raise Unrecordable(law.obstacle.part)
        if law.path:
            raise Unrecordable("a reference")
        self._law, self._m, memory = law, len(law.point.u_eq), law.start(1)
        self._shape, self._widths = law.y_eq.shape, [part.size for part in memory.arrays()]

        def sample(y: Array, u_eq: Array, low: Array, high: Array, *parts: Array) -> list[Array]:
            memory.restore(parts)
            u = u_eq + law(y - law.y_eq, memory)
            return [np.clip(u, low, high), *memory.arrays(), u.sum() + y.sum()]

        widths = [*self._shape, *[self._m] * 3, *self._widths]
        self._step, self._n_inputs = as_python(record(sample, widths, _SMALL)), sum(widths)

    def __call__(
        self, y: Array, point: tuple[Array, Array, Array], memory: Memory | Floats | None
    ) -> tuple[Array, Floats] | None:
        """u and the new memory, given u_eq, u_min and u_max. None for a batch, and for anything
        that is not finite: those are left to NumPy and its checks."""
        if y.shape != self._shape:
            return None
        if not isinstance(memory, list):
            memory = np.hstack((memory or self._law.start(1)).arrays()).ravel().tolist()
        inputs = [*y.tolist(), *np.concatenate(point, axis=None).tolist(), *memory]
        if len(inputs) != self._n_inputs:  # it remembers a batch
            return None
        try:
            *results, total = self._step(inputs)
        except TypeError:  # a limit has been set to None
            return None
        return (np.array(results[: self._m]), results[self._m :]) if math.isfinite(total) else None

    def as_memory(self, floats: Floats) -> Memory:
        memory = self._law.start(1)
        memory.restore(split_columns(np.array([floats]), self._widths))
        return memory
