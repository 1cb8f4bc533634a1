"""For each swept key, each policy's final ratio against its values."""

import re
import textwrap
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from robustenkf.app.hydra_errors import known_keys
from robustenkf.app.results.figures import drawing
from robustenkf.app.results.folder import Run
from robustenkf.app.results.jobs import Sweep, swept_value
from robustenkf.app.results.table import ratio_words
from robustenkf.plots.page import BELOW, LEFT
from robustenkf.plots.style import LINE, line_styles, shortened
from robustenkf.plots.ticks import cell_ticks, label_width, log_axis, positive_range

_MOST_PANELS = 16
_HEIGHT, _GAP = 2.0, 0.3  # of a panel, and between two, in inches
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
    shown = {others: _in_order(runs) for others, runs in list(groups.items())[:_MOST_PANELS]}
    columns = min(len(shown), 4 if len(shown) > 6 else 3 if len(shown) != 4 else 2)
    width = max(4.0, 3.0 * columns)
    ratios = [run.results.headline[_COLUMNS].to_numpy(float) for _, run in sweep.finished]
    styles = {
        policy: style | {"marker": marker, "markersize": 5}
        for (policy, style), marker in zip(line_styles(sweep.policies).items(), cycle("s^ovD"))
    }
    labels = [[shortened(value, 21) for value, _ in runs] for runs in shown.values()]
    longest = max(map(label_width, labels))
    is_upright = longest * max(map(len, labels)) > width / columns - _GAP
    titles = [textwrap.fill(shortened(others, 90), 32) for others in shown]
    above = LINE * max(title.count("\n") for title in titles)
    below = BELOW + (longest - LINE) * is_upright
    with drawing(stem, LEFT + width) as page:
        if len(groups) > len(shown):
            page.heading(f"The first {len(shown)} of {len(groups)} combinations")
        ratio = ratio_words(*(run for _, run in sweep.finished))
        page.heading(f"The mean of {ratio}, with its 95% interval")
        page.legend(styles, list(styles))
        page.extend(above)
        panels = page.panels(len(shown), columns, _HEIGHT, _GAP, _GAP, below + above)
        for i, (axes, runs) in enumerate(zip(panels, shown.values(), strict=True)):
            axes.set(title=titles[i], xlim=(-0.5, len(runs) - 0.5), xlabel=key.lstrip("+"))
            axes.xaxis.set_label_coords(0.5, -(below - 0.19) / _HEIGHT)
            log_axis(axes, *positive_range(np.vstack(ratios)))
            cell_ticks(axes.xaxis, labels[i], LINE if is_upright else longest)
            axes.tick_params(axis="x", rotation=90 * is_upright)
            axes.tick_params(axis="y", labelleft=i % columns == 0)
            axes.set_ylabel("final ratio" * (i % columns == 0))
            _draw_panel(axes, runs, styles)


def _are_numbers(runs: list[tuple[str, Run]]) -> bool:
    try:
        return not np.isnan([float(value) for value, _ in runs]).any()
    except ValueError:
        return False


def _in_order(runs: list[tuple[str, Run]]) -> list[tuple[str, Run]]:
    return sorted(runs, key=lambda item: float(item[0])) if _are_numbers(runs) else runs


def _draw_panel(axes: Axes, runs: list[tuple[str, Run]], styles: dict[str, dict[str, Any]]) -> None:
    """Values are evenly spaced. A job with no planner has no point for the linear policies."""
    places = np.arange(len(runs))
    joined: dict[str, Any] = {} if _are_numbers(runs) else {"linestyle": "none"}
    for k, (policy, style) in enumerate(styles.items()):
        rows = [run.results.headline[_COLUMNS].reindex([policy]) for _, run in runs]
        table = np.vstack(rows).astype(float)
        mean, low, high = np.where(np.isinf(table), np.nan, table).T
        x = places + 0.04 * (k - (len(styles) - 1) / 2)
        axes.errorbar(x, mean, abs(np.array([low, high]) - mean), capsize=2, **style | joined)
        for place in places[np.isinf(table[:, 0])]:
            word = "diverged" if len(runs) <= 5 else "×"
            label = axes.text(place, 0.95 - 0.06 * k, word, color=style["color"])
            label.set(transform=axes.get_xaxis_transform(), ha="center", fontsize=7)
