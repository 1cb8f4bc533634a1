"""A law's matrices and constants. NumPy, the kernel and the exports all read this one table.

The robust term has one of two forms, whichever law filled the table in:

    u_d = −scale · clip(signal + d̂, ±amplitude),   d̂ ← clip(d̂ + drift, ±amplitude)
    u_d = −scale · amplitude · signal / max(|gradient|, width),   if there is a gradient
"""

from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.delay import predicting
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust.base import RobustLaw, Saturation


class Signals(NamedTuple):
    """All that is linear in the state and the integrals. What a law has no use for is empty."""

    optimal: Array  # the nominal control
    signal: Array  # which the robust term saturates
    drift: Array  # the step of d̂
    gradient: Array  # P x


@dataclass(frozen=True)
class Tables:
    on_state: Array  # the rows of all `Signals`, one below another
    on_integrals: Array
    on_pending: Array  # the inputs that have yet to arrive, the oldest first
    rows: dict[str, slice]  # those of each
    scale: Array
    amplitude: float  # 0 if there is no robust term
    width: float
    saturation: Saturation | None  # in place of clip. Only NumPy can run it

    def signals(self, state: Array, integrals: Array) -> Signals:
        """For a batch, with one member to a row."""
        values = state @ self.on_state.T
        if integrals.size:
            values += integrals @ self.on_integrals.T
        return Signals._make([values[:, rows] for rows in self.rows.values()])

    def with_pending(self, signals: Signals, pending: Array, d_hat: Array) -> Signals:
        """What they will be once these inputs have arrived, less the part that cancels d̂."""
        if not pending.size:
            return signals
        if d_hat.size:
            pending = pending + np.tile(self.scale * d_hat, pending.shape[1] // len(self.scale))
        values = pending @ self.on_pending.T
        return Signals._make(
            s + values[:, rows] for s, rows in zip(signals, self.rows.values(), strict=True)
        )

    def split(self, table: Array) -> Signals:
        """Each signal's own part of `on_state`, `on_integrals` or `on_pending`."""
        return Signals._make(table[rows] for rows in self.rows.values())

    def robust_term(self, signals: Signals, d_hat: Array) -> Array:
        if signals.gradient.size:
            length = np.linalg.norm(signals.gradient, axis=1, keepdims=True)
            return -self.scale * self.amplitude * signals.signal / np.maximum(length, self.width)
        signal = signals.signal + d_hat if d_hat.size else signals.signal
        if self.saturation:
            return -self.scale * self.saturation(signal, self.amplitude)
        return -self.scale * np.clip(signal, -self.amplitude, self.amplitude)


def make_tables(
    regulator: Regulator,
    robust: RobustLaw,
    dt: float,
    basis: Array | None,
    saturates: bool,
    delay: int = 0,
) -> Tables:
    """The state is z with a `basis`, and otherwise x. A table that does not saturate holds the
    law as it is inside its boundary layer."""
    P, B, m = regulator.P, regulator.B, regulator.n_inputs
    readout, amplitude = robust.matrix(B, P, dt), robust.amplitude(B)
    if not saturates:
        readout, amplitude = robust.slope(B) * readout, np.inf
    signal, drift = np.vsplit(readout @ P, [m])
    gradient = P if robust.normalises and saturates else P[:0]
    matrices = Signals(-regulator.gain, signal, drift, gradient)

    if delay:
        matrices = Signals(*predicting(matrices, regulator, robust.scale, delay, dt))
    on_state, on_integrals, on_pending = np.hsplit(np.vstack(matrices), [regulator.rank, len(P)])
    ends = list(accumulate(map(len, matrices)))
    return Tables(
        on_state=on_state if basis is None else on_state @ basis,
        on_integrals=on_integrals,
        on_pending=on_pending,
        rows=dict(zip(Signals._fields, map(slice, [0, *ends], ends), strict=True)),
        scale=robust.scale,
        amplitude=amplitude,
        width=robust.width,
        saturation=type(robust).saturation if saturates and amplitude else None,
    )
