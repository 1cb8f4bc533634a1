import numpy as np
import pytest
import scipy.optimize

import robustenkf as rk
from robustenkf.control.nominal.hamiltonian import minimise_hamiltonian
from robustenkf.control.regulator import Regulator
from robustenkf.control.robust import MatchedLaw, PaperLaw
from robustenkf.control.tables import make_tables
from robustenkf.systems.base import probe_input_matrix

RNG = np.random.default_rng(0)
B, ROOT, X = RNG.standard_normal((4, 2)), RNG.standard_normal((4, 6)), RNG.standard_normal((50, 4))
P, R = ROOT @ ROOT.T, np.array([[2.0, 0.5], [0.5, 1.0]])


def simulator(x, u):
    return np.sin(x) + (1 + x**2) * (u @ B.T)


def robust_term(law, x, B=B):
    regulator = Regulator(P, np.zeros((2, 4)), B, R, np.eye(4), q=np.ones(()), model=None)
    tables, nothing = make_tables(regulator, law, 0.001, None, saturates=True), x[:, :0]
    return tables.robust_term(tables.signals(x, nothing), nothing)


def test_algorithm_2_minimises_the_hamiltonian_with_b_unknown():
    x = X[:1]
    found = scipy.optimize.minimize(
        lambda u: (x @ P @ simulator(x, u[None]).T).item() + u @ R @ u / 2, np.zeros(2)
    )
    u = minimise_hamiltonian(probe_input_matrix(simulator, x, 2), x @ P, R)
    assert u[0] == pytest.approx(found.x, abs=1e-4)


def test_algorithm_1_solves_its_least_squares_problem_with_b_unknown():
    x, law = X[:1], PaperLaw(0.2, np.ones(2), layer=0.002, units="state")
    target, free = -0.2 * x @ P / np.linalg.norm(x @ P), simulator(x, np.zeros((1, 2)))
    found = scipy.optimize.least_squares(
        lambda v: (simulator(x, v[None]) - free - target)[0], [0, 0]
    )
    u_d = robust_term(law, x, probe_input_matrix(simulator, x, 2)[0])
    assert u_d[0] == pytest.approx(found.x, abs=1e-7)


def test_input_units_cover_every_disturbance_within_lambda():
    law = PaperLaw(0.2, np.ones(2), layer=0.002)
    corners = 0.2 * np.array([[1, 1], [1, -1]])
    assert np.linalg.norm(corners @ B.T, axis=1).max() <= law.amplitude(B)
    assert law.covers(B, corners[1])
    assert not law.covers(B, 1.01 * corners[1])


def test_the_matched_term_outweighs_any_disturbance_within_lambda():
    x = X * np.geomspace(1e-5, 1, len(X))[:, None]
    u_d = robust_term(MatchedLaw(0.2, np.ones(2), layer=0.002), x)
    w = x @ P @ B
    worst_rise = (w * (u_d + 0.2 * np.sign(w))).sum(axis=1)
    assert abs(u_d).max() <= 0.2
    assert worst_rise.max() <= 2 * 0.2 * 0.002 / 4  # the bound of docs/method.md


def test_the_integral_term_stays_within_lambda_and_does_not_wind_up():
    plant = rk.Plant.linear(-np.eye(4), B)
    controller = rk.learn(plant, robust="integral", bound=0.2, dt=0.001, bandwidth="fixed")
    for _ in range(1000):
        u_d = controller(X) + X @ controller.K.T
    assert abs(u_d).max() == pytest.approx(0.2)
    assert controller(-X) - X @ controller.K.T == pytest.approx(-u_d)


@pytest.mark.parametrize("law", ["paper", "matched", "integral"])
@pytest.mark.parametrize("settings", [{}, {"layer": 0.5, "bandwidth": 2.0}])
def test_a_scale_is_a_change_of_the_inputs_units(law, settings):
    unit, options = np.array([1e-3, 50.0]), {"robust": law, "dt": 0.01, **settings}
    plain = rk.learn(rk.Plant.linear(-np.eye(4), B), **options)
    scaled = rk.learn(rk.Plant.linear(-np.eye(4), B / unit), r=unit**-2.0, scale=unit, **options)
    for x in X[:10] * np.geomspace(1e-3, 1, 10)[:, None]:
        assert scaled(x) / unit == pytest.approx(plain(x), rel=1e-6)
