"""Validate the cylinder's flow against published values, for docs/reference/pdes.md.

uv run scripts/cylinder_table.py [RINGS,RAYS,FAR ...]
"""

import argparse
import time
from functools import cache

import numpy as np
from benchmarks.common import print_table
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from robustenkf.common.arrays import Array
from robustenkf.systems.flow.grid import RADIUS, PolarGrid
from robustenkf.systems.flow.navier_stokes import NavierStokes
from robustenkf.systems.flow.wake import shedding, steady_flow

GRIDS = ("80,64,100", "112,80,100", "88,64,200")
DT = 0.125
AROUND_ONSET = (45.0, 50.0)

steady = cache(steady_flow)


def forces_over(flow: NavierStokes, omega: Array, duration: float) -> Array:
    """Drag and lift, (2, times)."""
    forces, calm = [], np.zeros_like(omega)
    for _ in range(round(duration / DT)):
        forces.append(flow.forces(omega := flow.advance(omega, DT, calm)))
    return np.transpose(forces)


def upward_crossings(lift: Array) -> Array:
    before = np.flatnonzero((lift[:-1] < 0) & (lift[1:] >= 0))
    return before + lift[before] / (lift[before] - lift[before + 1])


def of_shedding(flow: NavierStokes) -> list[float]:
    """The Strouhal number, the mean drag and the lift's amplitude, over whole periods."""
    drag, lift = forces_over(flow, shedding(flow, steady(flow))[-1], 60)
    crossings = upward_crossings(lift)
    periods = slice(int(crossings[0]), int(crossings[-1]))
    return [1 / (DT * np.diff(crossings).mean()), drag[periods].mean(), np.ptp(lift) / 2]


def of_steady_flow(flow: NavierStokes) -> list[float]:
    """The drag, and how far behind the cylinder the flow on the axis turns downstream."""
    along = flow.velocity(steady(flow))[0]
    end = brentq(lambda x: np.sum(flow.grid.interpolation(x, 0) * along), 0.6, 12)
    return [flow.forces(steady(flow))[0], end - RADIUS]


def growth_rate(flow: NavierStokes) -> float:
    """Of the lift's peaks after a tiny gust, once the other modes have died away."""
    (x, y), inner = flow.grid.places, np.arange(flow.grid.rings) % (flow.grid.rings - 1) > 0
    gust = 1e-4 * np.exp(-((x - 1.5) ** 2) - y**2) * inner[:, None]
    lift = forces_over(flow, steady(flow) + gust, 200)[1, round(100 / DT) :]
    crossings = upward_crossings(lift)
    swings = [np.ptp(period) for period in np.split(lift, crossings.astype(int))[1:-1]]
    return float(np.polyfit(DT * crossings[:-1], np.log(swings), 1)[0])


def step_milliseconds(flow: NavierStokes) -> float:
    omega, seconds = steady(flow), []
    for _ in range(50):
        start = time.perf_counter()
        flow.advance(omega, 0.25, 0 * omega)
        seconds.append(time.perf_counter() - start)
    return 1e3 * float(np.median(seconds))


def column(grid: PolarGrid) -> list[str]:
    flow = NavierStokes(grid, 100.0)
    strouhal, *forces = of_shedding(flow)
    rates = [growth_rate(NavierStokes(grid, re)) for re in AROUND_ONSET]
    onset = np.polyval(np.polyfit(rates, AROUND_ONSET, 1), 0)
    at_rest = [of_steady_flow(NavierStokes(grid, re)) for re in (20.0, 40.0, 100.0)]
    return [
        f"{strouhal:.4f}",
        *(f"{force:.3f}" for force in forces),
        f"{onset:.1f}",
        *(text for drag, length in at_rest for text in (f"{drag:.3f}", f"{length:.2f}")),
        f"{step_milliseconds(flow):.1f}",
    ]


PUBLISHED = {  # docs/reference/pdes.md has the sources
    "Re = 100: Strouhal number": "0.165 [1], 0.1644 [2]",
    "Re = 100: mean drag": "1.33 [1], 1.325 [2]",
    "Re = 100: lift's amplitude": "0.332 [1]",
    "Re at the onset of shedding": "46.7 [5]",
    "Re = 20: steady drag": "2.045 [3], 2.000 [4]",
    "Re = 20: eddies' length": "0.94 [3], 0.91 [4]",
    "Re = 40: steady drag": "1.522 [3], 1.498 [4]",
    "Re = 40: eddies' length": "2.35 [3], 2.24 [4]",
    "Re = 100: steady drag": "1.06 [3]",
    "Re = 100: eddies' length": "6.6 [3]",
    "Milliseconds for a step of 0.25 at Re = 100": "",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grids", nargs="*", default=GRIDS, help=f"default: {' '.join(GRIDS)}")
    grids = [PolarGrid(*map(int, text.split(","))) for text in parser.parse_args().grids]
    with threadpool_limits(1):  # as in a run
        columns = [column(grid) for grid in grids]
    header = ["", "Published", *(f"{g.rings} × {g.rays}, far = {g.far}" for g in grids)]
    print_table(header, zip(PUBLISHED, PUBLISHED.values(), *columns, strict=True))


if __name__ == "__main__":
    main()
