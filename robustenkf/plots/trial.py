"""One figure for a whole trial."""

import contextlib
from collections.abc import Iterator

from matplotlib.figure import Figure

from robustenkf.evaluation.course import FEW_STATES, Layout
from robustenkf.plots.channels import add_inputs, add_outputs, add_states
from robustenkf.plots.distance import Courses, add_legend, draw_distance, first_course
from robustenkf.plots.fields import add_fields
from robustenkf.plots.flow import add_forces, add_vorticity
from robustenkf.plots.page import Page
from robustenkf.plots.style import styled

WIDTH = 8.0


def is_drawn_as_field(layout: Layout) -> bool:
    return bool(layout.grid_shape) or len(layout.point.x_eq) > FEW_STATES


def add_whole_state(page: Page, courses: Courses, layout: Layout) -> None:
    """As a flow, as a field, or state by state."""
    if layout.scene:
        add_vorticity(page, courses, layout.scene, layout.point.x_eq)
    else:
        (add_fields if is_drawn_as_field(layout) else add_states)(page, courses, layout)


@contextlib.contextmanager
def page_to_show() -> Iterator[Page]:
    """For a figure that is handed to the user, and drawn once our style is no longer in force."""
    with styled():
        yield (page := Page(WIDTH))
        for axes in page.figure.axes:  # ticks are made on first use, in the style of that moment
            axes.get_xticklabels()
            axes.get_yticklabels()


def trial_figure(courses: Courses, layout: Layout) -> Figure:
    """The distance from x_eq or the reference, the states and the inputs, under each policy."""
    with page_to_show() as page:
        add_legend(page, courses)
        [axes] = page.panels(1, 1, 2.2)
        aim = "operating point" if first_course(courses).reference is None else "reference"
        axes.set_title(f"Distance from the {aim}")
        draw_distance(axes, courses, layout)
        add_outputs(page, courses)
        add_whole_state(page, courses, layout)
        add_forces(page, courses, layout)
        add_inputs(page, courses, layout)
    return page.figure
