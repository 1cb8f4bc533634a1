"""u = −K x."""

from typing import TYPE_CHECKING

from robustenkf.common.arrays import Array
from robustenkf.control.nominal.base import Nominal
from robustenkf.control.tables import Signals

if TYPE_CHECKING:
    from robustenkf.control.law import Law, Memory


class LinearGain(Nominal):
    file_format = 1
    has_memory = False
    obstacle = None

    def signals(self, law: "Law", state: Array, memory: "Memory") -> Signals:
        return law.tables.signals(state, memory.integrals)
