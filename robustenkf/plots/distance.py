"""The distance from the operating point or the reference over time, under each policy."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from robustenkf.evaluation.course import Course, Layout
from robustenkf.plots.page import Page
from robustenkf.plots.style import line_styles, shortened
from robustenkf.plots.ticks import log_axis, number_ticks, positive_range

Courses = Mapping[str, Course]


def first_course(courses: Courses) -> Course:
    """Its reference is that of all."""
    return next(iter(courses.values()))


def add_legend(page: Page, courses: Courses, notes: Mapping[str, str] | None = None) -> None:
    """`notes` follow the names of some policies."""
    labels = [
        shortened(name, 40)
        + (notes or {}).get(name, "")
        + f" ({course.diverged} diverged)" * bool(course.diverged)
        for name, course in courses.items()
    ]
    page.legend(line_styles(courses), labels)


def time_axis(axes: Axes, courses: Courses, labelled: bool = True, margin: float = 0.02) -> None:
    """The margin keeps a peak at t = 0 from hiding behind the other axis."""
    end = max(course.times[-1] for course in courses.values())
    axes.set_xlim(-margin * end, end)
    axes.set_xlabel("time t" * labelled)
    number_ticks(axes.xaxis)


def draw_distance(axes: Axes, courses: Courses, layout: Layout) -> None:
    means = np.concatenate([course.norm_mean for course in courses.values()])
    spreads = np.concatenate([course.norm_std for course in courses.values()])
    spreads = np.where(spreads < means / 2, spreads, 0)  # a wider band may leave the axes
    low, high = positive_range(np.stack([means - spreads, means + spreads]))
    log_axis(axes, low, high)
    time_axis(axes, courses)
    for course, style in zip(courses.values(), line_styles(courses).values(), strict=True):
        mean, std = (np.where(np.isinf(v), np.nan, v) for v in (course.norm_mean, course.norm_std))
        axes.plot(course.times, mean, **style)
        band = np.maximum(mean - std, axes.get_ylim()[0]), mean + std
        axes.fill_between(course.times, *band, color=style["color"], alpha=0.2, linewidth=0)
    norm = "‖z(t) − x_eq‖" if layout.point.x_eq.any() else "‖z(t)‖"
    if (first := first_course(courses)).reference is not None:
        norm = "‖z(t) − r(t)‖" if first.outputs is None else "‖output − r(t)‖"
    is_integral = bool(layout.length) and first.outputs is None
    axes.set_ylabel(f"{'L² norm ' * is_integral}{norm}, mean ± 1 s.d.")
