"""Ticks that are few enough, and short enough, for their labels never to touch."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullLocator

from robustenkf.common.arrays import Array
from robustenkf.plots.style import LETTER, LINE, short_number

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ACROSS, _UPWARD = 0.55, 0.25  # the least inches between numbers, along each axis


def inches(axis: Axis) -> float:
    box = axis.axes.bbox.transformed(axis.axes.figure.dpi_scale_trans.inverted())
    return box.width if isinstance(axis, XAxis) else box.height


def number_ticks(axis: Axis, whole: bool = False) -> None:
    """Each label is the value itself, with no offset or factor beside the axis."""

    def label(value: float, _: int) -> str:
        is_rounding = abs(value) < 1e-9 * np.ptp(axis.get_view_interval())
        return short_number(0.0 if is_rounding else value, 9)

    most = min(5, max(2, int(inches(axis) / (_ACROSS if isinstance(axis, XAxis) else _UPWARD))))
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5], integer=whole))
    axis.set_major_formatter(FuncFormatter(label))


def positive_range(values: Array) -> tuple[float, float]:
    """Limits for a log scale, from the values that it can show."""
    shown = values[np.isfinite(values) & (values > 1e-200)]
    low, high = (shown.min(), shown.max()) if shown.size else (1.0, 1.0)
    return (low / 1.1, high * 1.1) if high < 1.01 * low else (low, high)


def log_labels(low: float, high: float) -> dict[float, str]:
    """At most seven ticks with plain labels, however narrow or wide the range."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in ((1,), (1, 2, 5), range(1, 10)):
        ticks = [t for e in exponents for d in digits if low <= (t := d * 10.0**e) <= high]
        if len(ticks) >= 3:
            break
    else:
        ticks = [
            t for t in MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high) if low <= t <= high
        ]
    ticks = ticks[:: -(-len(ticks) // 7)]
    if len(digits) == 1:
        return {t: "10" + str(round(math.log10(t))).translate(_SUPERSCRIPTS) for t in ticks}
    return {t: short_number(t, 4) for t in ticks}


def log_axis(axes: Axes, low: float, high: float) -> None:
    """The vertical one, with a margin around these values."""
    margin = 10 ** (0.05 * (math.log10(high) - math.log10(low)))
    labels = log_labels(low / margin, high * margin)
    axes.set(yscale="log", ylim=(low / margin, high * margin))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_yticks(list(labels), list(labels.values()))
    axes.grid(axis="y")


def label_width(labels: Sequence[str]) -> float:
    """In inches, with a gap to the next."""
    wide = max(len(text) + sum(c in "mw@%" or c.isupper() for c in text) / 2 for text in labels)
    return LETTER * (wide + 1)


def cell_ticks(axis: Axis, labels: Sequence[str], extent: float = LINE) -> None:
    """For cells centred on 0, 1, …, whose labels each take `extent` inches along the axis.

    Where they do not all fit, every second or third is shown.
    """
    stride = math.ceil(extent * len(labels) / inches(axis))
    axis.set_ticks(range(0, len(labels), stride), labels[::stride])
