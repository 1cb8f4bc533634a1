"""Which figures a run gets, and how they are saved."""

import contextlib
import zlib
from collections.abc import Iterator
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from robustenkf.app.results.folder import Run
from robustenkf.app.results.font import font_families
from robustenkf.app.results.table import ratio_words, title
from robustenkf.common.atomic import replacing
from robustenkf.plots.animation import write_animation
from robustenkf.plots.channels import add_inputs, add_outputs
from robustenkf.plots.distance import add_legend, draw_distance, first_course
from robustenkf.plots.fit import add_fit
from robustenkf.plots.flow import add_forces
from robustenkf.plots.heatmap import draw_heatmap
from robustenkf.plots.page import ABOVE, BAR, BELOW, LEFT, Page
from robustenkf.plots.style import shortened, styled
from robustenkf.plots.trial import WIDTH, add_whole_state, is_drawn_as_field
from robustenkf.systems.scene import Scene

FIGURES = ("heatmap", "l2_trajectory", "field", "inputs")
ANIMATION = "flow.gif"
_NARROW = 5.0  # inches: two such figures stand side by side in the report
_PNG = {"compress_type": zlib.Z_RLE}  # the quickest way to pack flat colours


@contextlib.contextmanager
def drawing(stem: Path, width: float) -> Iterator[Page]:
    """A page of this width in inches, which is then saved as PNG and PDF."""
    with styled(font_families()):
        matplotlib.rcParams["pdf.fonttype"] = 42  # journals refuse Type 3 fonts
        matplotlib.rcParams["text.hinting"] = "no_hinting"  # slow, and unseen at this resolution
        yield (page := Page(width))
        with replacing(stem.with_name(f"{stem.name}.png")) as file:
            page.figure.savefig(file, format="png", dpi=160, pil_kwargs=_PNG)
        with replacing(stem.with_name(f"{stem.name}.pdf")) as file:
            page.figure.savefig(file, format="pdf", dpi=160, metadata={"CreationDate": None})


def figures_of(run: Run) -> tuple[str, ...]:
    """Those that the report shows. A heatmap of one cell only repeats the table."""
    results = run.results
    usual = FIGURES if results.cells["on_grid"].sum() > 1 else FIGURES[1:]
    return (*["fit"] * bool(results.validation), *usual, *["forces"] * bool(results.layout.scene))


def draw_run(run: Run) -> None:
    heading, courses, layout = shortened(title(run.record)), run.shown_courses, run.results.layout
    if run.results.has_reference:  # which makes it too long for one line
        heading = "\n".join(map(shortened, title(run.record).rsplit(", ", 1)))
    # Users' scripts may expect the file from any command that earlier releases could run.
    if "heatmap" in figures_of(run) or not run.is_tuned:
        with drawing(run.folder / "heatmap", _NARROW) as page:
            page.heading(heading)
            top = page.extend(2.7 + BELOW) + 0.03
            axes = page.axes(LEFT, top, _NARROW - LEFT - BAR, 2.65)
            _draw_heatmap(axes, page.bar(axes), run)
    else:
        _remove(run, "heatmap.png", "heatmap.pdf")
    with drawing(run.folder / "l2_trajectory", _NARROW) as page:
        page.heading(heading)
        _add_legend(page, run)
        top = page.extend(2.5 + BELOW) + 0.08
        draw_distance(page.axes(LEFT, top, _NARROW - LEFT - 0.3, 2.4), courses, layout)
    with drawing(run.folder / "field", WIDTH) as page:
        page.heading(heading)
        if not is_drawn_as_field(layout) or first_course(courses).outputs is not None:
            add_legend(page, courses)
        add_outputs(page, courses)
        add_whole_state(page, courses, layout)
    with drawing(run.folder / "inputs", WIDTH) as page:
        page.heading(heading)
        add_inputs(page, courses, layout, with_legend=True)
    if validation := run.results.validation:
        with drawing(run.folder / "fit", WIDTH) as page:
            page.heading("The data, and a model that was fitted without its last fifth")
            add_fit(page, validation)
    else:
        _remove(run, "fit.png", "fit.pdf")
    if layout.scene:
        _draw_flow(run, heading, layout.scene)
    else:
        _remove(run, "forces.png", "forces.pdf", ANIMATION)


def _remove(run: Run, *names: str) -> None:
    """What an earlier run in this folder may have drawn."""
    for name in names:
        (run.folder / name).unlink(missing_ok=True)


def _draw_flow(run: Run, heading: str, scene: Scene) -> None:
    courses = run.shown_courses
    with replacing(run.folder / ANIMATION) as file:
        stored = run.results.courses
        compared = {"uncontrolled": stored["uncontrolled"], "controlled": stored["robust"]}
        write_animation(file, compared, scene)
    with drawing(run.folder / "forces", WIDTH) as page:
        page.heading(heading)
        add_legend(page, courses)
        add_forces(page, courses, run.results.layout)


def draw_panels(stem: Path, heading: str, runs: list[Run]) -> None:
    """As in the paper, a heatmap beside the norms over time: one row for each run."""
    with drawing(stem, 2 * _NARROW) as page:
        page.heading(heading, size=11)
        for run in runs:
            _add_legend(page, run)
            top = page.extend(ABOVE + 2.2 + BELOW + 0.1) + ABOVE
            axes = page.axes(LEFT, top, _NARROW - LEFT - BAR, 2.2)
            axes.set_title(f"(a) {title(run.record)}")
            _draw_heatmap(axes, page.bar(axes, left=_NARROW - BAR + 0.1), run)
            axes = page.axes(_NARROW + LEFT, top, _NARROW - LEFT - 0.3, 2.2)
            axes.set_title(f"(b) d₀={run.results.headline['d0'].iloc[0]:g}")
            draw_distance(axes, run.shown_courses, run.results.layout)


def _draw_heatmap(axes: Axes, bar: Axes, run: Run) -> None:
    cells, own = run.results.cells, run.results.headline.loc["robust"]
    is_scaled = np.any(np.asarray(run.record["config"]["robust"].get("scale", 1)) != 1)
    unit = "robust.scale" if is_scaled else ""
    draw_heatmap(
        axes, bar, cells[cells["on_grid"]], (own["lambda"], own["d0"]), ratio_words(run), unit
    )


def _add_legend(page: Page, run: Run) -> None:
    bounds = run.results.headline["lambda"]
    notes = {str(name): f", λ={bound:g}" for name, bound in bounds.items() if "robust" in str(name)}
    add_legend(page, run.shown_courses, notes)
