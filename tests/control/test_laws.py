import numpy as np
import pytest
import scipy.optimize

from robustenkf.control.hamiltonian import minimise_hamiltonian
from robustenkf.control.robust import RobustLaw
from robustenkf.plants.base import probe_input_matrix

RNG = np.random.default_rng(0)
B, ROOT, X = RNG.standard_normal((4, 2)), RNG.standard_normal((4, 6)), RNG.standard_normal((50, 4))
P, R = ROOT @ ROOT.T, np.array([[2.0, 0.5], [0.5, 1.0]])


def simulator(x, u):
    return np.sin(x) + (1 + x**2) * (u @ B.T)


def robust_term(law, x, B=B, estimate=None):
    gradient = x @ P
    estimate = np.zeros((len(x), B.shape[1])) if estimate is None else estimate
    return law.term(law.amplitude(B), gradient @ law.readout(B, P).T, gradient, estimate)


def test_algorithm_2_minimises_the_hamiltonian_with_b_unknown():
    x = X[:1]
    found = scipy.optimize.minimize(
        lambda u: (x @ P @ simulator(x, u[None]).T).item() + u @ R @ u / 2, np.zeros(2)
    )
    u = minimise_hamiltonian(probe_input_matrix(simulator, x, 2), x @ P, R)
    assert u[0] == pytest.approx(found.x, abs=1e-4)


def test_algorithm_1_solves_its_least_squares_problem_with_b_unknown():
    x, law = X[:1], RobustLaw("paper", 0.2, 0.002, "state", 0.001)
    target, free = -0.2 * x @ P / np.linalg.norm(x @ P), simulator(x, np.zeros((1, 2)))
    found = scipy.optimize.least_squares(
        lambda v: (simulator(x, v[None]) - free - target)[0], [0, 0]
    )
    u_d, _ = robust_term(law, x, probe_input_matrix(simulator, x, 2)[0])
    assert u_d[0] == pytest.approx(found.x, abs=1e-7)


def test_input_units_cover_every_disturbance_within_lambda():
    law = RobustLaw("paper", 0.2, 0.002, "input", 0.001)
    corners = 0.2 * np.array([[1, 1], [1, -1]])
    assert np.linalg.norm(corners @ B.T, axis=1).max() <= law.amplitude(B)
    assert law.covers(B, corners[1])
    assert not law.covers(B, 1.01 * corners[1])


def test_the_matched_term_outweighs_any_disturbance_within_lambda():
    x = X * np.geomspace(1e-5, 1, len(X))[:, None]
    u_d, _ = robust_term(RobustLaw("matched", 0.2, 0.002, "input", 0.001), x)
    w = x @ P @ B
    worst_rise = (w * (u_d + 0.2 * np.sign(w))).sum(axis=1)
    assert abs(u_d).max() <= 0.2
    assert worst_rise.max() <= 2 * 0.2 * 0.002 / 4  # the bound of docs/method.md


def test_the_integral_term_stays_within_lambda_and_does_not_wind_up():
    law, estimate = RobustLaw("integral", 0.2, 0.002, "input", 0.001), None
    for _ in range(1000):
        u_d, estimate = robust_term(law, X, estimate=estimate)
    assert abs(u_d).max() == abs(estimate).max() == 0.2
    assert robust_term(law, -X, estimate=estimate)[0] == pytest.approx(-u_d)
