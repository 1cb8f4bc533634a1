"""PDEs on a square: NumPy against exact solutions, and the kernel against NumPy."""

import tracemalloc

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal

import robustenkf as rk
from robustenkf.app.results.cache import digest
from robustenkf.plant import spec_of
from robustenkf.systems.pde import equations as pdes
from robustenkf.systems.pde.planar import on_square
from robustenkf.systems.pde.spectral import Equation, SpectralStepper
from robustenkf.systems.sensors import sensor_positions


def drift(dx, dy):
    return Equation(0.05 * (dx**2 + dy**2) - dx + 0.5 * dy + 0.01 * dx * dy + 1.5)


def burgers_2d(dx, dy, nu=0.05):
    return Equation(nu * (dx**2 + dy**2), outer=dx + 2 * dy, polynomial=(-0.5,))


def mixed(dx, dy):
    return Equation(0.02 * (dx**2 + dy**2) - dy, outer=1 + 0.1 * dx, polynomial=(0.7, -2.0))


def quintic(dx, dy):
    return Equation(0.1 * (dx**2 + dy**2), polynomial=(0.0, 0.0, 0.0, -1.0))


def allen_cahn(dx, dy):
    return pdes.allen_cahn_2d(dx, dy, nu=0.1, reaction=2.5)


def system(equation, points):
    return on_square(equation, points, actuators=2, width=0.2, length=2.0).system


def coordinates(points):
    return [axis.ravel() for axis in np.meshgrid(*[2 * np.arange(points) / points] * 2)]


def evolve(pde, z, horizon, steps, u=(0.0,) * 4):
    step = SpectralStepper(pde, horizon / steps)
    for _ in range(steps):
        z = step(np.atleast_2d(z), np.array([u]))[0]
    return z


@pytest.mark.parametrize("points", [12, 13])
def test_a_wave_drifts_and_grows_exactly(points):
    (x, y), a, b = coordinates(points), 2 * np.pi, -3 * np.pi
    growth = 1.5 - 0.05 * (a**2 + b**2) - 0.01 * a * b
    exact = np.exp(0.3 * growth) * np.sin(a * (x - 0.3) + b * (y + 0.15))
    z = evolve(system(drift, points), np.sin(a * x + b * y), 0.3, 3)
    assert z == pytest.approx(exact, abs=1e-13)


def test_an_oblique_wave_matches_cole_hopf_with_fourth_order():
    x, y = coordinates(40)

    def exact(t):  # a function of s = x + y obeys z_t = 2ν z_ss − 3 z z_s
        decay = 0.5 * np.exp(-0.2 * np.pi**2 * t)
        return (
            0.4
            / 3
            * np.pi
            * decay
            * np.sin(np.pi * (x + y))
            / (1 + decay * np.cos(np.pi * (x + y)))
        )

    pde = system(lambda dx, dy: burgers_2d(dx, dy, 0.1), 40)
    errors = [abs(evolve(pde, exact(0), 0.5, n) - exact(0.5)).max() for n in (10, 20, 40)]
    assert errors[-1] < 1e-8
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, abs=0.3)


def test_a_uniform_field_follows_its_ode():
    z = evolve(system(allen_cahn, 4), np.full(16, 0.1), 1.0, 200)
    assert z == pytest.approx((1 + 99 * np.exp(-5)) ** -0.5, rel=1e-8)


@pytest.mark.parametrize("points", [8, 9])
@pytest.mark.parametrize(("equation", "power"), [(burgers_2d, 2), (allen_cahn, 3), (quintic, 5)])
def test_products_are_free_of_aliasing(points, equation, power):
    pde, z = system(equation, points), np.random.default_rng(0).standard_normal(points**2)
    waves = np.arange(-((points - 1) // 2), (points + 1) // 2)
    product = spectrum = np.fft.fft2(z.reshape(points, -1), norm="forward")[np.ix_(waves, waves)]
    for _ in range(power - 1):
        product = scipy.signal.convolve2d(product, spectrum)
    exact, places = np.zeros((points, points), complex), waves + len(product) // 2
    exact[np.ix_(waves, waves)] = product[np.ix_(places, places)]
    exact = pde.outer * pde.polynomial[-1] * exact[:, : points // 2 + 1].ravel()
    assert pde.nonlinearity(pde.to_modes(z)) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("points", [6, 7])
def test_a_forced_and_pushed_step_agrees_with_an_ode_solver(points):
    pde, rng = system(mixed, points), np.random.default_rng(0)
    (z, push), u = rng.standard_normal((2, points**2)), rng.standard_normal((1, 4))
    solved = scipy.integrate.solve_ivp(
        lambda t, z: pde.rhs(z[None], u)[0] + push, (0, 0.05), z, rtol=1e-11, atol=1e-12
    )
    step, z = pde.stepper(0.001, push), z[None]
    for _ in range(50):
        z = step(z, u)
    assert z[0] == pytest.approx(solved.y[:, -1], abs=1e-8)


@pytest.mark.parametrize("equation", [allen_cahn, burgers_2d, mixed, drift])
@pytest.mark.parametrize(("points", "count"), [(4, 1), (10, 3), (18, 11), (40, 37)])
def test_the_kernel_agrees_with_numpy(equation, points, count):
    pde, rng = system(equation, points), np.random.default_rng(0)
    z, u = rng.standard_normal((count, points**2)), rng.standard_normal((count, 4))
    z[1::2] *= 1e-9  # as the probes of training are
    u[1::2] *= 1e-9
    step, expected = pde.stepper(0.01), SpectralStepper(pde, 0.01)(z, u)
    assert not isinstance(step, SpectralStepper)
    step(np.full_like(z, np.inf), u)  # which must leave nothing behind
    assert (abs(step(z, u) - expected).max(axis=1) < 1e-13 * abs(expected).max(axis=1)).all()


def test_the_kernel_refuses_inputs_that_it_would_read_beyond():
    with pytest.raises(ValueError, match=r"\(2, 16\) and \(1, 4\)"):
        system(allen_cahn, 4).stepper(0.01)(np.ones((2, 16)), np.ones((1, 4)))


def test_numpy_steps_what_has_no_kernel(monkeypatch):
    for equation, points in (allen_cahn, 9), (allen_cahn, 14), (quintic, 8):
        assert isinstance(system(equation, points).stepper(0.01), SpectralStepper)
    monkeypatch.setattr("robustenkf.kernels.jit.compiles", lambda: False)
    assert isinstance(system(allen_cahn, 8).stepper(0.01), SpectralStepper)


def test_nine_modes_are_unstable():
    A = spec_of(rk.Plant.pde("allen_cahn_2d", points=8)).linearisation.model.A
    squares = np.array([0] + [1] * 4 + [2] * 4 + [4] * 4)
    assert np.linalg.eigvalsh(A)[::-1][:13] == pytest.approx(2.5 - 0.1 * np.pi**2 * squares)


def test_actuators_are_gaussians_numbered_row_after_row():
    (x, y), B = coordinates(16), system(allen_cahn, 16).B
    near = (x >= 0.5) & (y <= 1.5)
    assert B[near, 1] == pytest.approx(np.exp(-((x - 1.5) ** 2 + (y - 0.5) ** 2) / 0.08)[near])
    assert np.roll(B[:, 1].reshape(16, 16), 8, axis=1).ravel() == pytest.approx(B[:, 0])


def test_starts_are_the_same_fields_on_every_grid():
    coarse, fine = (
        rk.Plant.pde("allen_cahn_2d", points=points).initial_states(np.random.default_rng(0), 3)
        for points in (20, 40)
    )
    assert fine.reshape(3, 40, 40)[:, ::2, ::2].reshape(3, -1) == pytest.approx(coarse)
    assert np.sqrt((fine**2).mean(axis=1)) == pytest.approx(0.5)


def test_the_default_grid_needs_no_square_matrix():
    def roll_out(**keys):
        plant = rk.Plant.pde("allen_cahn_2d", **keys)
        return rk.evaluate(plant, {"open": None}, horizon=0.05, rollouts=2)

    roll_out(points=8)  # which imports and compiles
    tracemalloc.start()
    trial = roll_out()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 4096**2 / 4
    assert trial.courses["open"].norm_mean[0] == pytest.approx(1.0)  # 0.5 over an area of 4


def test_with_no_reaction_allen_cahn_is_the_heat_equation():
    plant = rk.Plant.pde("allen_cahn_2d", points=8, length=2 * np.pi, nu=0.5, reaction=0)
    wave = np.tile(np.sin(2 * np.pi * np.arange(8) / 8), 8)
    trial = rk.evaluate(plant, {"open": None}, horizon=1, dt=0.1, initial=wave)
    assert trial.rollouts["open"]["ratio"] == pytest.approx([np.exp(-0.5)], rel=1e-9)


def test_the_cache_tells_plants_apart():
    keys = [{}, {}, {"nu": 0.2}, {"width": 0.2}]
    hashes = [digest(spec_of(rk.Plant.pde("allen_cahn_2d", points=8, **k)).system) for k in keys]
    assert hashes[0] == hashes[1]
    assert len(set(hashes)) == 3


@pytest.mark.parametrize(("method", "tolerance"), [("subspace", 1e-8), ("sqrt", 1e-2)])
def test_a_small_grid_gives_scipys_gain(method, tolerance):
    plant = rk.Plant.pde("allen_cahn_2d", points=4, actuators=4, width=0.3)
    second = scipy.linalg.circulant(np.fft.ifft(-((np.pi * np.fft.fftfreq(4, 0.25)) ** 2)).real)
    A = 0.1 * (np.kron(second, np.eye(4)) + np.kron(np.eye(4), second)) + 2.5 * np.eye(16)
    B = spec_of(plant).system.B
    K = B.T @ scipy.linalg.solve_continuous_are(A, B, np.eye(16), np.eye(16))
    assert abs(rk.learn(plant, method=method).K - K).max() < tolerance * abs(K).max()


def test_another_equation_takes_a_few_lines(monkeypatch):
    def fisher_2d(dx, dy, nu, wind):
        return Equation(nu * (dx**2 + dy**2) - wind * dx + 1, polynomial=(-1.0,))

    monkeypatch.setitem(pdes.EQUATIONS, "fisher_2d", fisher_2d)
    keys = {"points": 12, "actuators": 3, "width": 0.2, "length": 2, "horizon": 3, "dt": 0.02}
    with pytest.raises(rk.InputError, match="no default for `wind`"):
        rk.Plant.pde("fisher_2d", nu=0.1, **keys)
    plant = rk.Plant.pde("fisher_2d", nu=0.1, wind=-0.5, **keys)
    trial = rk.evaluate(plant, {"open": None, "learned": rk.learn(plant)}, rollouts=4)
    assert trial.table["ratio_mean"]["learned"] < 0.01 < 0.3 < trial.table["ratio_mean"]["open"]


def test_point_sensors_control_the_field(ratios):
    ratios = ratios("pde=allen_cahn_2d pde.points=12 sensors=points rollouts=2")
    assert ratios["robust"] < 0.05 < 1 < ratios["uncontrolled"]


def test_a_square_count_of_sensors_is_a_square_lattice():
    assert sensor_positions(64, 4, (8, 8)).tolist() == [18, 22, 50, 54]


@pytest.mark.parametrize("shape", [(8, 8), (3, 20), (20, 3), (1, 5)])
def test_sensors_are_distinct_and_cover_the_grid(shape):
    n, points = np.prod(shape), np.argwhere(np.ones(shape))
    for count in range(1, n + 1):
        places = points[sensor_positions(n, count, shape)]
        assert len(np.unique(places, axis=0)) == count
        farthest = np.linalg.norm(points[:, None] - places, axis=2).min(axis=1).max()
        spacing = max((n / count) ** 0.5, max(shape) / count)
        assert farthest <= spacing + 0.5**0.5  # the second is from rounding to the grid


@pytest.mark.parametrize("name", ["allen_cahn_2d", "ginzburg_landau"])
def test_controlgym_refuses_them_by_name(experiment, name):
    with pytest.raises(rk.InputError, match=f"none for {name}. Use plant=native"):
        experiment(f"pde={name} plant=controlgym")
