"""The first rollout of a field, or of a plant with many states, as images under each policy."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.image import PcolorImage

from robustenkf.common.arrays import Array
from robustenkf.evaluation.course import Layout
from robustenkf.plots.distance import Courses, first_course, time_axis
from robustenkf.plots.page import BAR, LEFT, Page, columns_for, draw_bar
from robustenkf.plots.style import MISSING, short_number, shortened
from robustenkf.plots.ticks import number_ticks

_MOST_FIELDS = 4
_SNAPSHOTS = np.array([0, 0.04, 0.15, 0.4, 1])  # shares of the horizon: most happens early
_DECADES = np.array([-1, -0.1, -0.01, 0, 0.01, 0.1, 1])  # the colour bar's ticks, over its limit
_COLOURS = colormaps["RdBu_r"].with_extremes(bad=MISSING)
_MARK: dict[str, Any] = {"linestyle": "none", "color": "black", "mfc": "white", "mew": 0.6}


def add_fields(page: Page, courses: Courses, layout: Layout) -> None:
    x_eq, course = layout.point.x_eq, first_course(courses)
    if follows := course.reference is not None and course.outputs is None:
        courses = {**courses, "the reference": replace(course, field=course.reference)}
    shape = layout.grid_shape or x_eq.shape
    size = int(np.prod(shape))
    count = len(x_eq) // size
    for k in range(min(count, _MOST_FIELDS)):
        part = slice(k * size, (k + 1) * size)
        fields = {name: course.field[:, part] - x_eq[part] for name, course in courses.items()}
        if layout.grid:
            fields = {name: field / layout.grid.weights**0.5 for name, field in fields.items()}
        actuators = np.array([i % size for i in layout.actuators if i // size == k], int)
        name = _field_name(layout, k * size)
        z, which = name or "z", name or f"{k + 1} of {count}"
        words = f"Field {which} in the first" if count > 1 else "The first"
        page.heading(f"{words} rollout" + ". The marks are the actuators." * bool(len(actuators)))
        scale = _scale(list(fields.values()), follows)
        add = _add_snapshots if len(shape) == 2 else _add_histories
        first = add(page, courses, layout, fields, actuators, scale)
        _draw_bar(page.bar(first), scale, f"{z} − x_eq" if x_eq.any() else z)


def _field_name(layout: Layout, state: int) -> str:
    """An equation's states have names such as v(0.25)."""
    name = layout.state_names[state] if layout.grid and layout.state_names else ""
    return name.rpartition("(")[0]


def _scale(fields: list[Array], follows: bool) -> Normalize:
    """One for all policies, set by the calmest: a growing field would wash out the rest.

    If they follow the last one, it is linear and reaches beyond that, so that a miss shows.
    """
    peaks = [abs(field[np.isfinite(field)]).max(initial=0) for field in fields]
    if follows and peaks[-1]:
        return Normalize(-(limit := float(f"{1.5 * peaks[-1]:.2g}")), limit)
    limit = float(f"{min((peak for peak in peaks if peak > 0), default=1):.1g}")
    return SymLogNorm(0.01 * limit, vmin=-limit, vmax=limit)


def _add_histories(
    page: Page,
    courses: Courses,
    layout: Layout,
    fields: dict[str, Array],
    actuators: Array,
    scale: Normalize,
) -> Axes:
    """Along one dimension, every snapshot fits into one image, side by side."""
    count = next(iter(fields.values())).shape[1]
    places = layout.grid.places if layout.grid else _places(count, layout.length)
    columns = columns_for(len(courses))
    panels = page.panels(len(courses), columns, 1.85, gap=0.35, right=BAR)
    for i, (axes, (name, course)) in enumerate(zip(panels, courses.items(), strict=True)):
        suffix = "" if np.isfinite(fields[name]).all() else " (diverged)"
        axes.set_title(shortened(name, 16 if suffix else 26) + suffix)
        _draw_image(axes, course.field_times, places, fields[name].T, scale)
        time_axis(axes, courses, margin=0)
        edge = np.full(len(actuators), course.times[-1])
        axes.plot(edge, places[actuators], marker=5, markersize=4, clip_on=False, **_MARK)
        if i % columns:
            axes.set_yticks([])
            continue
        is_placed = layout.length or layout.grid is not None
        number_ticks(axes.yaxis, whole=not is_placed)
        numbered = "grid point" if layout.grid_shape else "state number"
        axes.set_ylabel(f"position {'x' if layout.grid else 'y'}" if is_placed else numbered)
    return panels[0]


def _add_snapshots(
    page: Page,
    courses: Courses,
    layout: Layout,
    fields: dict[str, Array],
    actuators: Array,
    scale: Normalize,
) -> Axes:
    """A row for each policy. The grid's first index runs upward."""
    shape, times = layout.grid_shape, next(iter(courses.values())).field_times
    shown = np.unique(abs(times[:, None] - times[-1] * _SNAPSHOTS).argmin(axis=0))
    y, x = (_places(count, layout.length) for count in shape)
    rows, columns = np.unravel_index(actuators, shape)
    gap, across = 0.08, len(_SNAPSHOTS)
    width = (page.width - LEFT - BAR + gap) / across - gap
    height = width * (1 if layout.length else min(max(shape[0] / shape[1], 0.9), 1.5))
    top, panels = page.extend(0.55 + len(courses) * (height + gap)) + 0.25, []
    for i, (name, field) in enumerate(fields.items()):
        for j, k in enumerate(shown):
            axes = page.axes(LEFT + j * (width + gap), top + i * (height + gap), width, height)
            _draw_image(axes, x, y, field[k].reshape(shape), scale)
            axes.plot(x[columns], y[rows], marker="o", markersize=3, **_MARK)
            axes.spines[:].set(visible=True, linewidth=0.5)
            axes.set_title(f"t = {short_number(times[k], 3)}" * (i == 0))
            axes.set_ylabel(shortened(name, 15) * (j == 0))
            for axis in (axes.xaxis, axes.yaxis):
                if j == 0 and i == len(fields) - 1:
                    number_ticks(axis, whole=not layout.length)
                else:
                    axis.set_ticks([])
            if not np.isfinite(field[k]).any():
                axes.text(0.5, 0.5, "diverged", ha="center", transform=axes.transAxes)
            panels.append(axes)
    return panels[0]


def _places(count: int, length: float | None) -> Array:
    return np.arange(count) * length / count if length else np.arange(1.0, count + 1)


def _draw_image(axes: Axes, x: Array, y: Array, values: Array, scale: Normalize) -> None:
    """Values (y, x) at places that may be uneven. Each fills the cell around its place."""
    x, y = _edges(x), _edges(y)
    extent = x[0], x[-1], y[0], y[-1]
    axes.add_image(PcolorImage(axes, x, y, values, cmap=_COLOURS, norm=scale, extent=extent))
    axes.set(xlim=extent[:2], ylim=extent[2:])


def _edges(places: Array) -> Array:
    if len(places) == 1:
        return places + np.array([-0.5, 0.5])
    padded = np.pad(places, 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _draw_bar(bar: Axes, scale: Normalize, label: str) -> None:
    is_log = isinstance(scale, SymLogNorm)
    ticks = (scale.vmax or 1.0) * (_DECADES if is_log else np.linspace(-1, 1, 5))
    labels = [short_number(tick) for tick in ticks]
    draw_bar(bar, _COLOURS, label + " (symmetric log)" * is_log)
    bar.set_yticks(np.asarray(scale(ticks)), labels)
