"""One figure for a whole trial."""

from matplotlib.figure import Figure

from robustenkf.evaluation.course import FEW_STATES, Layout
from robustenkf.plots.channels import add_inputs, add_states
from robustenkf.plots.distance import Courses, add_legend, draw_distance
from robustenkf.plots.fields import add_fields
from robustenkf.plots.page import Page
from robustenkf.plots.style import styled

WIDTH = 8.0


def is_drawn_as_field(layout: Layout) -> bool:
    return bool(layout.grid_shape) or len(layout.point.x_eq) > FEW_STATES


def trial_figure(courses: Courses, layout: Layout) -> Figure:
    """The distance from the operating point, the states and the inputs, under each policy."""
    with styled():
        page = Page(WIDTH)
        add_legend(page, courses)
        [axes] = page.panels(1, 1, 2.2)
        axes.set_title("Distance from the operating point")
        draw_distance(axes, courses, layout)
        (add_fields if is_drawn_as_field(layout) else add_states)(page, courses, layout)
        add_inputs(page, courses, layout)
        for axes in page.figure.axes:  # ticks are made on first use, in the style of that moment
            axes.get_xticklabels()
            axes.get_yticklabels()
    return page.figure
