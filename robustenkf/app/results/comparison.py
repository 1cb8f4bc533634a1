"""For each swept key, the three policies' final ratio against its values."""

import math
import re
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from robustenkf.app.hydra_errors import known_keys
from robustenkf.app.results.figures import positive_range
from robustenkf.app.results.folder import POLICIES, Run
from robustenkf.app.results.jobs import Sweep, swept_value
from robustenkf.app.results.style import LINES, drawing, log_ticks, shortened

_MOST_PANELS = 16
_COLUMNS = ["ratio_mean", "ratio_ci_low", "ratio_ci_high"]


def draw_comparisons(sweep: Sweep) -> dict[str, Path]:
    """A figure for each key, with a panel for each combination of the rest. Returns the PNGs."""
    drawn = {}
    for key in sweep.swept if sweep.finished else []:
        stem = sweep.folder / ("compare_" + re.sub(r"[^\w.]", "_", key.lstrip("+")))
        _draw_key(sweep, key, stem)
        drawn[key.lstrip("+")] = stem.with_name(f"{stem.name}.png")
    return drawn


def remove_comparisons(folder: Path) -> None:
    """An earlier sweep may have swept other keys. A file that is named after no key is a user's."""
    for path in folder.glob("compare_*"):
        if path.suffix in (".png", ".pdf") and path.stem.removeprefix("compare_") in known_keys():
            path.unlink(missing_ok=True)


def _draw_key(sweep: Sweep, key: str, stem: Path) -> None:
    groups: dict[str, list[tuple[str, Run]]] = {}
    for job, run in sweep.finished:
        others = sweep.label(job.overrides, without=key)
        groups.setdefault(others, []).append((swept_value(job, key), run))
    shown = list(groups.items())[:_MOST_PANELS]
    columns = min(len(shown), 4 if len(shown) > 6 else 3 if len(shown) != 4 else 2)
    rows = math.ceil(len(shown) / columns)
    ratios = [run.results.headline[_COLUMNS].to_numpy() for _, run in sweep.finished]
    low, high = positive_range(np.array(ratios))
    margin = (high / low) ** 0.1
    with drawing(stem, max(5.0, 3.0 * columns), 0.6 + 2.6 * rows) as figure:
        figure.set_layout_engine("constrained")
        panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
        for axes, (others, runs) in zip(panels.flat, shown, strict=False):
            axes.set(yscale="log", ylim=(low / margin, high * margin), xlabel=key.lstrip("+"))
            axes.set_title(textwrap.fill(shortened(others, 120), 40))
            log_ticks(axes.yaxis, low / margin, high * margin)
            handles = _draw_panel(axes, runs)
        for axes in panels.flat[len(shown) :]:
            axes.set_visible(False)
        for axes in panels[:, 0]:
            axes.set_ylabel("‖z(T)‖ / ‖z(0)‖\nmean and 95% interval")
        figure.legend(handles, POLICIES, loc="outside lower center", ncols=3)
        if len(groups) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(groups)} combinations")


def _draw_panel(axes: Axes, runs: list[tuple[str, Run]]) -> list[Any]:
    """Values are evenly spaced, in order of size if they are numbers."""
    try:
        runs, numeric = sorted(runs, key=lambda item: float(item[0])), True
    except ValueError:
        numeric = False
    places, handles = np.arange(len(runs)), []
    for offset, (policy, marker) in enumerate(zip(POLICIES, "s^o", strict=True), -1):
        table = np.array([run.results.headline.loc[policy, _COLUMNS] for _, run in runs], float)
        lost = np.isinf(table[:, 0])
        mean, low, high = np.where(np.isinf(table), np.nan, table).T
        style: dict[str, Any] = LINES[policy] | ({} if numeric else {"linestyle": "none"})
        x, errors = places + 0.03 * offset, [mean - low, high - mean]
        handles.append(axes.errorbar(x, mean, errors, marker=marker, ms=5, capsize=2, **style))
        for place in places[lost]:
            label = axes.text(place, 0.91 - 0.05 * offset, "diverged", color=style["color"])
            label.set(transform=axes.get_xaxis_transform(), ha="center", fontsize=7)
    labels = [shortened(value, 21) for value, _ in runs]
    crowded = sum(map(len, labels)) > 30
    axes.set_xticks(
        places, labels, rotation=30 if crowded else 0, ha="right" if crowded else "center"
    )
    axes.set_xlim(-0.5, len(runs) - 0.5)
    axes.grid(axis="y")
    return handles
