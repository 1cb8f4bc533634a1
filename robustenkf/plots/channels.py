"""States and inputs over time, in physical values, with their spread over the rollouts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from robustenkf.common.arrays import Array
from robustenkf.common.wording import numbered
from robustenkf.evaluation.course import BAND, FEW_STATES, Course, Layout
from robustenkf.plots.distance import Courses, add_legend, first_course, time_axis
from robustenkf.plots.page import BELOW, Page, columns_for
from robustenkf.plots.style import LETTER, line_styles, short_number, shortened
from robustenkf.plots.ticks import inches, number_ticks

_FEW_ACTUATORS = 4  # a field's inputs are alike, so more of them are best seen together
_FAR = 5  # a policy that strays so many times as far as the best does not set the axes
_NEAR = 0.75  # but the axes grow by up to this share of their span, to show it or a limit whole
_FINEST = 1e-4  # the least span, as a share of the values: it keeps tick labels short
_STAIRS = 150  # a trajectory with no more times has every sample, and can show how inputs are held
_SPREAD = f"median and {BAND[0]}–{BAND[-1]}% of the rollouts"
_IS_REFERENCE = "The black line is the reference."
_REST: dict[str, Any] = {"color": "black", "linewidth": 0.5}
_REFERENCE: dict[str, Any] = {"color": "black", "linewidth": 0.8, "zorder": 3}
_LIMIT: dict[str, Any] = {"color": "#b2182b", "linewidth": 0.8, "linestyle": (0, (8, 3))}


def add_states(page: Page, courses: Courses, layout: Layout) -> None:
    x_eq, first = layout.point.x_eq, first_course(courses)
    names = layout.state_names or numbered("x", len(x_eq))
    reference = first.reference if first.outputs is None else None
    line = "The thin line is the operating point." if reference is None else _IS_REFERENCE
    page.heading(f"States: {_SPREAD}. {line}")
    low, high = layout.state_limits or np.outer([-np.inf, np.inf], np.ones(len(x_eq)))
    for i, axes in enumerate(_panels(page, courses, names)):
        bands = {name: course.states[:, :, i] for name, course in courses.items()}
        wanted = x_eq[i : i + 1] if reference is None else reference[:, i]
        _draw_signal(axes, courses, bands, wanted, [low[i], high[i]])


def add_outputs(page: Page, courses: Courses) -> None:
    """Only a trial with a reference has any."""
    outputs = {name: c.outputs for name, c in courses.items() if c.outputs is not None}
    reference = first_course(courses).reference
    if not outputs or reference is None or not (count := reference.shape[1]):
        return
    page.heading(f"Outputs: {_SPREAD}. {_IS_REFERENCE}")
    names = [f"output {i + 1}" for i in range(count)] if count > 1 else ["output"]
    for i, axes in enumerate(_panels(page, courses, names)):
        bands = {name: band[:, :, i] for name, band in outputs.items()}
        _draw_signal(axes, courses, bands, reference[:, i], [-np.inf, np.inf])


def _draw_signal(
    axes: Axes, courses: Courses, bands: Mapping[str, Array], wanted: Array, limits: list[float]
) -> None:
    """`wanted` is a reference over time, or else the one value of the operating point."""
    rest = wanted[0]
    moves = {name: band - rest for name, band in bands.items()}
    move = max(np.ptp(wanted), *(abs(np.nan_to_num(band)).max() for band in moves.values()))
    if 0 < move < _FINEST * abs(rest):  # the values themselves would look constant
        axes.set_title(f"{axes.get_title()} {'−+'[int(rest < 0)]} {short_number(abs(rest), 9)}")
        bands, wanted, limits = moves, wanted - rest, [limit - rest for limit in limits]
    axes.set_ylim(_span(bands, _in_view(courses), wanted, limits))
    if len(wanted) > 1:
        axes.plot(first_course(courses).times, wanted, **_REFERENCE)
    else:
        axes.axhline(wanted[0], **_REST)
    _draw_bands(axes, courses, bands, is_held=False)
    _draw_limits(axes, *limits)


def _has_own_axes(layout: Layout) -> bool:
    """Whether each input gets axes of its own."""
    return len(layout.point.u_eq) <= (_FEW_ACTUATORS if layout.grid_shape else FEW_STATES)


def add_inputs(page: Page, courses: Courses, layout: Layout, with_legend: bool = False) -> None:
    point = layout.point
    if not all(course.inputs.size for course in courses.values()):
        page.heading("This run was stored without its inputs. Run it again to see them.")
        return
    if not _has_own_axes(layout):
        _add_inputs_together(page, courses, layout)
        return
    if with_legend:
        add_legend(page, courses)
    names = layout.input_names or numbered("u", len(point.u_eq))
    page.heading(f"Inputs: {_SPREAD}. The thin line is the operating point.")
    for i, axes in enumerate(_panels(page, courses, names)):
        bands = {name: course.inputs[:, :, i] for name, course in courses.items()}
        limits = point.u_min[i], point.u_max[i]
        axes.set_ylim(_span(bands, _in_view(courses), point.u_eq[i], limits))
        axes.axhline(point.u_eq[i], **_REST)
        _draw_bands(axes, courses, bands, is_held=True)
        _draw_limits(axes, *limits)


def _add_inputs_together(page: Page, courses: Courses, layout: Layout) -> None:
    """A panel for each policy that acts, with a line for each input."""
    point, m = layout.point, len(layout.point.u_eq)
    shown = {name: c for name, c in courses.items() if not _has_constant_inputs(c)} or courses
    origin = point.u_eq * bool(np.ptp(point.u_eq))  # unlike inputs are compared as deviations
    low, high = (point.u_min - origin).min(), (point.u_max - origin).max()
    bands = {name: course.inputs - origin for name, course in shown.items()}
    span = _span(bands, _in_view(shown), (point.u_eq - origin)[0], (low, high))
    page.heading(
        f"u(t){' − u_eq' * bool(origin.any())}: the medians of inputs 1 (dark) to {m} (light). "
        f"Grey holds {BAND[0]}–{BAND[-1]}% of the rollouts."
    )
    colours = colormaps["viridis"](np.linspace(0, 0.9, m))
    columns = columns_for(len(shown))
    panels = page.panels(len(shown), columns, 1.9, gap=0.35)
    for i, (axes, (name, course)) in enumerate(zip(panels, shown.items(), strict=True)):
        (lower, median, upper), times = bands[name], course.times
        axes.set(ylim=span, title=shortened(name, 18) + " (diverged)" * bool(course.diverged))
        time_axis(axes, courses)
        axes.fill_between(times, lower.min(axis=1), upper.max(axis=1), color="#e6e6e6", lw=0)
        lines = [np.column_stack([times, values]) for values in median.T]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=0.9), autolim=False)
        _draw_limits(axes, low, high)
        if i % columns:
            axes.set_yticks([])
        else:
            number_ticks(axes.yaxis)


def _panels(page: Page, courses: Courses, names: Sequence[str]) -> list[Axes]:
    count = len(names)
    columns = columns_for(count)
    panels = page.panels(count, columns, 1.6 if count <= 3 else 1.15, below=0.25)
    page.extend(BELOW - 0.25)
    for i, (axes, name) in enumerate(zip(panels, names, strict=True)):
        axes.set_title(shortened(name, int((inches(axes.xaxis) + 0.4) / LETTER)))
        time_axis(axes, courses, labelled=i + columns >= count)
        number_ticks(axes.yaxis)
    return panels


def _draw_bands(axes: Axes, courses: Courses, bands: Mapping[str, Array], is_held: bool) -> None:
    in_view, (low, high) = _in_view(courses), axes.get_ylim()
    for name, style in line_styles(courses).items():
        times, (lower, median, upper) = courses[name].times, bands[name]
        step: Any = "pre" if is_held and len(times) <= _STAIRS else None
        drawstyle = "steps-pre" if step else "default"
        # The band of a policy that strays would cover the whole panel.
        if in_view[name].any() or not ((lower < low) | (upper > high)).any():
            shade = {"color": style["color"], "alpha": 0.16, "linewidth": 0}
            axes.fill_between(times, lower, upper, step=step, **shade)
        axes.plot(times, median, linewidth=1.2, drawstyle=drawstyle, **style)


def _draw_limits(axes: Axes, low: float, high: float) -> None:
    """Each is also written out, since it may lie far outside the axes."""
    bottom, top = axes.get_ylim()
    for limit, word, edge, side in ((low, "min", 0.01, "bottom"), (high, "max", 0.99, "top")):
        if np.isfinite(limit):
            y = (limit - bottom) / (top - bottom)
            y = y + (0.02 if side == "bottom" else -0.02) if 0.15 < y < 0.85 else edge
            axes.axhline(limit, **_LIMIT)
            text = axes.text(1, y, f"{word} {short_number(limit, 4)}", ha="right", va=side, size=7)
            text.set(transform=axes.transAxes, color=_LIMIT["color"])
            text.set_bbox({"color": "white", "alpha": 0.8, "pad": 0})


def _has_constant_inputs(course: Course) -> bool:
    u = course.inputs
    return bool(u.size and ((u == u[0, 0]) | np.isnan(u)).all())


def _in_view(courses: Courses) -> dict[str, Array]:
    """For each policy, the times at which the axes must hold it.

    Those that act and stay near are held throughout. If there are none, each is until it strays.
    """
    acting = {name: c for name, c in courses.items() if not _has_constant_inputs(c)} or courses
    peaks = {name: np.inf if c.diverged else c.norm_mean.max() for name, c in acting.items()}
    if np.isfinite(least := min(peaks.values())):
        return {
            name: np.full(len(course.times), peaks.get(name, np.inf) <= _FAR * least)
            for name, course in courses.items()
        }
    return {name: c.norm_mean <= _FAR * c.norm_mean[0] for name, c in courses.items()}


def _span(
    bands: Mapping[str, Array], in_view: Mapping[str, Array], rest: Array, limits: Sequence[float]
) -> tuple[float, float]:
    """The ends of a vertical axis, for bands (BAND, times, …) around the values `rest`."""

    def ends(values: Array) -> list[float]:
        finite = values[np.isfinite(values)]
        return [finite.min(initial=rest.min()), finite.max(initial=rest.max())]

    needed = [end for name, band in bands.items() for end in ends(band[:, in_view[name]])]
    wanted = [*limits, *(end for band in bands.values() for end in ends(band))]
    low, high = min(needed), max(needed)
    reach = _NEAR * (high - low) or np.finfo(float).max
    near = [low, high, *(value for value in wanted if low - reach <= value <= high + reach)]
    low, high = min(near), max(near)
    margin = max(0.08 * (high - low), _FINEST * abs(rest).max()) or 1.0
    return low - margin, high + margin
