import io
import itertools
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from PIL import Image

from robustenkf.app.results.comparison import draw_comparisons
from robustenkf.app.results.figures import draw_panels, draw_run
from robustenkf.app.results.jobs import Job, Sweep
from robustenkf.app.results.page import overview
from robustenkf.evaluation.course import FEW_STATES, Course, Layout
from robustenkf.plots.animation import write_animation
from robustenkf.plots.flow import vorticity_images
from robustenkf.plots.trial import trial_figure
from robustenkf.systems.pde.field import Grid
from robustenkf.systems.point import OperatingPoint
from robustenkf.systems.scene import Scene

FIVE = ("uncontrolled", "optimal", "robust", "linear", "linear_robust")


def course(layout, rate=-3.0, horizon=1.0, size=1.0, lost=False):
    """State i is (i + 1) / n times one exponential. A rising one has no inputs."""
    x_eq, u_eq, shares = layout.point.x_eq, layout.point.u_eq, np.linspace(0, 1, 31)
    curve, n = size * np.exp(rate * shares), len(x_eq)
    curve[20:] *= np.nan if lost else 1
    field, kept = np.outer(curve, np.arange(1, n + 1) / n), [0, 1, 4, 12, 30]
    band = np.array([0.5, 1, 1.5])[:, None, None]
    return Course(
        times=horizon * shares,
        norm_mean=np.nan_to_num(curve, nan=np.inf),
        norm_std=np.nan_to_num(curve / 9, nan=np.inf),
        field_times=horizon * shares[kept],
        field=x_eq + field[kept],
        states=(x_eq + band * field)[:, :, : n * (n <= FEW_STATES)],
        inputs=u_eq - (rate < 0) * band * curve[:, None],
        diverged=int(lost),
    )


def origin(n, m, **keywords):
    return Layout(OperatingPoint.origin(n, m), **keywords)


def assert_legible(figure):
    """No tick label, axis label, title or legend touches another, or leaves the figure."""
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    parts = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        parts += [axes.title, axes.xaxis.label, axes.yaxis.label]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            ticks = zip(axis.get_majorticklocs(), axis.get_major_ticks(), strict=True)
            parts += [t for at, k in ticks if low <= at <= high for t in (k.label1, k.label2)]
    parts = [p for p in parts if p.get_visible() and (not isinstance(p, Text) or p.get_text())]
    boxes = [(part, part.get_window_extent(renderer)) for part in parts]
    assert len(boxes) > 4
    assert not [p for p, box in boxes if not all(figure.bbox.contains(*c) for c in box.corners())]
    pairs = itertools.combinations(boxes, 2)
    assert not [(a, b) for (a, one), (b, other) in pairs if one.overlaps(other)]


REACTOR = Layout(
    OperatingPoint(np.array([0.5, 350]), np.array([300.0]), np.array([298.0]), np.array([400.0])),
    ("concentration", "temperature"),
    ("coolant",),
)
PASCALS = replace(REACTOR, point=replace(REACTOR.point, x_eq=np.array([-2.5e7, -1234.5678])))


@pytest.mark.parametrize(
    ("layout", "horizon", "size"),
    [
        (PASCALS, 0.00123, 1e-7),
        (origin(7, 4, state_names=("a long name with its unit (mol/m³) " * 3,) * 7), 1.25e6, 1e5),
        (origin(40, 30), 12500, 1),
        (origin(16, 5, grid_shape=(8,), actuators=(1, 9), length=0.001), 0.0075, 1e-5),
        (origin(200, 2, grid_shape=(2, 100), actuators=(0, 199)), 12345, 3e-4),
        (origin(900, 2, grid_shape=(30, 30), length=2.05), 1, 1),
    ],
)
def test_no_labels_collide(layout, horizon, size):
    courses = {name: course(layout, -3.0 * i, horizon, size) for i, name in enumerate(FIVE)}
    courses["uncontrolled"] = course(layout, 20, horizon, size, lost=True)
    assert_legible(trial_figure(courses, layout))


@pytest.mark.parametrize("lost", [False, True])
def test_each_channel_has_axes_that_a_runaway_does_not_flatten(lost):
    courses = {"free": course(REACTOR, 9, lost=lost), "held": course(REACTOR)}
    panels = {axes.get_title(): axes for axes in trial_figure(courses, REACTOR).axes}
    low, high = panels["temperature"].get_ylim()
    assert 349.5 < low < 350 and 351.5 < high < 353
    assert panels["temperature"].lines[-1].get_ydata()[0] == 351
    low, high = panels["coolant"].get_ylim()  # the near limit is in view, and both are named
    assert 297.5 < low < 298 and high < 301
    assert [text.get_text() for text in panels["coolant"].texts] == ["min 298", "max 400"]


def test_snapshots_show_each_fields_deviation_with_its_actuators():
    layout = origin(12, 2, grid_shape=(2, 3), actuators=(2, 9))
    layout = replace(layout, point=replace(layout.point, x_eq=np.full(12, 300.0)))
    figure = trial_figure({"only": course(layout)}, layout)
    first, second = (axes for axes in figure.axes if axes.get_title() == "t = 0.4")
    expected = np.exp(-1.2) * np.arange(7, 13).reshape(2, 3) / 12
    np.testing.assert_allclose(second.images[0].get_array(), expected)
    assert first.lines[0].get_xydata().tolist() == [[3, 1]]
    assert second.lines[0].get_xydata().tolist() == [[1, 2]]


def test_uneven_places_and_times_are_drawn_where_they_are():
    layout = origin(
        4, 1, grid_shape=(4,), grid=Grid(np.array([-10, -1, 0, 2.0]), np.ones(4)), actuators=(1,)
    )
    figure = trial_figure({"only": (drawn := course(layout))}, layout)
    FigureCanvasAgg(figure).draw()
    axes, pixels = figure.axes[1], np.asarray(figure.canvas.buffer_rgba())[::-1]
    for (t, y), (k, i) in {(0.3, -4): (3, 1), (0.6, -7): (3, 0), (0.8, 1.5): (4, 3)}.items():
        column, row = axes.transData.transform((t, y)).astype(int)
        assert tuple(pixels[row, column]) == axes.images[0].to_rgba(drawn.field[k, i], bytes=True)
    assert axes.lines[0].get_ydata().tolist() == [-1]


def test_any_names_stay_text_whatever_the_callers_settings():
    names = ["_hidden", r"$\bad$", 3, *(f"policy number {i}" for i in range(9))]
    layout = origin(1, 1, state_names=("$x_$",))
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True, "xtick.labelsize": 40}):
        before = dict(matplotlib.rcParams.copy())
        figure = trial_figure({name: course(layout) for name in names}, layout)
        figure.savefig(io.BytesIO(), format="pdf")
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert_legible(figure)
        assert dict(matplotlib.rcParams.copy()) == before
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(map(str, names))
    assert len({(line.get_color(), line.get_ls()) for line in figure.axes[0].lines}) == len(names)


@pytest.fixture
def texts(monkeypatch):
    """The text of the figures that are saved, each of which must be legible."""
    seen = []

    def check(figure, file, format, **_):
        if format == "png":
            assert_legible(figure)
            seen.append({text.get_text() for text in figure.findobj(Text)})

    monkeypatch.setattr(Figure, "savefig", check)
    return seen


@pytest.fixture
def runs(experiment):
    """A run, and the same with a planner's policies and a dense heatmap."""
    np.savez("p.npz", A=[[1.0]], B=[[1.0]])
    run = experiment("pde=matrices pde.path=p.npz rollouts=3 robust.scale=2")
    own = run.results.cells.assign(on_grid=False)
    grid = [
        {"lambda": bound, "d0": d0, "ratio_mean": d0 / bound, "on_grid": True, "headline": False}
        for bound in np.geomspace(1.234e-5, 1, 14)
        for d0 in np.geomspace(1.234e-5, 1, 30)
    ]
    extra = own[1:].assign(policy=FIVE[3:]), pd.DataFrame(grid).assign(diverged=0)
    courses = run.results.courses | dict.fromkeys(FIVE[3:], run.results.courses["robust"])
    results = replace(run.results, cells=pd.concat([own, *extra]), courses=courses)
    return run, replace(run, results=results)


def test_a_runs_figures_show_five_policies_and_the_heatmaps_unit(runs, texts, tmp_path):
    draw_run(runs[1])
    draw_panels(tmp_path / "panels", "Both", list(runs))
    heatmap, *others, _ = texts
    assert sum("in units of robust.scale" in text for text in heatmap) == 2
    assert len(others) == 3
    for shown in others:
        assert {text.partition(",")[0] for text in shown} >= set(FIVE)


def test_comparisons_of_many_long_values_with_and_without_a_planner(runs, texts, tmp_path):
    jobs = [
        Job(str(i), {"pde.path": f"models/WIDE_{i}.npz", "seed": "0"}, {}, runs[i % 2], "")
        for i in range(30)
    ]
    sweep = Sweep(tmp_path, ["pde.path"], jobs, [])
    draw_comparisons(sweep)
    draw_comparisons(replace(sweep, swept=["pde.path", "seed"], jobs=jobs[:4]))
    assert len(texts) == 3 and all(shown >= set(FIVE) for shown in texts)
    header, rows = overview(sweep)
    assert header[2:7] == list(FIVE) and rows[0][6] == "" and rows[1][6] == rows[1][4]


PLACES = np.mgrid[-3:10:14j, -3:3:7j].reshape(2, -1).T
SCENE = Scene(
    places=PLACES,
    scales=np.linspace(1, 2, len(PLACES)),
    body=np.array([(-0.5, 0), (0, 0.5), (0.5, 0), (0, -0.5)]),
    window=np.array([(-2, -2), (8, 2)]),
    probes=np.array([(3, 0)]),
    actuators=np.array([(1, 1)]),
)
FLOW = origin(len(PLACES), 1, scene=SCENE, steady_forces={"drag": 1.0, "lift": 0.0})


def test_an_image_has_the_top_of_the_window_in_its_first_row():
    state = PLACES @ [1, 10] * SCENE.scales
    image, lost = vorticity_images(SCENE, np.array([state, np.nan * state]), 10)
    x, y = np.meshgrid(np.arange(-1.5, 8), np.arange(1.5, -2, -1))
    assert image == pytest.approx(x + 10 * y, abs=0.1) and np.isnan(lost).all()


def test_a_trial_shows_the_flow_and_its_forces():
    forces = dict.fromkeys(FLOW.steady_forces, np.arange(5.0))
    losses = {"a": False, "b": False, "c": True}
    courses = {k: replace(course(FLOW, lost=v), forces=forces) for k, v in losses.items()}
    assert_legible(figure := trial_figure(courses, FLOW))
    words = {text for axes in figure.axes for text in (axes.get_title(), axes.get_ylabel())}
    assert {"t = 0", "a, t = 1", "c, t = 1 (diverged)", "drag coefficient"} <= words


def test_an_animation_has_a_frame_for_each_time_and_a_panel_for_each_policy(tmp_path):
    base = course(FLOW, horizon=30)
    fields = {name: np.tile(sign * SCENE.scales, (5, 1)) for name, sign in (("a", 1), ("b", -1))}
    with (tmp_path / "flow.gif").open("wb") as file:
        write_animation(file, {k: replace(base, field=v) for k, v in fields.items()}, SCENE)
    with Image.open("flow.gif") as film:
        assert film.n_frames == 5
        left, right = np.array(film.convert("RGB"))[-1, [0, -1]]
    assert left.argmax() == 0 and right.argmax() == 2  # red and blue
