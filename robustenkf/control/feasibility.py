"""Whether a plant can follow its reference, judged sample by sample on the path."""

from typing import TYPE_CHECKING

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.control.setpoints import share_out
from robustenkf.synthesis.cost import weigh

if TYPE_CHECKING:
    from robustenkf.control.law import Law

_NOTICEABLE = 0.05  # a miss, as a share of the farthest that the reference moves from its start
_LEAST_MOVE = 0.1  # of its first distance from the operating point, if it moves less than that
_FORGIVEN = 1 / 3  # of a bad sample by each good one: misses in a quarter of the time add up
_LEAST_PATIENCE = 10  # samples, since even the quickest path needs a few for a step


class Feasibility:
    """A miss or a saturation counts once it outlasts the preview, as that of a step cannot.

    A constant has no preview, and is judged at once. Sizes are weighed by q, so that the units of
    the entries make no difference.
    """

    def __init__(self, law: "Law", first: Array, preview: int) -> None:
        self._law, self._first = law, first
        self._patience = preview and max(preview, _LEAST_PATIENCE)
        self._move = self._size(first) * (_LEAST_MOVE if preview else 1.0)
        self._missed = self._limited = self._worst = 0.0
        self.warnings: list[str] = []

    @property
    def is_undecided(self) -> bool:
        """Whether a miss or a saturation has begun, which may yet pass."""
        return bool(self._missed or self._limited)

    def foresee(self, wanted: Array) -> None:
        self._move = max(self._move, self._size(wanted - self._first))

    def add(self, t: float, miss: Array, u: Array) -> None:
        if self.warnings:
            return
        share = self._size(miss) / (self._move or np.inf)
        beyond = share_out(self._law, u, self._law.steady_states.spare)[1]
        self._missed = max(0.0, self._missed + (-_FORGIVEN if share <= _NOTICEABLE else 1))
        self._limited = max(0.0, self._limited + (1 if beyond.any() else -_FORGIVEN))
        self._worst = min(max(self._worst, share), 1.0) if self._missed else 0.0
        if self._missed > self._patience:
            self._warn(t, f"misses up to {self._worst:.0%} of the move. {self._remedy(len(miss))}")
        elif self._limited > self._patience:
            self._warn(
                t,
                f"keeps asking input {beyond.argmax()} for more than its limits allow. Make the "
                "reference smaller or slower, or widen `u_min` and `u_max`.",
            )

    def _warn(self, t: float, cause: str) -> None:
        when = f" by t = {t:.3g}" * (t > 0)
        hedge = " The planner may do better than that linear model." * self._law.nominal.plans
        self.warnings = [
            f"The plant cannot follow this `reference`:{when} its model {cause}{hedge}"
        ]

    def _remedy(self, entries: int) -> str:
        inputs = self._law.regulator.n_inputs
        if not self._patience:
            return "No constant input holds it. Give values that the plant can rest at."
        remedy = "If it is too fast for the weights, slow it down, raise `q` or lower `r`."
        if self._law.regulator.is_curved:
            remedy += " Check too that the `output` can take its values."
        if entries > inputs:
            remedy += (
                f" It has {entries} entries and the plant can set only {inputs}, so they must "
                "agree with the dynamics, as a speed does with its position. Or follow fewer: give "
                "the plant an `output`, or the others no weight in `q`."
            )
        return remedy

    def _size(self, entries: Array) -> float:
        return float(abs(weigh(entries, self._law.regulator.q) @ entries)) ** 0.5
