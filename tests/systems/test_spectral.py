"""The NumPy stepper against exact solutions."""

import numpy as np
import pytest
import scipy.integrate

from robustenkf.systems.pde.equations import discretise, initial_states


def evolve(pde, z, horizon, steps, u=None):
    step, z = pde.stepper(horizon / steps), np.atleast_2d(z)
    for _ in range(steps):
        z = step(z, np.zeros((1, pde.B.shape[1])) if u is None else u)
    return z[0]


@pytest.mark.parametrize("points", [32, 33])
def test_heat_modes_decay_exactly(points):
    y = np.arange(points) / points
    modes = [(1, np.sin(2 * np.pi * y)), (5, np.cos(10 * np.pi * y))]
    z = evolve(discretise("heat", points, 4, 1.0, nu=0.01), sum(m for _, m in modes), 0.5, 5)
    exact = sum(np.exp(-0.01 * (2 * np.pi * k) ** 2 * 0.5) * mode for k, mode in modes)
    assert abs(z - exact).max() < 1e-13


def test_burgers_matches_cole_hopf_with_fourth_order():
    nu, k, y = 0.05, 2 * np.pi, np.arange(64) / 64

    def exact(t):
        decay = 0.8 * np.exp(-nu * k**2 * t)
        return 2 * nu * k * decay * np.sin(k * y) / (1 + decay * np.cos(k * y))

    pde = discretise("burgers", 64, 4, 1.0, nu=nu)
    errors = [abs(evolve(pde, exact(0), 0.5, n) - exact(0.5)).max() for n in (40, 80, 160)]
    assert errors[-1] < 1e-9
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(4, abs=0.25)


def test_kdv_soliton_travels_unchanged():
    y = np.arange(256) * 40 / 256

    def soliton(t):  # of speed 4
        return -2 / np.cosh(y - 18 - 4 * t) ** 2

    z = evolve(discretise("kdv", 256, 4, 40.0), soliton(0), 1.0, 1000)
    assert abs(z - soliton(1)).max() < 1e-7


@pytest.mark.parametrize(
    ("name", "length", "coefficients", "rate"),
    [
        ("allen_cahn", 2.0, {"nu": 0.05, "reaction": 5.0}, lambda k: 5 - 0.05 * k**2),
        ("kuramoto_sivashinsky", 22.0, {}, lambda k: k**2 - k**4),
    ],
)
@pytest.mark.parametrize("mode", [1, 3, 5])
def test_small_waves_grow_at_their_linear_rate(name, length, coefficients, rate, mode):
    wave = 1e-9 * np.cos(2 * np.pi * mode * np.arange(64) / 64)
    z = evolve(discretise(name, 64, 4, length, **coefficients), wave, 0.5, 50)
    assert z == pytest.approx(np.exp(0.5 * rate(2 * np.pi * mode / length)) * wave, abs=1e-16)


def test_uniform_allen_cahn_follows_its_ode():
    z = evolve(discretise("allen_cahn", 16, 4, 2.0, nu=0.05, reaction=5.0), [0.1] * 16, 0.6, 600)
    assert z == pytest.approx((1 + 99 * np.exp(-10 * 0.6)) ** -0.5, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "coefficients", "power"),
    [("burgers", {"nu": 1.0}, 2), ("allen_cahn", {"nu": 1.0, "reaction": 1.0}, 3)],
)
def test_products_are_free_of_aliasing(name, coefficients, power):
    pde = discretise(name, 16, 4, 1.0, **coefficients)
    modes = pde.to_modes(np.random.default_rng(0).standard_normal(16))
    modes[-1] = 0
    product = spectrum = np.concatenate([modes[:0:-1].conj(), modes])
    for _ in range(power - 1):
        product = np.convolve(product, spectrum)
    exact = pde.outer * pde.polynomial[-1] * product[len(product) // 2 :][: len(modes)]
    assert pde.nonlinearity(modes) == pytest.approx(exact, abs=1e-13)


def test_forced_step_agrees_with_an_ode_solver():
    pde, u = discretise("burgers", 33, 3, 1.0, nu=0.02), np.array([[1.0, -2.0, 0.5]])
    z = initial_states("burgers", 33, 1.0, np.random.default_rng(0), 1)[0]
    solved = scipy.integrate.solve_ivp(
        lambda t, z: pde.rhs(z[None], u)[0], (0, 0.1), z, rtol=1e-11, atol=1e-12
    )
    assert abs(evolve(pde, z, 0.1, 200, u) - solved.y[:, -1]).max() < 1e-9


@pytest.mark.parametrize(("points", "actuators"), [(128, 10), (100, 10), (7, 7)])
def test_actuators_tile_the_domain(points, actuators):
    B = discretise("heat", points, actuators, 1.0, nu=1.0).B
    assert (B.sum(axis=1) == 1).all()
    assert np.ptp(B.sum(axis=0)) <= 1


def test_burgers_linearises_to_heat():
    burgers, heat = (discretise(name, 32, 4, 1.0, nu=0.02) for name in ("burgers", "heat"))
    assert abs(burgers.linearised().A - heat.linearised().A).max() < 1e-10
