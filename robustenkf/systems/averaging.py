"""The Jacobian of a noisy function's mean, with its standard errors.

Noise drowns a narrow probe, and a wide one feels curvature. So each axis is probed on a ladder of
widths, many times on each rung. Each entry takes the rungs, from the narrowest up, for as long as
its estimate stays within the errors of all earlier ones (Lepski's method).
"""

from collections.abc import Callable

import numpy as np

from robustenkf.common.arrays import Array
from robustenkf.errors import InputError
from robustenkf.systems.jacobian import Derivatives

Differences = Callable[[Array, Array], Array]
"""f(ahead) − f(behind) for two batches of points, with new noise in each row."""

SIGNIFICANT = 4.5
"""Standard errors. Chance exceeds them once in 150,000 tests, and a Jacobian takes thousands."""

_NARROWEST, _WIDEST = 1 / 8, 1024  # typical sizes
_LEAST_RUNGS = 4  # between an input's limits, however close they are
_FIRST_REPEATS = 16  # enough to tell whether more are needed
_PRECISE = 0.02  # over √repeats: the error, as a share of its row, at which an entry is left
_ROUNDING = 1e-9  # the least error of an entry, as a share of its row


def average_jacobian(
    differences: Differences, rest: Array, sizes: Array, widest: Array, sides: Array, repeats: int
) -> Derivatives:
    """Along each axis, from at most so many `repeats` of each probe.

    `rest` (axes, outputs) is the Jacobian of a plant that does nothing, and precision is judged
    on what is left of it. `sizes` are the axes' typical sizes, and `widest` their bounds.
    Where `sides` is 1 or −1 and not 0, only that side of zero is probed.
    """
    ladders = [
        _Ladder(differences, axis, size, bound, side)
        for axis, size, bound, side in zip(np.eye(len(sizes)), sizes, widest, sides, strict=True)
    ]
    values, errors = rest.copy(), np.full(rest.shape, np.inf)
    wanted, climbing = np.zeros(rest.shape), list(range(len(sizes)))
    is_state = rest.any(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        while climbing:
            for i in climbing.copy():
                if not ladders[i].climb(repeats, wanted[i] / sizes[i]):
                    climbing.remove(i)
                    continue
                values[i], errors[i], is_open = ladders[i].estimate()
                is_precise = errors[i] * sizes[i] <= wanted[i]
                if ladders[i].can_see_curvature and is_precise[is_open].all():
                    climbing.remove(i)
            certain = np.maximum(abs(values - rest) - SIGNIFICANT * errors, 0) * sizes[:, None]
            # An input's typical size may be a mere guess, so it sets no standard for the states.
            largest = np.where(is_state, (is_state * certain).max(axis=0), certain.max(axis=0))
            wanted = _PRECISE / np.sqrt(repeats) * largest
    return Derivatives(np.where(np.isfinite(errors), values, np.nan), errors)


class _Ladder:
    """The difference quotients along one axis, at widths that double."""

    def __init__(
        self, differences: Differences, axis: Array, size: float, widest: float, side: float
    ) -> None:
        top = min(_WIDEST * size, widest)
        count = max(_LEAST_RUNGS, 1 + int(np.log2(top / (_NARROWEST * size))))
        self._differences, self._widths = differences, top / 2.0 ** np.arange(count)[::-1]
        self._ahead, self._behind = axis * (side >= 0), -axis * (side <= 0)
        self._span, self._order = (1, 1) if side else (2, 2)  # a central one errs by width²
        self._means: list[Array] = []
        self._variances: list[Array] = []

    @property
    def can_see_curvature(self) -> bool:
        return len(self._means) > 1

    def climb(self, repeats: int, wanted: Array) -> bool:
        """Probe the next rung, until its errors are as `wanted`. False if there is none."""
        if (rung := len(self._means)) == len(self._widths):
            return False
        width = self._widths[rung]
        try:
            found = self._quotients(width, min(_FIRST_REPEATS, repeats))
            # Where the noise cancels, it leaves only rounding.
            wanted = np.maximum(wanted, _ROUNDING * abs(found).max())
            while len(found) < repeats and (found.std(axis=0) > wanted * len(found) ** 0.5).any():
                more = self._quotients(width, min(3 * len(found), repeats - len(found)))
                found = np.vstack([found, more])
        except InputError:  # a wide probe may leave the function's domain
            if not rung:
                raise
            return False
        mean, variance = found.mean(axis=0), found.var(axis=0, ddof=1) / len(found)
        if not np.isfinite(variance).all():
            return False
        self._means.append(mean)
        self._variances.append(variance + (_ROUNDING * abs(mean).max()) ** 2 + 1e-100)
        return True

    def _quotients(self, width: float, count: int) -> Array:
        ahead, behind = (np.tile(width * end, (count, 1)) for end in (self._ahead, self._behind))
        return self._differences(ahead, behind) / (self._span * width)

    def estimate(self) -> tuple[Array, Array, Array]:
        """For each output: the derivative, its standard error, and if wider probes may help."""
        means, weights = np.array(self._means), 1 / np.array(self._variances)
        rungs, outputs = np.arange(1, len(means) + 1), np.arange(means.shape[1])
        totals = np.cumsum(weights, axis=0)
        flat, flat_variances = np.cumsum(weights * means, axis=0) / totals, 1 / totals
        is_linear = _count_agreeing(flat, flat_variances) == len(means)
        if is_linear.all():
            return flat[-1], np.sqrt(flat_variances[-1]), is_linear
        bends = self._widths[:, None] ** self._order
        fits = [_intercept(bends[:k], means[:k], weights[:k]) for k in rungs[1:]]
        curved, variances = np.stack(fits, axis=1)
        count = _count_agreeing(curved, variances)
        is_open = count == len(curved)
        # The rung below one that is visibly biased is still biased by about its own error.
        taken = np.where(is_open, count - 1, np.maximum(count - 2, 0))
        return (
            np.where(is_linear, flat[-1], curved[taken, outputs]),
            np.sqrt(np.where(is_linear, flat_variances[-1], variances[taken, outputs])),
            is_linear | is_open,
        )


def _intercept(x: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    """Of the weighted straight line through each column of y, with its variance."""
    total = weights.sum(axis=0)
    x_mean, y_mean = (weights * x).sum(axis=0) / total, (weights * y).sum(axis=0) / total
    spread = (weights * (x - x_mean) ** 2).sum(axis=0)
    slope = (weights * (x - x_mean) * (y - y_mean)).sum(axis=0) / spread
    return y_mean - slope * x_mean, 1 / total + x_mean**2 / spread


def _count_agreeing(estimates: Array, variances: Array) -> Array:
    """In each column, how many of the first rows agree. Each is from more data than the last."""
    gaps = abs(estimates[:, None] - estimates)
    allowed = SIGNIFICANT * np.sqrt(np.maximum(variances[:, None], variances))
    contradicts = ((gaps > allowed) & np.tri(len(gaps), dtype=bool)[..., None]).any(axis=1)
    return np.logical_and.accumulate(~contradicts, axis=0).sum(axis=0)
