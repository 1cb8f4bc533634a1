"""The integrator, against exact solutions and SciPy's Radau and DOP853."""

import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp

from robustenkf.errors import NumericalError
from robustenkf.systems.integrator import adaptive_stepper


def columns(*values):
    return np.stack(values, axis=1)


def no_input(x):
    return np.zeros((len(x), 1))


class Watched:
    """Counts the rows that it is given, all of which must be finite."""

    def __init__(self, rhs):
        self.rhs, self.rows = rhs, 0

    def __call__(self, x, u):
        assert len(x) and np.isfinite(x).all() and np.isfinite(u).all()
        self.rows += len(x)
        slope = self.rhs(x, u)
        return np.where(np.isfinite(slope).all(axis=1, keepdims=True), slope, np.nan)


def stepper(rhs, n, dt, scale=1.0, noise=0.0, **options):
    scale, noise = np.ones(n) * scale, np.ones(n) * noise
    return adaptive_stepper(Watched(rhs), dt, scale=scale, noise=noise, **options)


def roll(step, x, steps, policy=no_input):
    x = np.array(x, float)
    for _ in range(steps):
        x = step(x, policy(x))
    return x


def by_scipy(rhs, dt, method, scale=1.0):
    def one(x, u):
        options = {"rtol": 1e-7 if method == "Radau" else 1e-10, "atol": 1e-10 * np.array(scale)}
        return solve_ivp(lambda _, y: rhs(y[None], u[None])[0], (0, dt), x, method, **options)

    return lambda x, u: np.array([one(*row).y[:, -1] for row in zip(x, u, strict=True)])


def linear(A, B, dt):
    """A linear plant's `rhs`, and its exact step."""
    AB = np.hstack([A, B])
    flow = scipy.linalg.expm(dt * np.pad(AB, ((0, 1), (0, 0))))[:-1]
    return (lambda x, u: np.hstack([x, u]) @ AB.T), (lambda x, u: np.hstack([x, u]) @ flow.T)


def error(x, reference, scale=1.0):
    return (abs((x - reference) / scale).max(axis=1) / abs(reference / scale).max(axis=1)).max()


def duffing(x, u):
    return columns(x[:, 1], -x[:, 0] - 0.1 * x[:, 1] - 100 * x[:, 0] ** 3 + u[:, 0])


def robertson(x, u):
    exchange, burn = 1e4 * x[:, 1] * x[:, 2] - 0.04 * x[:, 0], 3e7 * x[:, 1] ** 2
    return columns(exchange + u[:, 0], -exchange - burn, burn)


def van_der_pol(x, u):
    return columns(x[:, 1], 1000 * (1 - x[:, 0] ** 2) * x[:, 1] - x[:, 0] + u[:, 0])


def reactor(x, u):
    concentration, kelvin = x[:, 0] + 0.5, x[:, 1] + 350
    rate = 7.2e10 * np.exp(-8750 / kelvin) * concentration
    cooling = 2.092 * (300 + u[:, 0] - kelvin)
    return columns(1 - concentration - rate, 350 - kelvin + 209.2 * rate + cooling)


def coulomb(x, u):
    return columns(x[:, 1], -x[:, 0] - 0.5 * np.sign(x[:, 1]))


def nonlinear_diffusion(x, u):
    return 300 * np.diff(np.pad(x + x * x * x, ((0, 0), (1, 1))), 2) + u


HUMPS = np.outer([1.5, -0.2], np.sin(np.linspace(0, 3, 30)))
NONLINEAR = {
    "duffing": (duffing, [[1, 0]], 1, 0.1, 40, lambda x: no_input(x) + 0.1, "DOP853"),
    "robertson": (robertson, [[1, 0, 0]], 1, 100, 10, no_input, "Radau"),
    "van der pol": (van_der_pol, [[1.05, 0]], 1, 2, 5, lambda x: -0.1 * x[:, :1], "Radau"),
    "ignition": (reactor, [[0.4, 30]], [0.1, 5], 0.05, 10, lambda x: -0.2 * x[:, 1:], "Radau"),
    "jumps": (coulomb, [[9, 0]], 1, 0.1, 70, no_input, "DOP853"),
    "unlike rows": (nonlinear_diffusion, HUMPS, 1, 0.02, 8, lambda x: -x[:, 15:16], "DOP853"),
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_rollouts_agree_with_scipy(name):
    rhs, x, scale, dt, steps, policy, method = NONLINEAR[name]
    watched = Watched(rhs)
    final = roll(stepper(watched, len(x[0]), dt, scale), x, steps, policy)
    assert error(final, roll(by_scipy(rhs, dt, method, scale), x, steps, policy), scale) < 1e-4
    assert watched.rows < 20_000


LINEAR = {
    "motor": ([[0, 1, 0], [0, -1, 10], [0, -1e5, -1e6]], [0, 0, 1e6], [1, 0.3, 0], 1),
    "hydraulic": (
        [[0, 1, 0], [0, -10, 1e-4], [0, -1e8, -5]],
        [0, 0, 1e7],
        [1, 5e-4, 1e-8],
        [1e-2, 1e-1, 1e5],
    ),
    "poor scale": ([[0, 1, 0], [0, -10, 1e-4], [0, -1e12, -5]], [0, 0, 1e7], [1, 0, 0], 1),
    "ringing": ([[0, 1e4], [-1e4, -1]], [0, 1e4], [0.01, 0], 1),
    "twenty orders": ([[-1, 1e-20], [0, -1e6]], [0, 1e16], [1e10, 0], [1e-10, 1e10]),
    "equal lags": (
        np.diag([1e4] * 8 + [1], -1) - np.diag([1e4] * 9 + [1]),
        1e4 * np.eye(10)[0],
        np.eye(10)[-1],
        1,
    ),
}


@pytest.mark.parametrize("name", LINEAR)
def test_fast_linear_plants_are_cheap_under_sampled_feedback(name):
    A, B, K, scale = map(np.array, LINEAR[name])
    rhs, exact = linear(A, B[:, None], 0.01)
    x, watched = scale * np.random.default_rng(0).standard_normal((3, len(A))), Watched(rhs)
    finals = [
        roll(step, x, 200, lambda x: -x @ K[:, None])
        for step in (stepper(watched, len(A), 0.01, scale), exact)
    ]
    assert error(*finals, scale) < 1e-4
    assert watched.rows < 3 * 200 * 15


def test_the_error_follows_the_tolerance():
    reference = roll(by_scipy(duffing, 0.1, "DOP853"), [[1, 0]], 10)
    for tolerance in (1e-4, 1e-6, 1e-8):
        final = roll(stepper(duffing, 2, 0.1, tolerance=tolerance), [[1, 0]], 10)
        assert tolerance / 10 < error(final, reference) < 100 * tolerance


def test_a_decayed_rollout_keeps_its_relative_accuracy():
    rhs, exact = linear([[0, 1], [-1, -1]], [[0], [1]], 1.0)
    reference = roll(exact, [[1, 0]], 37)
    assert abs(reference).max() < 2e-8
    assert error(roll(stepper(rhs, 2, 1), [[1, 0]], 37), reference) < 1e-4


@pytest.mark.parametrize(("dt", "most"), [(1e-4, 2), (5e-3, 3.1), (0.1, 6.5)])
def test_a_short_time_step_takes_few_evaluations(dt, most):
    rhs, exact = linear([[0, 1], [-1, -1]], [[0], [1]], dt)
    watched = Watched(rhs)
    assert error(roll(stepper(watched, 2, dt), [[1, 0]], 100), roll(exact, [[1, 0]], 100)) < 1e-5
    assert watched.rows <= 100 * most


def test_what_is_remembered_does_not_mislead():
    """The Jacobian of the first call would freeze the later rows, which are not stiff at all."""

    def calls():
        step = stepper(lambda x, u: u - 1e9 * np.maximum(x, 0), 1, 0.1)
        roll(step, [[1.0]], 3, lambda x: no_input(x) + 1e3)
        return [step(-np.ones((count, 1)), -np.ones((count, 1))) for count in (1, 50, 0, 2)]

    results = np.vstack(calls())
    np.testing.assert_allclose(results, np.full((53, 1), -1.1), rtol=1e-5)
    np.testing.assert_array_equal(results, np.vstack(calls()))


def test_rounding_noise_is_not_chased():
    watched = Watched(lambda x, u: -2 * ((x + 300).astype(np.float32) - 300) + u)
    final = roll(stepper(watched, 1, 0.01, noise=3e-5), [[1]], 700, lambda x: -0.2 * x)
    assert abs(final).max() < 3e-5
    assert watched.rows < 700 * 3


def test_rounding_noise_is_not_chased_on_a_stiff_plant():
    rhs, exact = linear([[-1, 1], [0, -1e5]], [[0], [1e5]], 0.01)
    watched = Watched(lambda x, u: rhs((x + 3).astype(np.float32) - 3, u))
    step = stepper(watched, 2, 0.01, noise=[2e-7, 1e-2])
    finals = [roll(each, [[1, 1]], 200, lambda x: -0.2 * x[:, :1]) for each in (step, exact)]
    assert error(*finals) < 1e-4
    assert watched.rows < 200 * 15


@pytest.mark.parametrize("law", [np.square, lambda x: x**3, np.expm1, lambda x: 100 * x])
def test_a_row_that_blows_up_is_lost_alone(law):
    step = stepper(lambda x, u: u * law(x) - (1 - u) * x, 1, 2)
    final = step(np.array([[1], [1], [np.nan], [np.inf]]), np.array([[1.0], [0], [0], [0]]))
    np.testing.assert_allclose(final[:, 0], [np.nan, np.exp(-2), np.nan, np.nan], rtol=1e-5)


def test_a_violent_decay_is_no_blow_up():
    final = roll(stepper(lambda x, u: -(x**9), 1, 0.1), [[1e4]], 1)
    np.testing.assert_allclose(final, 0.8 ** (-1 / 8), rtol=1e-4)


def test_chattering_is_an_error_and_not_divergence(monkeypatch):
    monkeypatch.setattr("robustenkf.systems.integrator.stepper._BUDGET", 300)
    with pytest.raises(NumericalError, match=r"300 substeps, and stopped at x = \[0\.2.*tanh"):
        roll(stepper(coulomb, 2, 0.1), [[0.2, 1e-3]], 1)


@pytest.mark.parametrize("start", [0, -2])
def test_leaving_the_domain_is_an_error_and_not_divergence(start):
    with pytest.raises(NumericalError, match=r"`rhs` is not finite: x = \[-[12]"):
        roll(stepper(lambda x, u: -1 - np.sqrt(x + 1), 1, 0.1), [[start]], 20)


def test_a_solution_may_tend_to_the_edge_of_the_domain():
    step = stepper(lambda x, u: -50 * (x + 1) - (x + 1) ** 1.5, 1, 0.1)
    np.testing.assert_allclose(roll(step, [[1]], 40), -1, rtol=1e-5)


def test_a_forgiving_stepper_soon_drops_the_rows_that_fail():
    watched = Watched(lambda x, u: coulomb(x, u) + 0 * np.sqrt(10 - x))
    final = roll(stepper(watched, 2, 0.1, forgiving=True), [[0.2, 1e-3], [11, 0], [5, -1]], 1)
    assert np.isnan(final[:2]).all()
    assert final[2, 0] == pytest.approx(0.5 + 4.5 * np.cos(0.1) - np.sin(0.1))
    assert watched.rows < 2000


def test_a_large_diffusion_needs_no_matrix_and_few_evaluations():
    n, rate = 2000, 2e5
    watched = Watched(lambda x, u: rate * np.diff(np.pad(x, ((0, 0), (1, 1))), 2) - x)
    angles = np.pi * np.array([[1], [3]]) / (n + 1)
    x = np.sin(angles * np.arange(1, n + 1))
    tracemalloc.start()
    final = roll(stepper(watched, n, 0.01), x, 3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error(final, x * np.exp(-0.03 * (1 + 4 * rate * np.sin(angles / 2) ** 2))) < 1e-4
    assert peak < n * n
    assert watched.rows < 6000  # an ordinary explicit method would need 80,000
