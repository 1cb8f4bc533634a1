"""The figures of a run."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from robustenkf.app.results.folder import POLICIES, Run
from robustenkf.app.results.style import LINES, drawing, log_ticks, shortened
from robustenkf.app.results.table import title
from robustenkf.arrays import Array

FIGURES = ("heatmap", "l2_trajectory", "field")
_MOST_LINES = 8  # a system with more states is drawn as an image


def draw_run(run: Run) -> None:
    heading = shortened(title(run.record))
    with drawing(run.folder / "heatmap", 4.8, 3.4) as figure:
        axes = figure.add_axes((0.13, 0.14, 0.66, 0.77), title=heading)
        _draw_heatmap(axes, figure.add_axes((0.81, 0.14, 0.03, 0.77)), run)
    with drawing(run.folder / "l2_trajectory", 4.8, 3.4) as figure:
        _draw_trajectories(figure.add_axes((0.14, 0.14, 0.8, 0.77), title=heading), run)
    with drawing(run.folder / "field", 8.0, 2.9) as figure:
        figure.suptitle(f"{heading}: the first rollout", fontsize=9)
        _draw_field(figure, run)


def draw_panels(stem: Path, heading: str, runs: list[Run]) -> None:
    """As in the paper, a heatmap beside the norms over time: one row for each run."""
    height = 0.35 + 3.0 * len(runs)
    with drawing(stem, 9.6, height) as figure:
        figure.suptitle(heading, y=1 - 0.1 / height, fontsize=11)
        for row, run in enumerate(reversed(runs)):
            bottom, tall = (0.5 + 3.0 * row) / height, 2.2 / height
            axes = figure.add_axes((0.07, bottom, 0.34, tall), title=f"(a) {title(run.record)}")
            _draw_heatmap(axes, figure.add_axes((0.42, bottom, 0.015, tall)), run)
            caption = f"(b) d₀={run.results.headline['d0'].iloc[0]:g}"
            _draw_trajectories(figure.add_axes((0.59, bottom, 0.39, tall), title=caption), run)


def positive_range(values: Array) -> tuple[float, float]:
    """Limits for a log scale, from the values that it can show."""
    shown = values[np.isfinite(values) & (values > 1e-300)]
    low, high = (shown.min(), shown.max()) if shown.size else (1.0, 1.0)
    return (low / 1.1, high * 1.1) if high < 1.01 * low else (low, high)


def _draw_heatmap(axes: Axes, bar: Axes, run: Run) -> None:
    cells = run.results.cells[run.results.cells["on_grid"]]
    ratios, diverged = (
        cells.pivot(index="d0", columns="lambda", values=name)
        for name in ("ratio_mean", "diverged")
    )
    low, high = positive_range(ratios.to_numpy())
    norm, colours = LogNorm(low, high), colormaps["viridis"].with_extremes(bad="#dddddd")
    shown = np.ma.masked_invalid(np.maximum(ratios.to_numpy(), low))
    mesh = axes.pcolormesh(shown, norm=norm, cmap=colours, edgecolors="white", linewidth=0.5)
    for (i, j), value in np.ndenumerate(ratios.to_numpy()):
        lost = diverged.iloc[i, j]
        text = f"{lost}\ndiverged" if lost else _short_number(value)
        colour = "black" if lost or norm(max(value, low)) > 0.6 else "white"
        size = min(8.0, 44 / ratios.shape[1], 120 / ratios.shape[0])
        axes.text(j + 0.5, i + 0.5, text, ha="center", va="center", color=colour, fontsize=size)
    own = run.results.headline.loc["robust"]
    if own["lambda"] in ratios.columns and own["d0"] in ratios.index:
        corner = list(ratios.columns).index(own["lambda"]), list(ratios.index).index(own["d0"])
        axes.add_patch(Rectangle(corner, 1, 1, fill=False, color="#D55E00", lw=1.5, clip_on=False))
    for axis, values in ((axes.xaxis, ratios.columns), (axes.yaxis, ratios.index)):
        axis.set_ticks(np.arange(len(values)) + 0.5, [f"{value:g}" for value in values])
    axes.set(xlabel="robust gain λ (0 is optimal control)", ylabel="disturbance d₀")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.figure.colorbar(mesh, cax=bar, label="mean of ‖z(T)‖ / ‖z(0)‖")
    log_ticks(bar.yaxis, low, high)


def _short_number(value: float) -> str:
    if 0.001 <= value < 1000:
        return f"{value:.3g}" if value >= 0.1 else f"{value:.2g}"
    return f"{value:.1e}".replace("e-0", "e-").replace("e+0", "e")


def _draw_trajectories(axes: Axes, run: Run) -> None:
    table, headline = run.results.trajectories, run.results.headline
    means, spreads = (table[[f"{p}_{n}" for p in POLICIES]].to_numpy() for n in ("mean", "std"))
    spreads = np.where(spreads < means / 2, spreads, 0)  # a wider band may leave the axes
    low, high = positive_range(np.stack([means - spreads, means + spreads]))
    legend_room = 0.24 if headline["diverged"].any() else 0.16
    low, high = low / (high / low) ** 0.05, high * (high / low) ** legend_room
    for policy in POLICIES:
        mean, std = (table[f"{policy}_{n}"].replace(np.inf, np.nan) for n in ("mean", "std"))
        row, label = headline.loc[policy], policy
        if policy == "robust":
            label += f", λ={row['lambda']:g}"
        if row["diverged"]:
            label += f"\n{row['diverged']} diverged"
        axes.plot(table["t"], mean, label=label, **LINES[policy])
        band = np.maximum(mean - std, low), mean + std
        axes.fill_between(table["t"], *band, color=LINES[policy]["color"], alpha=0.2, linewidth=0)
    norm = "‖z(t)‖" if run.record["system"]["length"] is None else "L² norm ‖z(t)‖"
    axes.set(yscale="log", xlim=(0, table["t"].iloc[-1]), ylim=(low, high), xlabel="time t")
    axes.set_ylabel(f"{norm}, mean ± 1 s.d.")
    log_ticks(axes.yaxis, low, high)
    axes.grid(axis="y")
    axes.set_axisbelow(True)
    axes.legend(loc="upper center", ncols=3, fontsize=8, borderaxespad=0, columnspacing=1.2)


def _draw_field(figure: Figure, run: Run) -> None:
    system, fields = run.record["system"], run.results.fields
    times, length = run.results.trajectories["t"].to_numpy(), system["length"]
    as_lines = length is None and system["states"] <= _MOST_LINES
    margins = {"left": 0.08, "right": 0.88, "bottom": 0.16, "top": 0.82}
    spacing = {"wspace": 0.32 if as_lines else 0.08}
    panels = figure.subplots(1, 3, sharey=not as_lines, gridspec_kw=margins | spacing)
    names = system["state_names"] or [f"x{i + 1}" for i in range(system["states"])]
    # One scale for all policies, set by the initial state: a growing field would wash out the rest.
    limit = float(f"{abs(fields[0, 0]).max():.1g}")
    for axes, policy, field in zip(panels, POLICIES, fields, strict=True):
        suffix = "" if np.isfinite(field).all() else " (diverged)"
        axes.set(title=policy + suffix, xlabel="time t", xlim=(0, times[-1]))
        axes.locator_params(nbins=4)
        if as_lines:
            lines = axes.plot(times, field, linewidth=1)
            continue
        span = (0, length) if length else (0.5, system["states"] + 0.5)
        scale = SymLogNorm(0.01 * limit, vmin=-limit, vmax=limit)
        image = axes.imshow(
            field.T,
            extent=(0, times[-1], *span),
            origin="lower",
            aspect="auto",
            interpolation="none",
            cmap=colormaps["RdBu_r"].with_extremes(bad="#dddddd"),
            norm=scale,
        )
    panels[0].set_ylabel("state" if as_lines else "position y" if length else "state number")
    if as_lines:
        figure.legend(lines, [shortened(name, 10) for name in names], loc="center right")
        return
    ticks = limit * np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])
    bar = figure.colorbar(image, cax=figure.add_axes((0.895, 0.16, 0.012, 0.66)), extend="both")
    bar.set_ticks(list(ticks), labels=[f"{tick:g}".replace("-", "−") for tick in ticks])
    bar.minorticks_off()
    bar.set_label("z (symmetric log scale)")
