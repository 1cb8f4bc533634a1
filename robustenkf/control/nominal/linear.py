"""u = −K x, or around a target u = u_target − K (x − x_target)."""

from typing import TYPE_CHECKING

from robustenkf.control.nominal.base import Nominal, Observation
from robustenkf.control.tables import Signals

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


class LinearGain(Nominal):
    file_format = 1
    has_memory = False
    obstacle = None
    is_linear = True

    def signals(self, law: "Law", seen: Observation, memory: "Memory") -> Signals:
        (state, _, target), tables, m = seen, law.tables, law.regulator.n_inputs
        if target is None:
            signals = tables.signals(state, memory.integrals)
            return tables.with_pending(signals, memory.pending, memory.d_hat)
        error = state - (target.z if law.sensors is None else target.x)
        signals = tables.signals(error, memory.integrals)
        signals = tables.with_pending(signals, memory.pending - target.inputs[:, :-m], memory.d_hat)
        return signals._replace(optimal=target.inputs[:, -m:] + signals.optimal)
