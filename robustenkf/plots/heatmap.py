"""The final ratio for each robust gain λ and each disturbance d₀."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Rectangle

from robustenkf.plots.page import draw_bar
from robustenkf.plots.style import MISSING, short_number
from robustenkf.plots.ticks import cell_ticks, label_width, log_labels, positive_range

_COLOURS = colormaps["viridis"].with_extremes(bad=MISSING)
_SMALLEST_TEXT = 3.5  # points. Smaller cells are left to their colour


def draw_heatmap(
    axes: Axes, bar: Axes, cells: pd.DataFrame, own: tuple[float, float], ratio: str, unit: str = ""
) -> None:
    """`cells` has the columns lambda, d0, ratio_mean and diverged.

    The cell at `own`, a λ and a d₀, is framed. `unit` is that of both, if it is not the inputs'.
    `ratio` says what the ratio is.
    """
    table, diverged = (
        cells.pivot(index="d0", columns="lambda", values=name)
        for name in ("ratio_mean", "diverged")
    )
    ratios, bounds, d0s = table.to_numpy(), list(table.columns), list(table.index)
    low, high = positive_range(ratios)
    norm = LogNorm(low, high)
    shades = norm(np.ma.masked_invalid(np.maximum(ratios, low)))
    edges = np.arange(len(bounds) + 1) - 0.5, np.arange(len(d0s) + 1) - 0.5
    axes.pcolormesh(*edges, shades, vmin=0, vmax=1, cmap=_COLOURS, ec="white", linewidth=0.5)
    size = min(8.0, 44 / len(bounds), 120 / len(d0s))
    for (i, j), value in np.ndenumerate(ratios) if size >= _SMALLEST_TEXT else ():
        lost = diverged.iloc[i, j]
        digits = 3 if 0.1 <= value < 1000 else 2
        text = f"{lost}\ndiverged" if lost else short_number(value, digits)
        colour = "black" if lost or shades[i, j] > 0.6 else "white"
        axes.text(j, i, text, ha="center", va="center", color=colour, fontsize=size)
    if own[0] in bounds and own[1] in d0s:
        corner = bounds.index(own[0]) - 0.5, d0s.index(own[1]) - 0.5
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, color="#D55E00", lw=1.5, clip_on=False))

    across, upward = (
        [short_number(value, 3 if value < 0.01 else 4) for value in values]
        for values in (bounds, d0s)
    )
    axes.tick_params(length=0)
    cell_ticks(axes.xaxis, across, label_width(across))
    cell_ticks(axes.yaxis, upward)
    in_units = f", in units of {unit}" * bool(unit)
    axes.set_xlabel(f"robust gain λ{in_units} (0 is optimal control)")
    axes.set_ylabel(f"disturbance d₀{in_units}")
    axes.spines[:].set_visible(False)
    draw_bar(bar, _COLOURS, f"mean of {ratio}")
    labels = log_labels(low, high)
    bar.set_yticks(np.asarray(norm(list(labels))), list(labels.values()))
