"""The look that all figures share. They need no display and no LaTeX."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from robustenkf.app.results.font import font_families
from robustenkf.files.atomic import replacing

# Okabe and Ito's colours, with line styles that also tell the policies apart in grey.
LINES: dict[str, dict[str, Any]] = {
    "uncontrolled": {"color": "#666666", "linestyle": ":"},
    "optimal": {"color": "#D55E00", "linestyle": "--"},
    "robust": {"color": "#0072B2", "linestyle": "-"},
}
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # spares a search for a free place
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.edgecolor": "none",
    "legend.framealpha": 1.0,
    "grid.color": "#e6e6e6",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a dollar sign in a user's text stays one
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextlib.contextmanager
def drawing(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, saved as PNG and PDF whatever the user's matplotlibrc."""
    with matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        matplotlib.rcParams["font.family"] = font_families()
        figure = Figure(figsize=(width, height))
        yield figure
        with replacing(stem.with_name(f"{stem.name}.png")) as file:
            figure.savefig(file, format="png", dpi=160, pil_kwargs={"compress_level": 3})
        with replacing(stem.with_name(f"{stem.name}.pdf")) as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})


def log_ticks(axis: Axis, low: float, high: float) -> None:
    """At most seven plain labels, however narrow or wide the range."""
    exponents = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for digits in ((1,), (1, 2, 5), range(1, 10)):
        ticks = [t for e in exponents for d in digits if low <= (t := d * 10.0**e) <= high]
        if len(ticks) >= 3:
            break
    else:
        ticks = [
            t for t in MaxNLocator(5, steps=[1, 2, 5]).tick_values(low, high) if low <= t <= high
        ]
    in_decades = len(digits) == 1

    def label(value: float, _: int) -> str:
        if in_decades:
            return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)
        return f"{value:.4g}"

    axis.set_major_locator(FixedLocator(ticks[:: -(-len(ticks) // 7)]))
    axis.set_major_formatter(FuncFormatter(label))
    axis.set_minor_locator(NullLocator())


def shortened(text: str, most: int = 60) -> str:
    return text if len(text) <= most else f"{text[: most // 3]}…{text[-(2 * most // 3) :]}"
