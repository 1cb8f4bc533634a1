"""A flow around a body: its vorticity before and after control, and the forces on the body."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from robustenkf.common.arrays import Array
from robustenkf.evaluation.course import Layout
from robustenkf.plots.distance import Courses, first_course, time_axis
from robustenkf.plots.page import ABOVE, BAR, LEFT, Page, draw_bar
from robustenkf.plots.style import MISSING, line_styles, short_number, shortened
from robustenkf.plots.ticks import number_ticks
from robustenkf.systems.scene import Scene

COLOURS = colormaps["RdBu_r"].with_extremes(bad=MISSING)
BODY = "#555555"
LIMIT = 2.0  # of the colours: a shed vortex's, in units of the stream's speed over the body's size

_PIXELS = 560  # across a panel
_GAP = 0.2  # inches between panels
_MARK: dict[str, Any] = {"linestyle": "none", "color": "black", "mfc": "white", "mew": 0.6}


def vorticity_images(scene: Scene, states: Array, width: int) -> Array:
    """Of the scene's window, (states, rows from the top, width). A diverged state's is NaN."""
    from scipy.interpolate import CloughTocher2DInterpolator  # slow to load, and only for flows

    (left, bottom), (right, top) = scene.window
    height = round(width * (top - bottom) / (right - left))
    x = left + (right - left) * (np.arange(width) + 0.5) / width
    y = top - (top - bottom) * (np.arange(height) + 0.5) / height
    is_lost = ~np.isfinite(states.sum(axis=1))
    values = np.where(is_lost[:, None], 0.0, states / scene.scales)
    images = CloughTocher2DInterpolator(scene.places, values.T, tol=1e-2)(x, y[:, None])
    images[..., is_lost] = np.nan
    return np.moveaxis(images, -1, 0)


def add_vorticity(page: Page, courses: Courses, scene: Scene, x_eq: Array) -> None:
    """Where the first rollout starts, the operating point, and where each policy takes it."""
    states = {"t = 0": first_course(courses).field[0], "the steady flow": x_eq}
    for name, course in courses.items():
        end = f"{shortened(name, 26)}, t = {short_number(course.field_times[-1], 3)}"
        states[end + " (diverged)" * bool(np.isnan(course.field[-1]).any())] = course.field[-1]
    page.heading("Vorticity in the first rollout. Circles are actuators, and triangles probes.")
    (across, up), columns = np.ptp(scene.window, axis=0), 2
    height = (page.width - LEFT - BAR - _GAP) / columns * up / across
    panels = page.panels(len(states), columns, height, gap=_GAP, right=BAR, below=0.05)
    page.extend(ABOVE + 0.15)
    images = vorticity_images(scene, np.array(list(states.values())), _PIXELS)
    for i, (axes, title, image) in enumerate(zip(panels, states, images, strict=True)):
        axes.set_title(title)
        _draw_flow(axes, scene, image)
        has_x, has_y = i >= len(panels) - columns, i % columns == 0
        for axis, label, is_shown in ((axes.xaxis, "x", has_x), (axes.yaxis, "y", has_y)):
            axis.set_label_text(label * is_shown)
            number_ticks(axis) if is_shown else axis.set_ticks([])
    draw_bar(bar := page.bar(panels[0]), COLOURS, "vorticity")
    bar.set_yticks([0, 0.5, 1], [f"≤ {short_number(-LIMIT)}", "0", f"≥ {short_number(LIMIT)}"])


def _draw_flow(axes: Axes, scene: Scene, image: Array) -> None:
    left, right, bottom, top = scene.window.T.ravel()
    extent = left, right, bottom, top
    axes.imshow(image, COLOURS, vmin=-LIMIT, vmax=LIMIT, extent=extent, aspect="auto")
    axes.fill(*scene.body.T, color=BODY)
    axes.plot(*scene.actuators.T, marker="o", markersize=3.5, **_MARK)
    axes.plot(*scene.probes.T, marker="^", markersize=3.5, **_MARK)
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.spines[:].set(visible=True, linewidth=0.5)


def add_forces(page: Page, courses: Courses, layout: Layout) -> None:
    """A panel for each force, if the plant has any."""
    if not (steady := layout.steady_forces):
        return
    page.heading("Forces on the body in the first rollout. The thin line is the steady flow's.")
    for axes, name in zip(page.panels(len(steady), 1, 1.5), steady, strict=True):
        axes.axhline(steady[name], color="black", linewidth=0.6)
        for course, style in zip(courses.values(), line_styles(courses).values(), strict=True):
            axes.plot(course.field_times, course.forces[name], linewidth=1.2, **style)
        axes.set_ylabel(f"{name} coefficient")
        number_ticks(axes.yaxis)
        time_axis(axes, courses)
