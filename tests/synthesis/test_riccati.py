"""Doubling against SciPy's Schur-based solvers, which it never calls, and against closed forms."""

import numpy as np
import pytest
import scipy.linalg

from robustenkf.errors import InputError
from robustenkf.synthesis.analysis import cost_ratio, require_stabilisable
from robustenkf.synthesis.cost import Weights, relative_error
from robustenkf.synthesis.riccati import solve_riccati
from robustenkf.systems.linear import LinearSystem

SCALAR = Weights(np.eye(1), np.eye(1), 3 * np.eye(1))
INTEGRATOR = LinearSystem(np.zeros((1, 1)), np.eye(1))
CARE, DARE = scipy.linalg.solve_continuous_are, scipy.linalg.solve_discrete_are


@pytest.fixture(autouse=True)
def no_other_solver(monkeypatch):
    for name in ("solve_continuous_are", "solve_discrete_are"):
        monkeypatch.delattr(scipy.linalg, name)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 9), rng.integers(1, 4)
    C, root = rng.standard_normal((rng.integers(1, n + 1), n)), rng.standard_normal((m, 2 * m))
    weights = Weights(C.T @ C, root @ root.T, np.eye(n))  # Q is mostly singular
    return rng.standard_normal((n, n)), rng.standard_normal((n, m)), weights


@pytest.mark.parametrize("seed", range(20))
def test_continuous_and_discrete_gains_agree_with_scipy(seed):
    A, B, weights = random_problem(seed)
    K = np.linalg.solve(weights.R, B.T @ CARE(A, B, weights.Q, weights.R))
    assert relative_error(solve_riccati(LinearSystem(A, B), weights, None).K, K) < 1e-8

    A, P = A / 2, DARE(A / 2, B, 0.1 * weights.Q, 0.1 * weights.R)
    found = solve_riccati(LinearSystem.discrete(A, B, 0.1), weights, None)
    assert relative_error(found.P, P) < 1e-8
    assert (
        relative_error(found.K, np.linalg.solve(0.1 * weights.R + B.T @ P @ B, B.T @ P @ A)) < 1e-8
    )


@pytest.mark.parametrize("seed", range(10))
def test_units_that_span_twenty_orders_of_magnitude_change_nothing(seed):
    A, B, weights = random_problem(seed)
    unit = 10.0 ** np.random.default_rng(seed).uniform(-10, 10, len(A))
    scaled = Weights(weights.Q / unit / unit[:, None], weights.R, weights.G)
    found = solve_riccati(LinearSystem(A * unit[:, None] / unit, B * unit[:, None]), scaled, None)
    K = np.linalg.solve(weights.R, B.T @ CARE(A, B, weights.Q, weights.R))
    assert relative_error(found.K * unit, K) < 1e-6


def test_an_unstable_mode_that_costs_nothing_is_mirrored():
    model, weights = LinearSystem(np.diag([2.0, -1.0]), np.ones((2, 1))), np.diag([0.0, 1.0])
    found = solve_riccati(model, Weights(weights, np.eye(1), np.eye(2)), None)
    assert sorted(model.poles(found.K).real) == pytest.approx([-2, -(2**0.5)])


def test_an_undamped_mode_that_costs_nothing_is_left_and_reported():
    cart = LinearSystem(np.eye(2, k=1), np.array([[0.0], [1.0]]))
    found = solve_riccati(cart, Weights(np.diag([0.0, 4.0]), np.eye(1), np.eye(2)), None)
    assert (found.K[0], found.decays) == (pytest.approx([0, 2], abs=1e-9), False)


def test_an_unstable_mode_that_no_input_reaches_has_no_solution():
    model = LinearSystem(np.diag([1.0, -1.0]), np.array([[0.0], [1.0]]))
    assert solve_riccati(model, Weights(np.eye(2), np.eye(1), np.eye(2)), None) is None


@pytest.mark.parametrize("horizon", [0.01, 0.7, 30.0])
def test_a_finite_horizon_has_the_closed_form_of_an_integrator(horizon):
    expected = (3 + np.tanh(horizon)) / (1 + 3 * np.tanh(horizon))
    assert solve_riccati(INTEGRATOR, SCALAR, horizon).P.item() == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("steps", [1, 2, 7, 12])
def test_a_discrete_horizon_repeats_dynamic_programming(steps):
    A, B, weights = random_problem(3)
    P = weights.G
    for _ in range(steps):
        K = np.linalg.solve(0.5 * weights.R + B.T @ P @ B, B.T @ P @ A)
        P = 0.5 * weights.Q + A.T @ P @ (A - B @ K)
    found = solve_riccati(LinearSystem.discrete(A, B, 0.5), weights, 0.5 * steps)
    assert relative_error(found.K, K) < 1e-9


@pytest.mark.parametrize(("gain", "expected"), [(1, 1), (2, (1 + 4) / (2 * 2)), (-1, np.inf)])
def test_the_cost_of_a_wrong_gain_on_an_integrator(gain, expected):
    optimal = solve_riccati(INTEGRATOR, SCALAR, None)
    assert cost_ratio(INTEGRATOR, SCALAR.R, gain * np.eye(1), optimal) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("pole", "message"), [(1, "unstable mode with eigenvalue 1"), (0, "undamped")]
)
def test_a_mode_that_no_input_reaches_is_named(pole, message):
    system = LinearSystem(np.diag([pole, -1.0]), np.array([[0.0], [1.0]]))
    for model in (system, system.sampled(0.1)):
        with pytest.raises(InputError, match=message):
            require_stabilisable(model, undamped_is_fine=False)
