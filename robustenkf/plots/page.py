"""A figure that is filled from the top down, in inches.

A layout engine would do the same, but draws each figure once more to measure it.
"""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.image import PcolorImage
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from robustenkf.plots.style import LINE
from robustenkf.plots.ticks import label_width

LEFT = 0.85  # room for tick labels and an axis label
ABOVE, BELOW = 0.27, 0.45  # of a panel: room for its title, and for its ticks and label
BAR = 0.95  # room for a colour bar with its labels


class ShownFigure(Figure):
    """A notebook shows it even where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png")
        return png.getvalue()


class Page:
    """Places are inches from the left and from the top."""

    def __init__(self, width: float) -> None:
        self.width, self._height = width, 0.08
        self.figure = figure = ShownFigure(figsize=(width, self._height))
        corner = ScaledTranslation(0, 1, figure.transFigure)  # type: ignore[arg-type]
        self._from_top = figure.dpi_scale_trans + corner
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}

    def extend(self, height: float) -> float:
        """Add a strip at the bottom, and return where it starts."""
        top, self._height = self._height, self._height + height
        self.figure.set_size_inches(self.width, self._height)
        for axes, box in self._boxes.items():
            axes.set_position(self._shares(*box))
        return top

    def axes(self, left: float, top: float, width: float, height: float) -> Axes:
        axes = self.figure.add_axes(self._shares(left, top, width, height))
        self._boxes[axes] = left, top, width, height
        axes.xaxis.set_label_coords(0.5, -0.26 / height)  # spares measuring the tick labels
        return axes

    def _shares(
        self, left: float, top: float, width: float, height: float
    ) -> tuple[float, float, float, float]:
        across, down = self.width, self._height
        return left / across, 1 - (top + height) / down, width / across, height / down

    def panels(
        self,
        count: int,
        columns: int,
        height: float,
        gap: float = LEFT,
        right: float = 0.3,
        below: float = BELOW,
    ) -> list[Axes]:
        """Row after row, with `gap` between neighbours and the margin `right`."""
        pitch, rise = (self.width - LEFT - right + gap) / columns, ABOVE + height + below
        top = self.extend(-(-count // columns) * rise) + ABOVE
        return [
            self.axes(LEFT + i % columns * pitch, top + i // columns * rise, pitch - gap, height)
            for i in range(count)
        ]

    def bar(self, beside: Axes, left: float | None = None) -> Axes:
        """Axes for a colour bar, level with a panel and by default in the right margin."""
        _, top, _, height = self._boxes[beside]
        return self.axes(self.width - BAR + 0.1 if left is None else left, top, 0.11, height)

    def heading(self, text: str, size: float = 9) -> None:
        top = self.extend(LINE * (1 + text.count("\n")) + 0.07)
        place: dict[str, Any] = {"transform": self._from_top, "ha": "center", "va": "top"}
        self.figure.text(self.width / 2, -top - 0.03, text, size=size, **place)

    def legend(self, styles: Mapping[str, dict[str, Any]], labels: Sequence[str]) -> None:
        """As few rows as fit. There is a label for each of the line styles."""
        widths, count = [0.35 + 0.8 * label_width([label]) for label in labels], len(labels)
        for rows in range(1, count + 1):
            if sum(max(widths[i : i + rows]) for i in range(0, count, rows)) < self.width:
                break
        legend = self.figure.legend(
            [Line2D([], [], **style) for style in styles.values()],
            ["-"] * count,  # Matplotlib would leave out a label that starts with an underscore
            loc="upper center",
            bbox_to_anchor=(self.width / 2, -self.extend(0.17 * rows + 0.03)),
            bbox_transform=self._from_top,
            ncols=-(-count // rows),
            fontsize=8,
            frameon=False,
            borderaxespad=0,
            columnspacing=1.2,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)


def draw_bar(bar: Axes, colours: Colormap, label: str) -> None:
    """The colours from 0 to 1, as one image. Figure.colorbar's 256 polygons take far longer."""
    edges, values = np.linspace(0, 1, 257), np.linspace(0, 1, 256)[:, None]
    bar.add_image(PcolorImage(bar, [0, 1], edges, values, cmap=colours, extent=(0, 1, 0, 1)))
    bar.set(xticks=[], ylim=(0, 1), ylabel=label)
    bar.spines[:].set(visible=True, linewidth=0.5)
    bar.yaxis.tick_right()
    bar.yaxis.set_label_position("right")
    bar.yaxis.label.set_fontsize(8)
    bar.tick_params(labelsize=8, length=2.5, pad=2)


def columns_for(panels: int) -> int:
    """Up to three, but four panels make a square."""
    return 2 if panels == 4 else min(panels, 3)
