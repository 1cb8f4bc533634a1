"""The measured signals of a fit beside those that its model simulates."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from robustenkf.common.arrays import Validation
from robustenkf.plots.page import BELOW, Page
from robustenkf.plots.style import shortened
from robustenkf.plots.ticks import number_ticks
from robustenkf.plots.trial import page_to_show

_STYLES: dict[str, dict[str, Any]] = {
    "measured": {"color": "#777777", "linewidth": 1.3},
    "simulated": {"color": "#0072B2", "linewidth": 0.9},
    "held out of the fit": {"color": "#fdf0d5", "linewidth": 8},
}


def fit_figure(validation: Validation) -> Figure:
    with page_to_show() as page:
        add_fit(page, validation)
    return page.figure


def add_fit(page: Page, validation: Validation) -> None:
    measured, simulated, shade = _STYLES.values()
    labels, count, times = list(_STYLES), len(validation.names), validation.times
    labels[1] += " from the inputs"
    labels[1] += f", up to {validation.steps} steps ahead" if validation.steps else " alone"
    page.legend(_STYLES, labels)
    columns = 1 if count <= 4 else 2
    panels = page.panels(count, columns, 2.2 if count == 1 else 1.3, below=0.25)
    page.extend(BELOW - 0.25)
    for i, (axes, name) in enumerate(zip(panels, validation.names, strict=True)):
        fit = f"{validation.fits[i]:.1f}".replace("-", "−")
        axes.set_title(f"{shortened(name, 48 // columns)}: held-out fit {fit}%")
        axes.plot(times, validation.measured[:, i], **measured)
        low, high = axes.get_ylim()
        axes.plot(times, validation.simulated[:, i], **simulated)
        # A simulation that runs away must not flatten the data.
        axes.set_ylim(*np.clip(axes.get_ylim(), 2 * low - high, 2 * high - low))
        across = axes.get_xaxis_transform()
        axes.fill_between(
            times, 0, 1, validation.is_held_out, color=shade["color"], lw=0, transform=across
        )
        axes.set(xlim=(times[0], times[-1]), xlabel="time t" * (i + columns >= count))
        number_ticks(axes.xaxis)
        number_ticks(axes.yaxis)
