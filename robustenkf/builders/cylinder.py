"""The flow past a cylinder as a plant: its keys, its operating point and its initial states."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from robustenkf.builders.building import from_system, take_keys
from robustenkf.builders.description import draw_among, known_keywords
from robustenkf.common.checks import Check, Expected, finite, limit, list_of, positive, whole
from robustenkf.common.memo import stored_result
from robustenkf.errors import InputError
from robustenkf.systems.calling import Batched
from robustenkf.systems.flow.grid import RADIUS, Places, PolarGrid
from robustenkf.systems.outputs import FunctionOutput
from robustenkf.systems.spec import Spec

if TYPE_CHECKING:
    from robustenkf.systems.flow.cylinder import Cylinder
    from robustenkf.systems.flow.navier_stokes import NavierStokes

_NEAREST_BOUNDARY = 10.0  # diameters: one that is nearer cuts into the steady flow's eddies
_MOST_POINTS = 512  # along a side: a step of such a grid takes a minute
_MOST_SUBSTEPS = 5000  # in unit time. Preparing the default grid would then take ten minutes
# The first ring's distance from the wall, over the boundary layer's scale 1/√Re. The mean drag is
# about 1% low at 0.23, 3% at 0.28 and 6% at 0.32.
_COARSEST_WALL = 0.26
_FEWEST_RAYS = 3.2  # times √Re. With fewer, the lift's swing is over 2% off


def _side(value: Any) -> int:
    """The kernel works on eight rings and eight rays at a time."""
    if (count := whole(16)(value)) % 8 or count > _MOST_POINTS:
        raise Expected(f"a multiple of 8, from 16 to {_MOST_POINTS}")
    return int(count)


def _far(value: Any) -> float:
    if (radius := positive(value)) < _NEAREST_BOUNDARY:
        raise Expected(f"{_NEAREST_BOUNDARY:g} or more")
    return radius


def _places(value: Any) -> Places:
    try:
        pairs = value.tolist() if isinstance(value, np.ndarray) else value
        if places := tuple((finite(x), finite(y)) for x, y in pairs):
            return places
    except (Expected, TypeError, ValueError):
        pass
    raise Expected("a list of places [x, y], such as [[1, 0], [2, 0.5]]")


KEYS: dict[str, Check] = {
    "re": positive,
    "rings": _side,
    "rays": _side,
    "far": _far,
    "probes": _places,
    "actuators": _places,
    "width": positive,
    "u_min": list_of(limit),
    "u_max": list_of(limit),
}


def from_cylinder(**keywords: Any) -> Spec:
    """`keywords` are the keys of conf/pde/cylinder.yaml, and those of `Description`."""
    # Here, since every command imports this module for its KEYS.
    from robustenkf.systems.flow.cylinder import Cylinder
    from robustenkf.systems.flow.navier_stokes import NavierStokes
    from robustenkf.systems.flow.wake import uncontrolled_flows

    keys = take_keys("cylinder", KEYS | {"dt": positive, "horizon": positive}, keywords)
    known_keywords(keywords, keys)
    if keywords.keys() & {"x_eq", "u_eq"}:
        raise InputError(
            "The cylinder's operating point is its steady flow. Leave out x_eq and u_eq."
        )
    flow = NavierStokes(PolarGrid(keys["rings"], keys["rays"], keys["far"]), keys["re"])
    _require_feasible(flow, keys)
    steady, phases = stored_result("flow", flow, partial(uncontrolled_flows, flow))
    system = Cylinder(flow, steady, keys["actuators"], keys["width"], keys["probes"])
    own = {"u_min": keys["u_min"], "u_max": keys["u_max"], "x_eq": system.to_state(steady)}
    draw = partial(draw_among, system.to_state(phases - steady))
    spec = from_system(system, "cylinder", draw, **own | keywords)
    spec = replace(spec, measurement=spec.measurement or _probes(system, spec))
    warnings = _resolution_warnings(flow, keys["actuators"], keys["width"])
    return replace(spec, dt=keys["dt"], horizon=keys["horizon"], warnings=tuple(warnings))


def _probes(system: "Cylinder", spec: Spec) -> FunctionOutput:
    """Unlike a user's measurement it needs no trying out, and is too large to be recorded."""
    read = Batched(system.read_probes, "measurement(x)", len(system.probes), takes_batches=False)
    x_eq, initial = spec.point.x_eq, spec.sample_states(2)
    return FunctionOutput(read, x_eq, spec.sizes, read(np.vstack([x_eq, x_eq + initial])))


def _require_feasible(flow: "NavierStokes", keys: dict[str, Any]) -> None:
    """Before the time for the flows is spent."""
    for name in ("probes", "actuators"):
        for x, y in keys[name]:
            if not RADIUS <= np.hypot(x, y) <= flow.grid.far / 2:
                raise InputError(
                    f"`{name}` has the place [{x:g}, {y:g}]. Its distance from the cylinder's "
                    f"centre must be between the radius, {RADIUS:g}, and half of `far`."
                )
    if keys["width"] < (cell := _largest_cell(flow.grid, keys["actuators"])) / 4:
        raise InputError(
            f"An actuator of `width={keys['width']:g}` falls between the points of the grid, which "
            f"are {cell:.2g} apart there. Raise `width`, or `rings` and `rays`."
        )
    if flow.longest_step < 1 / _MOST_SUBSTEPS:
        raise InputError(
            f"At `re={flow.re:g}` this grid is stable only in steps of {flow.longest_step:.2g}, "
            "which would take too long. Raise `re`, or lower `rings` and `rays`."
        )


def _largest_cell(grid: PolarGrid, places: Places) -> float:
    sides = grid.r * np.maximum(np.gradient(grid.xi)[:, None], grid.arcs)
    x, y = grid.places
    return float(max(sides.flat[np.hypot(x - a, y - b).argmin()] for a, b in places))


def _resolution_warnings(flow: "NavierStokes", actuators: Places, width: float) -> list[str]:
    grid, warnings = flow.grid, []
    rings = grid.rings * (grid.r[1, 0] - RADIUS) * flow.re**0.5 / _COARSEST_WALL
    rays = _FEWEST_RAYS * flow.re**0.5
    if rings > grid.rings or rays > grid.rays:
        enough = (8 * int(np.ceil(count / 8)) for count in (rings, rays))
        warnings.append(
            "At `re={:g}` the grid does not resolve the boundary layer, so drag and lift may be "
            "off by several percent or more. It needs at least `rings={}` and `rays={}`.".format(
                flow.re, *enough
            )
        )
    if width < (cell := _largest_cell(grid, actuators)):
        warnings.append(
            f"The grid's points are {cell:.2g} apart at an actuator, which does not resolve its "
            f"`width={width:g}`. Raise that, or `rings` and `rays`."
        )
    return warnings
