"""The cylinder's flow, against exact solutions and the sources in docs/reference/pdes.md."""

import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import robustenkf as rk
from robustenkf.plant import spec_of
from robustenkf.systems.base import Shifted
from robustenkf.systems.flow.cylinder import Cylinder
from robustenkf.systems.flow.grid import PolarGrid
from robustenkf.systems.flow.navier_stokes import NavierStokes
from robustenkf.systems.flow.poisson import poisson_solver

pytestmark = pytest.mark.filterwarnings("ignore:.*does not resolve")


@pytest.fixture(scope="module")
def wake():
    return spec_of(rk.Plant.pde("cylinder", rings=64, rays=48))


@pytest.fixture(scope="module")
def calm():
    return spec_of(rk.Plant.pde("cylinder", re=40, rings=48, rays=32))


def vortex(grid):
    x, y = grid.places
    omega = np.exp(-2 * (x - 2) ** 2 - 2 * (y - 0.5) ** 2)
    omega[[0, -1]] = 0
    return omega


def at_rest(rings, rays, actuators=((0.75, 0.6),), probes=((1, 0),)):
    flow = NavierStokes(PolarGrid(rings, rays, 100), 100)
    return Cylinder(flow, np.zeros((rings, rays)), actuators, 0.2, probes)


def test_the_stream_function_converges_at_fourth_order():
    def error(size):
        grid = PolarGrid(size, size, 40)
        wave = 1.5 * np.pi / grid.xi[-1]  # which has a node on the wall, and a crest far out
        radial, (cos, sin) = np.sin(wave * grid.xi)[:, None], grid.places / grid.r
        psi = radial * np.exp(sin)
        omega = psi * (wave**2 - cos**2 + sin) / grid.r**2
        return abs(poisson_solver(grid).solve(omega) - psi).max()

    assert error(128) < min(1e-3, error(64) / 2**3.5)


@pytest.mark.parametrize("shape", [(40, 16), (24, 32)])
def test_the_kernel_and_numpy_take_the_steps_of_scipy(shape):
    flow = NavierStokes(PolarGrid(*shape, 20), 80)
    omega, source = vortex(flow.grid), vortex(flow.grid)[:, ::-1]
    compiled = flow._kernel(omega, source, 0.002, 50)
    assert compiled == pytest.approx(flow.march(omega, source, 0.002, 50), abs=1e-11)

    def rate(t, values):
        return (flow.rate(values.reshape(shape)) + source).ravel()

    exact = solve_ivp(rate, (0, 0.1), omega.ravel(), rtol=1e-9, atol=1e-9).y[:, -1]
    assert compiled.ravel() == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("grid", [(48, 16, 20), (32, 64, 40), (24, 48, 300)])
def test_the_longest_step_is_stable(grid):
    """On these, the wall, diffusion around it and advection each set the limit."""
    flow = NavierStokes(PolarGrid(*grid[:2], 20), grid[2])
    omega, h = vortex(flow.grid), flow.longest_step
    assert abs(flow._kernel(omega, 0 * omega, h, 300)).max() < 100


def test_the_wall_holds_the_fluid_still_on_average():
    """So by Stokes's theorem the circulation far out is all the vorticity, and not zero."""
    flow = NavierStokes(grid := PolarGrid(80, 64, 40), 100)
    along, across = flow.velocity(vortex(grid))[:, -8]
    around = across * np.cos(grid.theta) - along * np.sin(grid.theta)
    assert grid.r[-8, 0] * around @ grid.arcs == pytest.approx(np.pi / 2, rel=0.01)


def test_probes_read_the_potential_flow():
    places = np.array([(0.6, 0.3), (-1.0, 0.7), (2.0, -0.01), (1.5, -1.0)])
    system = at_rest(80, 64, probes=places)
    exact = -np.imag(1 - 0.25 / (places @ [1, 1j]) ** 2)
    assert system.read_probes(np.zeros(system.n_states)) == pytest.approx(exact, abs=2e-5)


def test_a_unit_input_is_a_sideways_force_of_unit_coefficient():
    """A force is the rate of the impulse (∫y ω dA, −∫x ω dA), and is half of its coefficient."""
    system = at_rest(80, 64, actuators=((0.75, 0.6), (1.5, 0)))
    (x, y), areas = system.flow.grid.places, system.flow.grid.areas
    for column in system.B.T:
        rate = system.to_vorticity(column) * areas
        assert [np.sum(y * rate), -np.sum(x * rate)] == pytest.approx([0, 0.5], abs=5e-3)


@pytest.mark.parametrize("size", [48, 96])
def test_a_state_has_the_same_norm_on_any_grid(size):
    """The weight is 0.98 around the vortex, whose ∫ω² dA is π/4."""
    system = at_rest(size, size)
    state = system.to_state(vortex(system.flow.grid))
    assert state @ state == pytest.approx(0.98 * np.pi / 4, rel=0.01)


def test_the_steady_flow_has_the_published_drag_and_eddies(calm):
    """Fornberg gives 1.498 and 2.24 at Re = 40."""
    system, flow = calm.system, calm.system.flow
    forces = system.forces(np.zeros((1, calm.n_states)))
    assert forces["drag"] == pytest.approx(1.498, rel=0.03) and abs(forces["lift"]) < 1e-10
    along = flow.velocity(system.steady)[0]
    end = brentq(lambda x: np.sum(flow.grid.interpolation(x, 0) * along), 0.6, 6)
    assert end - 0.5 == pytest.approx(2.24, rel=0.03)


def test_below_the_onset_a_gust_dies_away(calm):
    first = calm.draw(np.random.default_rng(0), 1)
    last = calm.system.stepper(150.0)(first, np.zeros((1, 1)))
    assert np.linalg.norm(first) > 0.5 and np.linalg.norm(last) < 0.1 * np.linalg.norm(first)


def test_rollouts_start_from_shedding_as_it_is_published(wake):
    """Park, Kwon and Choi give a Strouhal number of 0.165, a drag of 1.33 and a lift of ±0.332."""
    step, states = wake.system.stepper(0.25), [wake.draw(np.random.default_rng(0), 1)]
    for _ in range(73):
        states.append(step(states[-1], np.zeros((1, 1))))
    drag, lift = wake.system.forces(np.vstack(states)).values()
    before = np.flatnonzero(lift[:-1] * lift[1:] < 0)
    zeros = 0.25 * (before + lift[before] / (lift[before] - lift[before + 1]))
    assert 1 / (2 * np.diff(zeros)) == pytest.approx(0.165, rel=0.03)
    assert drag.mean() == pytest.approx(1.33, rel=0.05)
    assert [lift.max(), -lift.min()] == pytest.approx([0.332] * 2, rel=0.1)


def test_a_step_follows_rhs_and_loses_only_the_row_that_blows_up(wake):
    system = pickle.loads(pickle.dumps(wake)).system
    x = wake.draw(np.random.default_rng(1), 3) * np.array([[0], [1], [1e4]])
    u, push = np.array([[0.0], [0.5], [0.0]]), 0.1 * x[1]
    rest, _, lost = system.stepper(0.25)(x, u)
    assert abs(rest).max() < 1e-13 and np.isnan(lost).all()
    rate = (system.stepper(1e-6, push)(x, u) - x) / 1e-6
    assert rate[1] == pytest.approx(system.rhs(x, u)[1] + push, abs=1e-5)
    shifted = Shifted(system, x[1], u[1])
    assert shifted.forces(x[:1]) == system.forces(x[1:2]) and shifted.scene()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"rays": 50}, "`rays`.* a multiple of 8"),
        ({"far": 3}, "`far`.* 10 or more"),
        ({"probes": [1, 2]}, "`probes`.* a list of places"),
        ({"probes": [[0.2, 0]]}, r"`probes` has the place \[0.2, 0\]"),
        ({"actuators": [[60, 0]]}, "half of `far`"),
        ({"width": 0.001}, "falls between the points"),
        ({"re": 0.1}, "would take too long"),
        ({"reynolds": 50}, "no keyword reynolds"),
        ({"x_eq": 0}, "is its steady flow"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(rk.InputError, match=message):
        rk.Plant.pde("cylinder", **keys)


def test_a_coarse_grid_warns_and_an_unstable_one_fails(wake, calm, monkeypatch):
    assert "does not resolve the boundary layer" in wake.warnings[0] and not calm.warnings
    monkeypatch.setattr("robustenkf.systems.flow.navier_stokes._STABLE", 10.0)
    with pytest.raises(rk.NumericalError, match=r"blew up .* Raise `rings` and `rays`"):
        rk.Plant.pde("cylinder", rings=32, rays=32)
